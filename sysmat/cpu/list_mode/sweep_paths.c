/* Works out once, in double, what the sweeps need of an event. */
#include "sysmat/cpu/list_mode/sweep.h"

#include "sysmat/model/models.h"

/* exp(-x^2 / 2) = 2^-(TO_BINARY x)^2 */
#define TO_BINARY 0.8493218002880191

sm_sweep_model sm_sweep_model_of(const sm_setup *setup) {
    const double sigma = setup->lengths.flight_sigma;
    return (sm_sweep_model){
        .has_tubes = setup->counts.model == SM_GAUSSIAN,
        .has_beams = setup->counts.model == SM_DISTANCE,
        .edge = (float)sm_least(2 * TO_BINARY * TO_BINARY * sm_tube_edge(setup), 100),
        .faintest = (float)setup->lengths.faintest,
        .flight_unit = sigma > 0 ? (float)(TO_BINARY / sigma) : 0,
        .flight_scale =
            sigma > 0 ? (float)sm_flight_density(setup, &(sm_track){.flight = 0}, 0) : 1};
}

static sm_path lay_line(const sm_setup *setup, const sm_track *track, int along) {
    const int *size = setup->counts.size;
    sm_path path = {.last = -1, .flight = (float)track->flight};
    if (track->direction[along] == 0)
        return path;
    path.step = 1 / track->direction[along];
    path.t = -(track->origin[along] + 0.5 * size[along]) * path.step;
    for (int i = 0; i < 2; i++) {
        int axis = sm_sweep_axis(along, i + 1);
        path.slope[i] = track->direction[axis] * path.step;
        path.at[i] = track->origin[axis] + 0.5 * size[axis] + path.t * track->direction[axis];
    }
    return path;
}

static int axis_to_sweep(const sm_setup *setup, const sm_track *track) {
    if (setup->counts.model != SM_DISTANCE)
        return sm_fastest_axis(track);
    const int axes = sm_driving_axes(setup, track);
    return axes ? __builtin_ctz((unsigned)axes) : 0;
}

/* Along a Morton curve through where lines enter and leave the image, one event meets many of the
 * voxels of the last. */
uint32_t sm_path_key(const sm_setup *setup, const float *event) {
    enum { CELLS = 128 };
    sm_beam beam;
    sm_event_beam(event, &beam);
    const sm_track track = sm_beam_track(setup, &beam, 0, 0);
    const int along = axis_to_sweep(setup, &track), *size = setup->counts.size;
    const sm_path path = lay_line(setup, &track, along);
    const double scale = 0.5 * CELLS / sm_most(sm_most(size[0], size[1]), size[2]);
    uint32_t key = (uint32_t)along << 30;
    for (int k = 0; k < 4; k++) {
        double position = path.at[k / 2] + k % 2 * size[along] * path.slope[k / 2];
        uint32_t bits = (uint32_t)sm_cell(position * scale - 0.25 * CELLS, CELLS);
        bits = (bits | bits << 12) & 0x000f000f;
        bits = (bits | bits << 6) & 0x03030303;
        key |= ((bits | bits << 3) & 0x11111111) << k;
    }
    return key;
}

static sm_path make_chords(const sm_setup *setup, const sm_beam *beam) {
    const sm_track track = sm_beam_track(setup, beam, 0, 0);
    const int along = sm_fastest_axis(&track), planes = setup->counts.size[along];
    sm_path path = lay_line(setup, &track, along);
    if (path.step == 0 || track.enter >= track.leave)
        return path;
    sm_path_chords *chords = &path.chords;
    double enter = (track.enter - path.t) / path.step, leave = (track.leave - path.t) / path.step;
    double from = sm_most(sm_least(enter, leave), 0), to = sm_least(sm_most(enter, leave), planes);
    for (int i = 0; i < 2; i++) {
        int axis = sm_sweep_axis(along, i + 1), size = setup->counts.size[axis];
        chords->sign[i] = 1;
        if (sm_is_level(&track, axis)) {
            path.at[i] = track.origin[axis] + 0.5 * size;
            path.slope[i] = 0;
            chords->rate[i] = 1e30;
            chords->on_face |= (uint8_t)(sm_is_on_face(setup, &track, axis) << i);
            to = fabs(track.origin[axis]) < 0.5 * size + SM_CLOSE ? to : 0;
            continue;
        }
        if (path.slope[i] < 0) {
            chords->sign[i] = -1;
            path.at[i] = size - path.at[i];
            path.slope[i] = -path.slope[i];
        }
        chords->rate[i] = 1 / path.slope[i];
        from = sm_most(from, -path.at[i] * chords->rate[i]);
        to = sm_least(to, (size - path.at[i]) * chords->rate[i]);
    }
    chords->from = from;
    chords->to = to;
    if (from < to) {
        path.first = (int32_t)from;
        path.last = (int32_t)sm_least(to, planes - 1);
    }
    return path;
}

static sm_path make_tube(const sm_setup *setup, const sm_beam *beam) {
    const sm_tube tube = sm_make_tube(setup, beam);
    sm_path path = lay_line(setup, &tube.track, tube.axis[0]);
    if (path.step == 0 || tube.last < tube.first)
        return path;
    path.first = tube.first;
    path.last = tube.last;
    const int p = tube.axis[1] == sm_sweep_axis(tube.axis[0], 1) ? 1 : 2, q = 3 - p;
    const double *direction = tube.direction, unit = TO_BINARY / tube.sigma;
    const double sine = sqrt(direction[0] * direction[0] + direction[q] * direction[q]);
    path.tube =
        (sm_path_tube){.x_p = (float)(unit * tube.pixel[p] * sine),
                       .x_q = (float)(-unit * tube.pixel[q] * direction[p] * direction[q] / sine),
                       .y_q = (float)(unit * tube.pixel[q] * direction[0] / sine),
                       .t_p = (float)(tube.pixel[p] * direction[p]),
                       .t_q = (float)(tube.pixel[q] * direction[q]),
                       .scale = (float)(tube.scale / (tube.sigma * tube.sigma)),
                       .growth = (float)(tube.sigma_along / tube.sigma),
                       .reach = {(float)tube.reach[p], (float)tube.reach[q]},
                       .enter = (float)tube.track.enter,
                       .leave = (float)tube.track.leave};
    return path;
}

sm_path sm_make_path(const sm_setup *setup, const float *event) {
    sm_beam beam;
    sm_event_beam(event, &beam);
    if (setup->counts.model == SM_DISTANCE) {
        const sm_track track = sm_beam_track(setup, &beam, 0, 0);
        const int along = axis_to_sweep(setup, &track);
        sm_path path = lay_line(setup, &track, along);
        sm_widen_path(setup, event, along, &path);
        return path;
    }
    return setup->counts.model == SM_GAUSSIAN ? make_tube(setup, &beam) : make_chords(setup, &beam);
}

/* The sweeps find their cells in float, so each end has a row to spare. A line also touches the
 * next row on, and may be moved half a row off a face. A tube's rows may go in pairs. */
sm_path_rows sm_rows_of_path(const sm_setup *setup, const sm_planes *image, const sm_path *path) {
    if (path->last < path->first)
        return (sm_path_rows){0};
    const int size = image->size[2];
    double first = path->at[1], per_slab = path->slope[1] * SM_SWEEP_PLANES, count = 6;
    if (setup->counts.model != SM_SIDDON) {
        const double reach = path->tied_axes ? path->tied.reach[1] : path->tube.reach[1];
        first -= reach + 1;
        count = 2 * reach + 6;
    } else if (path->chords.sign[1] < 0) {
        first = size - first - 2;
        per_slab = -per_slab;
    } else {
        first -= 2;
    }
    return (sm_path_rows){
        .first = first + sm_least(per_slab, 0),
        .per_slab = per_slab,
        .count = (int32_t)sm_least(count + fabs(per_slab) + 1, size + 2 * SM_SWEEP_MARGIN),
        .first_slab = path->first / SM_SWEEP_PLANES,
        .end_slab = path->last / SM_SWEEP_PLANES + 1};
}
