#include "sysmat/cpu/plane_crossings/chord_steps.h"

/* Takes the weights of Siddon's model as steps. */
typedef struct {
    sm_walk_step *steps;
    double t, per_length;
    int count;
} sm_sink;

SM_INLINE void sm_emit(sm_sink *sink, int column, sm_real weight) {
    double length = weight * sink->per_length;
    sink->t += length;
    sink->steps[sink->count++] = (sm_walk_step){(float)sink->t, (float)length, column};
}

#define SM_TRACES
#include "sysmat/model/siddon.h"

/* One plane, with the chords in its middle. */
static sm_setup flat_setup(const sm_scan *scan) {
    sm_setup setup = scan->setup;
    setup.counts.size[2] = 1;
    setup.lengths.offset[2] = 0;
    return setup;
}

int sm_chord_tracks(const sm_scan *scan, int chord, int ray, bool is_reversed, sm_track *out) {
    const sm_setup setup = flat_setup(scan);
    const sm_chord *line = &scan->tables.chords[chord];
    sm_beam beam;
    sm_beam_clear(&beam);
    for (int end = 0; end < 2; end++) {
        for (int axis = 0; axis < 2; axis++) {
            beam.end[end][axis] = line->end[end ^ is_reversed][axis];
            beam.half_bin[end][axis] = line->half_bin[axis];
        }
    }
    out[0] = sm_beam_track(&setup, &beam, (2.0 * ray + 1) / setup.counts.rays - 1, 0);
    out[0].share /= setup.counts.rays;
    for (int axis = 0; axis < 2; axis++) {
        if (!sm_is_on_face(&setup, &out[0], axis))
            continue;
        out[0].share /= 2;
        out[1] = out[0];
        out[0].origin[axis] -= 0.5;
        out[1].origin[axis] += 0.5;
        return 2;
    }
    return 1;
}

int sm_track_steps(const sm_scan *scan, const sm_track *track, sm_walk_step *steps) {
    const sm_setup setup = flat_setup(scan);
    const double length = track->leave - track->enter;
    double enter = track->enter;
    for (int axis = 0; axis < 2; axis++) {
        if (sm_is_level(track, axis))
            continue;
        double edge = -copysign(0.5 * setup.counts.size[axis], track->direction[axis]);
        enter = fmax(enter, (edge - track->origin[axis]) / track->direction[axis]);
    }
    if (enter >= track->leave)
        return 0;
    steps[0] =
        (sm_walk_step){.end = (float)(enter / length), .pixel = (int32_t)sm_plane(&scan->shape)};
    sm_sink sink = {
        .steps = steps, .t = enter / length, .per_length = 1 / (length * track->share), .count = 1};
    sm_trace_chords(&setup, track, &sink);
    return sink.count > 1 ? sink.count : 0;
}
