/* Cylindrical PET scanners, in STIR's sinogram coordinates. STIR's y axis points down the image,
 * so its views turn clockwise in ours. */
#include "sysmat/geometry/cylinder.h"

#include "sysmat/base/tuning.h"
#include "sysmat/geometry/planes.h"

#include <stdlib.h>

void sm_refuse_transmission(sm_context *context, const sm_geometry *geometry) {
    sm_geometry_refuses(context, "is not for PET scans", &geometry->range, &geometry->first_angle,
                        &geometry->angles, &geometry->center, &geometry->source_origin,
                        &geometry->source_detector, &geometry->detector, &geometry->rows,
                        &geometry->row_height, &geometry->center_row, &geometry->vectors,
                        &geometry->helix);
}

bool sm_read_cylinder(sm_context *context, const sm_geometry *geometry, sm_cylinder *cylinder) {
    sm_refuse_transmission(context, geometry);
    sm_geometry_refuses(context, "needs --crystals", &geometry->crystal_size, &geometry->min_angle);
    *cylinder = (sm_cylinder){.rings = sm_value(geometry->rings),
                              .detectors = sm_value(geometry->detectors),
                              .mash = sm_value(geometry->mash),
                              .radius = sm_value(geometry->ring_radius),
                              .tilt = sm_value(geometry->tilt),
                              .is_arc_corrected = sm_value(geometry->arc_corrected)};
    cylinder->bin_width =
        sm_value_or(geometry->bin_width, cylinder->radius * SM_PI / cylinder->detectors);
    cylinder->numbered_rings = cylinder->rings;
    cylinder->shift_rings = 1;
    cylinder->shift_length = sm_value(geometry->ring_pitch);
    cylinder->half_length = (cylinder->rings - 1) / 2.0 * cylinder->shift_length;
    return sm_geometry_needs(context, geometry, &geometry->rings, &geometry->detectors,
                             &geometry->ring_radius, &geometry->ring_pitch, &geometry->bins);
}

static void segments_from_span(const sm_geometry *geometry, sm_cylinder *cylinder, int most) {
    int span = SM_MAX(sm_value(geometry->span), 1), half = SM_MIN(span / 2, most);
    int pairs = (int)sm_divide_up(most - half, span);
    bool alternates = sm_value(geometry->segment_order) == SM_ALTERNATING_SEGMENTS;
    cylinder->segment_count = 2 * pairs + 1;
    for (int i = 0; i < cylinder->segment_count; i++) {
        int number = !alternates ? i - pairs : i % 2 ? (i + 1) / 2 : -i / 2;
        int near = number ? half + 1 + (abs(number) - 1) * span : -half;
        int far = SM_MIN(half + abs(number) * span, most);
        cylinder->segments[i] =
            number < 0 ? (sm_segment){-far, -near, 0} : (sm_segment){near, far, 0};
    }
}

static bool read_segments(sm_context *context, sm_scan *scan, const sm_geometry *geometry) {
    sm_cylinder *cylinder = &scan->cylinder;
    int rings = cylinder->rings;
    cylinder->segments = sm_new(context, &scan->pool, 2 * rings, sm_segment);
    if (!cylinder->segments)
        return false;
    if (!sm_is_stated(geometry->segments)) {
        int most = sm_value_or(geometry->max_ring_difference, rings - 1);
        if (most >= rings)
            return sm_bad_usage(context, "--max-ring-difference %d needs more than %d rings", most,
                                rings);
        segments_from_span(geometry, cylinder, most);
        return true;
    }
    sm_geometry_refuses(context, "cannot go with --segments or --template", &geometry->span,
                        &geometry->max_ring_difference, &geometry->segment_order);
    int64_t count = geometry->segments.value.count;
    const double *bounds = sm_value(geometry->segments).values;
    bool is_sound = bounds && count % 2 == 0 && count / 2 < 2 * (int64_t)rings;
    for (int64_t i = 0; is_sound && i < count; i += 2) {
        double least = bounds[i], most = bounds[i + 1];
        is_sound = -rings < least && least <= most && most < rings && least == floor(least) &&
                   most == floor(most);
        if (is_sound)
            cylinder->segments[cylinder->segment_count++] = (sm_segment){(int)least, (int)most, 0};
    }
    if (!is_sound)
        sm_bad_usage(context,
                     "the segments must be pairs of whole ring differences, the lesser "
                     "first, between -%d and %d",
                     rings - 1, rings - 1);
    return sm_ok(context);
}

/* A segment has a sinogram for each sum of two ring numbers that it can reach. */
int sm_pair_rings(sm_context *context, sm_scan *scan, const sm_geometry *geometry,
                  const double *ring_z) {
    if (!read_segments(context, scan, geometry))
        return 0;
    sm_cylinder *cylinder = &scan->cylinder;
    int rings = cylinder->rings, all = rings * rings, pairs = 0, sinograms = 0;
    int *starts = sm_new(context, &scan->pool, all + 1, int);
    double *z = sm_new(context, &scan->pool, 2 * all, double);
    cylinder->pair_rings = sm_allocate(context, &scan->pool, (size_t)all, 2 * sizeof(int));
    cylinder->sinogram_of = sm_new(context, &scan->pool, all, int);
    if (!sm_ok(context))
        return 0;
    for (int i = 0; i < all; i++)
        cylinder->sinogram_of[i] = -1;
    for (int i = 0; i < cylinder->segment_count; i++) {
        sm_segment *segment = &cylinder->segments[i];
        for (int sum = 0; sum < 2 * rings - 1; sum++) {
            for (int difference = segment->least; difference <= segment->most; difference++) {
                int first = (sum - difference) / 2, second = first + difference;
                if ((sum - difference) % 2 || SM_MIN(first, second) < 0 ||
                    SM_MAX(first, second) >= rings)
                    continue;
                if (cylinder->sinogram_of[first * rings + second] >= 0)
                    return sm_bad_usage(context, "ring difference %d is in two segments",
                                        difference);
                cylinder->sinogram_of[first * rings + second] = sinograms;
                for (int end = 0; end < 2; end++) {
                    int ring = cylinder->pair_rings[pairs][end] = end ? second : first;
                    z[2 * pairs + end] =
                        ring_z ? ring_z[ring]
                               : (ring - (rings - 1) / 2.0) * scan->setup.lengths.ring_pitch;
                }
                pairs++;
            }
            if (pairs > starts[sinograms]) {
                starts[++sinograms] = pairs;
                segment->sinograms++;
            }
        }
    }
    scan->tables.pair_starts = starts;
    scan->tables.pair_z = z;
    return sinograms;
}

/* The distance from the axis of the line at a signed, fractional tangential position. */
static double bin_distance(const sm_cylinder *cylinder, double position) {
    return cylinder->is_arc_corrected
               ? position * cylinder->bin_width
               : cylinder->radius * sin(position * SM_PI / cylinder->detectors);
}

static bool lay_chords(sm_context *context, sm_scan *scan) {
    const sm_cylinder *cylinder = &scan->cylinder;
    int views = scan->shape.views, bins = scan->shape.bins, center = bins / 2;
    scan->setup.lengths.center = center;
    if (cylinder->is_arc_corrected)
        scan->setup.lengths.half_bin = cylinder->bin_width / 2;
    else
        scan->setup.lengths.half_bin_angle = sin(SM_PI / 2 / cylinder->detectors);
    if (cylinder->is_arc_corrected ? center * cylinder->bin_width >= cylinder->radius
                                   : 2 * center >= cylinder->detectors)
        return sm_bad_usage(context, "%d bins reach beyond the detector ring", bins);
    scan->angles = sm_new(context, &scan->pool, views, double);
    sm_view *frames = sm_new(context, &scan->pool, views, sm_view);
    sm_require_memory(context, (double)views * bins * sizeof(sm_chord), "the table of lines");
    sm_chord *chords = sm_new(context, &scan->pool, views * bins, sm_chord);
    double first = cylinder->tilt + (cylinder->mash - 1) * 180.0 / cylinder->detectors;
    if (!chords)
        return false;
#pragma omp parallel for num_threads(sm_threads(context)) if (views * bins > SM_PARALLEL_LENGTH / 4)
    for (int view = 0; view < views; view++) {
        double sine, cosine, width = cylinder->bin_width;
        scan->angles[view] = -(first + view * 180.0 / views);
        sm_sin_cos(scan->angles[view], &sine, &cosine);
        frames[view] =
            (sm_view){{sine, -cosine, 0}, {0}, {width * cosine, width * sine, 0}, {0, 0, 1}};
        for (int bin = 0; bin < bins; bin++) {
            double s = bin_distance(cylinder, bin - center);
            double q = sqrt(cylinder->radius * cylinder->radius - s * s);
            double half = (bin_distance(cylinder, bin - center + 0.5) -
                           bin_distance(cylinder, bin - center - 0.5)) /
                          2;
            chords[view * bins + bin] = (sm_chord){{{s * cosine - q * sine, s * sine + q * cosine},
                                                    {s * cosine + q * sine, s * sine - q * cosine}},
                                                   {half * cosine, half * sine}};
        }
    }
    scan->tables.views = frames;
    scan->tables.chords = chords;
    return sm_ok(context);
}

bool sm_build_cylinder(sm_context *context, sm_scan *scan, const sm_geometry *geometry) {
    sm_cylinder *cylinder = &scan->cylinder;
    if (!sm_read_cylinder(context, geometry, cylinder))
        return false;
    int views = sm_value(geometry->views);
    if (views > 0 && !sm_is_stated(geometry->mash))
        cylinder->mash = SM_MAX(cylinder->detectors / (2 * views), 1);
    views = views > 0 ? views : cylinder->detectors / (2 * cylinder->mash);
    if ((int64_t)2 * views * cylinder->mash != cylinder->detectors)
        return sm_bad_usage(context, "%d detectors do not make %d views, mashed by %d",
                            cylinder->detectors, views, cylinder->mash);
    if (!cylinder->is_arc_corrected)
        sm_geometry_refuses(context, "needs --arc-corrected in a PET scan", &geometry->bin_width);
    scan->setup.lengths.ring_pitch = sm_value(geometry->ring_pitch);
    scan->setup.lengths.merged_views =
        sm_value(geometry->merge) == SM_MERGE_SUM ? cylinder->mash : 0;
    int sinograms = sm_pair_rings(context, scan, geometry, NULL);
    if (sm_set_data_shape(context, scan, views, sinograms, sm_value(geometry->bins)) &&
        lay_chords(context, scan))
        sm_check_planes(context, scan);
    return sm_ok(context);
}
