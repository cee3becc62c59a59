#include "sysmat/geometry/crystal_lines.h"

#include "sysmat/geometry/cylinder.h"
#include "sysmat/geometry/planes.h"
#include "sysmat/model/models.h"
#include "sysmat/model/symmetry.h"

/* Makes the rings repeat exactly, where they do so but for rounding. */
static void settle_rings(sm_scan *scan) {
    sm_crystals *self = &scan->crystals;
    double *z = self->ring_z, plane = scan->shape.pixel[2];
    int period = scan->cylinder.shift_rings = sm_ring_period(self, plane);
    double length = scan->cylinder.shift_length = round((z[period] - z[0]) / plane) * plane;
    for (int ring = period; period > 0 && ring < self->rings; ring++)
        z[ring] = z[ring - period] + length;
    for (int low = 0, high = self->rings - 1; self->is_mirrored && low <= high; low++, high--) {
        z[high] = (z[high] - z[low]) / 2;
        z[low] = 0 - z[high];
    }
    for (int i = 0; self->rings > 1 && i < self->count; i++)
        self->places[i][2] = z[self->level_of[i]];
}

static void find_images(sm_context *context, sm_scan *scan) {
    sm_crystals *self = &scan->crystals;
    int *image = self->images =
        sm_new(context, &scan->pool, 2 * SM_SYMMETRIES * self->columns, int);
    bool is_centred = scan->shape.offset[0] == 0 && scan->shape.offset[1] == 0;
    for (int move = 0; image && move < 2 * SM_SYMMETRIES; move++) {
        int element = move % SM_SYMMETRIES, mirror = move / SM_SYMMETRIES;
        for (int column = 0; column < self->columns; column++) {
            const double *from = self->places[self->at[column]];
            double to[] = {element & SM_SWAP ? -from[1] : from[0],
                           element & SM_SWAP ? -from[0] : from[1],
                           mirror && self->rings == 1 ? -from[2] : from[2]},
                   distance = self->spacing / 8;
            to[0] *= element & SM_FLIP_COLUMN ? -1 : 1;
            to[1] *= element & SM_FLIP_ROW ? -1 : 1;
            int found = sm_nearest(&self->tree, to, -1, &distance), axis = 0;
            while (found >= 0 && axis < 3 && self->places[found][axis] == to[axis])
                axis++;
            *image++ = axis == 3 && (is_centred || !element) && (self->is_mirrored || !mirror)
                           ? self->column_of[found]
                           : -1;
        }
    }
}

typedef struct {
    double half[3]; /* of the image, with what a beam adds */
    double most_cosine;
    int most_levels, views;
} chord_rules;

/* The view that the chord between two columns belongs to, or -1 if it is no line of the scan. */
static int view_of_chord(const sm_scan *scan, const chord_rules *rules, int a, int b) {
    const sm_crystals *self = &scan->crystals;
    const double *from = self->places[self->at[a]], *to = self->places[self->at[b]];
    double enter = 0, leave = 1;
    for (int axis = 0; axis < (self->rings > 1 ? 2 : 3); axis++) {
        double start = from[axis] - scan->shape.offset[axis], span = to[axis] - from[axis];
        if (span == 0 && fabs(start) > rules->half[axis])
            return -1;
        enter = span == 0 ? enter : fmax(enter, -start / span - rules->half[axis] / fabs(span));
        leave = span == 0 ? leave : fmin(leave, -start / span + rules->half[axis] / fabs(span));
    }
    int levels = self->level_of[self->at[a]] - self->level_of[self->at[b]];
    if (enter >= leave || SM_MAX(levels, -levels) > rules->most_levels ||
        from[0] * to[0] + from[1] * to[1] >
            rules->most_cosine * hypot(from[0], from[1]) * hypot(to[0], to[1]))
        return -1;
    /* Rounded within one eighth of a turn, so that a symmetry takes whole views to whole views. */
    double dx = to[0] - from[0], dy = to[1] - from[1];
    int view = (int)lround(atan2(fmin(fabs(dx), fabs(dy)), fmax(fabs(dx), fabs(dy))) / SM_PI *
                           rules->views);
    view = fabs(dx) > fabs(dy) ? rules->views / 2 - view : view;
    return dx * dy < 0 ? (rules->views - view) % rules->views : view;
}

static sm_chord chord_between(const sm_scan *scan, int a, int b) {
    const sm_crystals *self = &scan->crystals;
    const double *from = self->places[self->at[a]], *to = self->places[self->at[b]];
    double dx = to[0] - from[0], dy = to[1] - from[1], length = hypot(dx, dy),
           half = scan->setup.lengths.ring_pitch / 2, rise = self->rings == 1;
    return (sm_chord){
        {{from[0], from[1], rise * from[2]}, {to[0], to[1], rise * to[2]}},
        {length > 0 ? -half * dy / length : half, length > 0 ? half * dx / length : 0}};
}

static chord_rules rules_of(const sm_scan *scan, const sm_geometry *geometry) {
    const sm_crystals *self = &scan->crystals;
    int model = scan->setup.counts.model;
    double margin =
        model == SM_SIDDON && scan->setup.counts.rays == 1
            ? 0
            : sm_model_margin(&scan->setup, model,
                              self->outer_radius + fmax(self->high, -self->low)) +
                  (sm_model_takes(model, SM_TAKES_FWHM) ? 0 : scan->setup.lengths.ring_pitch / 2);
    chord_rules rules = {
        .most_cosine = cos(sm_value(geometry->min_angle) * SM_PI / 180) + 1e-12,
        .most_levels = self->rings > 1 ? 0 : sm_value_or(geometry->max_ring_difference, INT32_MAX),
        .views = 4 * SM_MIN(SM_MAX(self->columns / 32, 1), 16)};
    for (int axis = 0; axis < 3; axis++)
        rules.half[axis] = scan->shape.image[axis] * scan->shape.pixel[axis] / 2 + margin;
    return rules;
}

static bool lay_chords(sm_context *context, sm_scan *scan, const sm_geometry *geometry,
                       int sinograms) {
    sm_crystals *self = &scan->crystals;
    const chord_rules rules = rules_of(scan, geometry);
    int64_t columns = self->columns, *used = sm_new(context, &scan->pool, rules.views, int64_t),
            bins = 0;
    sm_require_memory(context, 4.0 * (double)(columns * columns), "the table of crystal pairs");
    int *chord_of = self->chord_of = sm_new(context, &scan->pool, columns * columns, int);
    if (!chord_of)
        return false;
    for (int a = 0; a < columns; a++) {
        for (int b = a; b < columns; b++) {
            int view = a == b ? -1 : view_of_chord(scan, &rules, a, b);
            chord_of[a * columns + b] = chord_of[b * columns + a] = view;
            if (view >= 0 && ++used[view] > bins)
                bins++;
        }
    }
    if (bins == 0)
        return sm_bad_usage(
            context,
            "no line between two crystals meets the image; their places are in mm, as --pixel is");
    if (!sm_set_data_shape(context, scan, rules.views, sinograms, (int)SM_MIN(bins, INT32_MAX)))
        return false;
    sm_require_memory(context, (double)(rules.views * bins) * sizeof(sm_chord),
                      "the table of lines");
    sm_chord *chords = sm_new(context, &scan->pool, rules.views * bins, sm_chord);
    self->ends = sm_allocate(context, &scan->pool, (size_t)(rules.views * bins), sizeof(int[2]));
    scan->angles = sm_new(context, &scan->pool, rules.views, double);
    scan->tables.views = sm_new(context, &scan->pool, rules.views, sm_view);
    scan->tables.chords = chords;
    if (!sm_ok(context))
        return false;
    for (int view = 0; view < rules.views; view++) {
        scan->angles[view] = -view * 180.0 / rules.views;
        for (int64_t chord = view * bins + used[view]; chord < (view + 1) * bins; chord++) {
            self->ends[chord][0] = self->ends[chord][1] = -1;
            /* An empty bin's lines pass far outside of the image. */
            double far = 4 * (scan->setup.lengths.reach + rules.half[0]);
            chords[chord] = (sm_chord){{{far, -1}, {far, 1}}, {1e-3 * far}};
        }
        used[view] = 0;
    }
    for (int a = 0; a < columns; a++) {
        for (int b = a + 1; b < columns; b++) {
            int view = chord_of[a * columns + b];
            if (view < 0)
                continue;
            int chord = chord_of[a * columns + b] = chord_of[b * columns + a] =
                (int)(view * bins + used[view]++);
            self->ends[chord][0] = a;
            self->ends[chord][1] = b;
            chords[chord] = chord_between(scan, a, b);
        }
    }
    return true;
}

bool sm_build_crystal_lines(sm_context *context, sm_scan *scan, const sm_geometry *geometry) {
    sm_crystals *self = &scan->crystals;
    sm_refuse_transmission(context, geometry);
    sm_geometry_refuses(context, "cannot go with --crystals, whose lines are the crystal pairs",
                        &geometry->ring_radius, &geometry->ring_pitch, &geometry->span,
                        &geometry->segments, &geometry->segment_order, &geometry->mash,
                        &geometry->arc_corrected, &geometry->tilt, &geometry->views,
                        &geometry->bins, &geometry->bin_width);
    if (!sm_ok(context) || !sm_read_crystals(context, &scan->pool, geometry, self))
        return false;
    sm_mark_used(&geometry->merge.from); /* A bin has one line. */
    scan->cylinder = (sm_cylinder){.rings = self->rings,
                                   .mash = 1,
                                   .radius = self->outer_radius,
                                   .detectors = sm_value(geometry->detectors),
                                   .numbered_rings = sm_value(geometry->rings),
                                   .half_length = fmax(self->high, -self->low)};
    bool is_wide =
        scan->setup.counts.rays > 1 || !sm_model_takes(scan->setup.counts.model, SM_TAKES_EVENTS);
    if (is_wide)
        sm_mark_used(&geometry->crystal_size.from);
    scan->setup.lengths.ring_pitch =
        sm_is_stated(geometry->crystal_size) ? geometry->crystal_size.value : self->spacing;
    scan->setup.lengths.half_bin = scan->setup.lengths.ring_pitch / 2;
    settle_rings(scan);
    find_images(context, scan);
    sm_geometry of_rings = *geometry;
    of_rings.max_ring_difference.value =
        SM_MIN(geometry->max_ring_difference.value, self->rings - 1);
    int sinograms = sm_pair_rings(context, scan, &of_rings, self->ring_z);
    if (sm_ok(context) && lay_chords(context, scan, geometry, sinograms))
        sm_check_planes_of_crystals(context, scan);
    return sm_ok(context);
}
