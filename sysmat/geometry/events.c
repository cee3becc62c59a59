#include "sysmat/geometry/events.h"
#include "sysmat/geometry/crystal_lines.h"

#include <string.h>

/* `scale` takes the ends across the axis to the scan's own radius. */
static sm_chord_place find_chord(const sm_scan *scan, const float *event, double scale) {
    const sm_cylinder *cylinder = &scan->cylinder;
    double dx = (double)event[0] - event[3], dy = (double)event[1] - event[4],
           length = hypot(dx, dy);
    if (length == 0)
        return (sm_chord_place){.chord = -1};
    /* A line between two detectors lies at a view's angle, or half a step before it. */
    double steps = (atan2(dx, dy) * 180 / SM_PI - cylinder->tilt) * cylinder->detectors / 360;
    int turn = ((int)floor(steps + 0.75) % cylinder->detectors + cylinder->detectors) %
               cylinder->detectors;
    bool is_swapped = turn >= cylinder->detectors / 2;
    double distance = (event[0] * dy - event[1] * dx) / length * (is_swapped ? -scale : scale);
    double position = cylinder->is_arc_corrected
                          ? distance / cylinder->bin_width
                          : asin(distance / cylinder->radius) * cylinder->detectors / SM_PI;
    double bin = round(position) + scan->setup.lengths.center;
    if (!(bin >= 0 && bin < scan->shape.bins))
        return (sm_chord_place){.chord = -1};
    int view = turn % (cylinder->detectors / 2) / cylinder->mash;
    return (sm_chord_place){.chord = view * scan->shape.bins + (int)bin, .is_reversed = is_swapped};
}

static int64_t bin_event(const sm_scan *scan, const float *event, double scale) {
    const sm_cylinder *cylinder = &scan->cylinder;
    const sm_chord_place across = find_chord(scan, event, scale);
    int ring[2];
    for (int end = 0; end < 2; end++) {
        double place = event[3 * (end ^ across.is_reversed) + 2] / scan->setup.lengths.ring_pitch +
                       cylinder->rings / 2.0;
        if (place < 0 || place >= cylinder->rings)
            return -1;
        ring[end] = (int)place;
    }
    int sinogram = cylinder->sinogram_of[ring[0] * cylinder->rings + ring[1]];
    if (sinogram < 0 || across.chord < 0)
        return -1;
    return (int64_t)sinogram * scan->shape.views * scan->shape.bins + across.chord;
}

static bool is_on_model_line(const sm_scan *scan, const float *event, int64_t row) {
    sm_bin at = sm_bin_of(&scan->shape, (int32_t)row);
    const sm_chord *chord = &scan->tables.chords[at.view * scan->shape.bins + at.bin];
    double dx = chord->end[1][0] - chord->end[0][0], dy = chord->end[1][1] - chord->end[0][1];
    for (const float *end = event; end < event + 6; end += 3)
        if (fabs((end[0] - chord->end[0][0]) * dy - (end[1] - chord->end[0][1]) * dx) >
            0.1 * hypot(dx, dy) * scan->cylinder.radius / scan->cylinder.detectors)
            return false;
    return true;
}

/* Counts of events, and then sums over their ends. */
enum { BINNED, ON_MODEL, COSINE, SINE, RADIUS, SQUARED_RADIUS, TALLIES };

static void tally_events(const sm_scan *scan, const float *events, int64_t count, double *out) {
    const sm_cylinder *cylinder = &scan->cylinder;
    double sums[TALLIES] = {0};
    for (const float *event = events; event < events + count * SM_EVENT_FIELDS;
         event += SM_EVENT_FIELDS) {
        int64_t row = bin_event(scan, event, 1);
        sums[BINNED] += row >= 0;
        sums[ON_MODEL] += row >= 0 && is_on_model_line(scan, event, row);
        for (const float *end = event; end < event + 6; end += 3) {
            double x = end[0], y = end[1],
                   turns = (atan2(x, y) - cylinder->tilt * SM_PI / 180) * cylinder->detectors;
            sums[COSINE] += cos(turns);
            sums[SINE] += sin(turns);
            sums[RADIUS] += sqrt(x * x + y * y);
            sums[SQUARED_RADIUS] += x * x + y * y;
        }
    }
    memcpy(out, sums, sizeof sums);
}

sm_lines_of_events sm_survey_events(sm_context *context, const sm_scan *scan, const float *events,
                                    int64_t count) {
    enum { PIECES = 256 };
    const sm_cylinder *cylinder = &scan->cylinder;
    sm_lines_of_events lines = {scan, SM_MODEL_LINES, cylinder->radius, cylinder->tilt};
    if (count == 0 || scan->crystals.count) {
        lines.kind = SM_CRYSTAL_LINES;
        return lines;
    }
    double pieces[PIECES][TALLIES], sums[TALLIES] = {0};
#pragma omp parallel for num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++) {
        int64_t first = count * piece / PIECES, end = count * (piece + 1) / PIECES;
        tally_events(scan, events + first * SM_EVENT_FIELDS, end - first, pieces[piece]);
    }
    for (int piece = 0; piece < PIECES; piece++)
        for (int i = 0; i < TALLIES; i++)
            sums[i] += pieces[piece][i];
    const double ends = 2.0 * (double)count, binned = sums[BINNED], on_model = sums[ON_MODEL];
    const double phase[] = {sums[COSINE] / ends, sums[SINE] / ends};
    const double radii = sums[RADIUS] / ends, squares = sums[SQUARED_RADIUS] / ends;
    /* Half of the crystals' lines are the model's. A table that is sorted may begin with those. */
    bool are_crystals = hypot(phase[0], phase[1]) > 0.98;
    if (on_model >= 0.99 * binned && binned > 0 && (!are_crystals || count < 64))
        return lines;
    lines.kind = are_crystals ? SM_CRYSTAL_LINES : SM_FREE_LINES;
    double shift = atan2(phase[1], phase[0]) / SM_PI; /* in half crystals */
    if (are_crystals && fabs(shift) > 0.01)
        lines.tilt += (fabs(shift) > 0.99 ? 1 : shift) * 180 / cylinder->detectors;
    if (are_crystals && squares < 1.0001 * radii * radii &&
        fabs(radii / cylinder->radius - 1) > 1e-4 && fabs(radii / cylinder->radius - 1) < 0.25)
        lines.radius = radii;
    return lines;
}

/* An end that is far from the crystals is only a point on the line, and slides along it to them. */
static void slide_ends(double radius, float *event) {
    double from[3], step[3];
    for (int axis = 0; axis < 3; axis++) {
        from[axis] = event[axis];
        step[axis] = event[3 + axis] - from[axis];
    }
    double squared = step[0] * step[0] + step[1] * step[1], places[] = {0, 1};
    double middle = -(from[0] * step[0] + from[1] * step[1]) / squared;
    double half =
        sqrt(middle * middle + (radius * radius - from[0] * from[0] - from[1] * from[1]) / squared);
    for (int end = 0; end < 2 && half > 0; end++) {
        float *point = event + (end ? 3 : 0);
        if (fabs(hypot(point[0], (double)point[1]) / radius - 1) < 0.1)
            continue;
        places[end] = end ? middle + half : middle - half;
        for (int axis = 0; axis < 3; axis++)
            point[axis] = (float)(from[axis] + places[end] * step[axis]);
    }
    event[SM_EVENT_FLIGHT] -= (float)((places[0] + places[1] - 1) / 2 * sqrt(sm_dot(step, step)));
}

/* Goes by the line's angle and distance, so that each pair of crystals takes an equal share. */
static bool move_to_crystals(const sm_lines_of_events *lines, float *event) {
    const sm_cylinder *cylinder = &lines->scan->cylinder;
    double dx = (double)event[0] - event[3], dy = (double)event[1] - event[4],
           half = SM_PI / cylinder->detectors;
    double tilt = lines->tilt * SM_PI / 180, pitch = lines->scan->setup.lengths.ring_pitch;
    double bin =
        round(asin((event[0] * dy - event[1] * dx) / hypot(dx, dy) / lines->radius) / half);
    if (!(2 * fabs(bin) < cylinder->detectors))
        return false;
    double odd = fmod(fabs(bin), 2), angle = (atan2(dx, dy) - tilt) / half;
    angle = 2 * floor((angle + odd) / 2 + 0.501) - odd;
    for (int end = 0; end < 2; end++) {
        float *point = event + (end ? 3 : 0);
        double turn = tilt + half * (end ? angle - bin + cylinder->detectors : angle + bin);
        point[0] = (float)(lines->radius * sin(turn));
        point[1] = (float)(lines->radius * cos(turn));
        point[2] = (float)((floor(point[2] / pitch + cylinder->rings / 2.0) -
                            (cylinder->rings - 1) / 2.0) *
                           pitch);
    }
    return true;
}

/* An end that is further than two crystals from any is on no line. */
static int64_t place_between_crystals(const sm_scan *scan, float *event, int *crystals) {
    const sm_crystals *self = &scan->crystals;
    int found[2];
    for (int end = 0; end < 2; end++) {
        float *point = event + (end ? 3 : 0);
        double place[] = {point[0], point[1], point[2]}, distance = 2 * self->spacing;
        if ((found[end] = sm_nearest(&self->tree, place, -1, &distance)) < 0)
            return -1;
        sm_place_crystal(scan, found[end], point);
        if (crystals)
            crystals[end] = found[end];
    }
    int a = self->column_of[found[0]], b = self->column_of[found[1]],
        chord = self->chord_of[(int64_t)a * self->columns + b];
    int sinogram = scan->cylinder.sinogram_of[sm_ring_of(self, found[a > b]) * self->rings +
                                              sm_ring_of(self, found[a <= b])];
    return chord < 0 || sinogram < 0
               ? -1
               : (int64_t)sinogram * scan->shape.views * scan->shape.bins + chord;
}

static int nearest_on_cylinder(const sm_lines_of_events *lines, const float *point) {
    const sm_cylinder *cylinder = &lines->scan->cylinder;
    double turns = (atan2(point[0], (double)point[1]) * 180 / SM_PI - lines->tilt) / 360 + 3;
    return sm_cell(point[2] / lines->scan->setup.lengths.ring_pitch, cylinder->rings) *
               cylinder->detectors +
           (int)(lround(turns * cylinder->detectors) % cylinder->detectors);
}

int64_t sm_place_event(const sm_lines_of_events *lines, float *event, int *crystals) {
    if (lines->scan->crystals.count)
        return place_between_crystals(lines->scan, event, crystals);
    if (lines->kind != SM_MODEL_LINES) {
        slide_ends(lines->radius, event);
        if (!move_to_crystals(lines, event))
            return -1;
    }
    for (int end = 0; crystals && end < 2; end++)
        crystals[end] = nearest_on_cylinder(lines, event + (end ? 3 : 0));
    return bin_event(lines->scan, event, lines->scan->cylinder.radius / lines->radius);
}

sm_chord_place sm_place_chord(const sm_lines_of_events *lines, const sm_chord *chord) {
    float event[SM_EVENT_FIELDS] = {0};
    for (int field = 0; field < 6; field++)
        event[field] = (float)chord->end[field / 3][field % 3];
    if (!move_to_crystals(lines, event))
        return (sm_chord_place){.chord = -1};
    return find_chord(lines->scan, event, lines->scan->cylinder.radius / lines->radius);
}
