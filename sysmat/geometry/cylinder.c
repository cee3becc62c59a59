/* Cylindrical PET scanners, in STIR's sinogram coordinates. STIR's y axis points down the image,
 * so its views turn clockwise in ours. */
#include "sysmat/geometry/scan.h"

#include <stdlib.h>

/* In the order of the --scanner choices; figures from STIR's list of scanners. */
static const struct {
    int rings, detectors;
    double radius, pitch;
    int bins, arc_bins;
    double bin_width;
    int span, most_difference;
    const char *order;
} presets[] = {{24, 560, 451.5, 6.54, 329, 293, 2.397, 2, 23, "alternating"},
               {18, 672, 471.875, 8.5, 283, 281, 1.970177, 2, 17, "alternating"},
               {64, 504, 335, 4.0625, 344, 344, 2.08626, 11, 60, "ascending"},
               {32, 576, 419, 4.85, 288, 288, 2.25, 9, 22, "ascending"}};

static void fall_back(sm_context *context, sm_options *recipe, const char *name, double value) {
    if (!sm_given(recipe, name))
        sm_option_set_number(context, recipe, name, value);
}

static void apply_preset(sm_context *context, sm_options *recipe, int which) {
    bool is_arc_corrected = sm_option_on(recipe, "arc-corrected");
    fall_back(context, recipe, "rings", presets[which].rings);
    fall_back(context, recipe, "detectors", presets[which].detectors);
    fall_back(context, recipe, "ring-radius", presets[which].radius);
    fall_back(context, recipe, "ring-pitch", presets[which].pitch);
    fall_back(context, recipe, "bins",
              is_arc_corrected ? presets[which].arc_bins : presets[which].bins);
    if (is_arc_corrected)
        fall_back(context, recipe, "bin-width", presets[which].bin_width);
    if (sm_given(recipe, "segments"))
        return;
    fall_back(context, recipe, "span", presets[which].span);
    fall_back(context, recipe, "max-ring-difference",
              SM_MIN(presets[which].most_difference, sm_option_integer(recipe, "rings") - 1));
    if (!sm_given(recipe, "segment-order"))
        sm_option_set(context, recipe, "segment-order", presets[which].order);
}

static sm_cylinder read_cylinder(const sm_options *recipe) {
    sm_cylinder cylinder = {.rings = sm_option_integer(recipe, "rings"),
                            .detectors = sm_option_integer(recipe, "detectors"),
                            .mash = sm_option_integer(recipe, "mash"),
                            .radius = sm_option_number(recipe, "ring-radius"),
                            .tilt = sm_option_number(recipe, "tilt"),
                            .is_arc_corrected = sm_option_on(recipe, "arc-corrected")};
    cylinder.bin_width =
        sm_option_number_or(recipe, "bin-width", cylinder.radius * SM_PI / cylinder.detectors);
    return cylinder;
}

bool sm_complete_pet_recipe(sm_context *context, sm_options *recipe) {
    if (sm_given(recipe, "scanner"))
        apply_preset(context, recipe, sm_option_choice(recipe, "scanner"));
    sm_scan_refuses(context, recipe,
                    "range first-angle angles center source-origin source-detector detector rows "
                    "row-height center-row vectors",
                    "is not for PET scans");
    if (!sm_scan_needs(context, recipe, "rings detectors ring-radius ring-pitch bins"))
        return false;
    sm_cylinder cylinder = read_cylinder(recipe);
    double size[4] = {sm_option_integer(recipe, "bins") | 1};
    int sizes = sm_option_sizes(recipe, "image", size);
    sm_label text;
    if (sizes == 0 && !sm_given(recipe, "pixel")) {
        sm_snprintf(text.text, sizeof text.text, "%.9gx%.9gx%.17g", cylinder.bin_width,
                    cylinder.bin_width, sm_option_number(recipe, "ring-pitch") / 2);
        sm_option_set(context, recipe, "pixel", text.text);
    } else if (!sm_given(recipe, "pixel")) {
        sm_warn(context,
                "--pixel is not given, so voxels have size 1; this scanner's bins are %.4g "
                "wide, and its planes %.4g apart",
                cylinder.bin_width, sm_option_number(recipe, "ring-pitch") / 2);
    }
    if (sizes < 3) {
        sm_snprintf(text.text, sizeof text.text, "%.0fx%.0fx%d", size[0], size[sizes > 1],
                    2 * cylinder.rings - 1);
        sm_option_set(context, recipe, "image", text.text);
    }
    return sm_ok(context);
}

static void segments_from_span(const sm_options *recipe, sm_cylinder *cylinder, int most) {
    int span = SM_MAX(sm_option_integer(recipe, "span"), 1), half = SM_MIN(span / 2, most);
    int pairs = (int)sm_divide_up(most - half, span);
    bool alternates = sm_option_is(recipe, "segment-order", "alternating");
    cylinder->segment_count = 2 * pairs + 1;
    for (int i = 0; i < cylinder->segment_count; i++) {
        int number = !alternates ? i - pairs : i % 2 ? (i + 1) / 2 : -i / 2;
        int near = number ? half + 1 + (abs(number) - 1) * span : -half;
        int far = SM_MIN(half + abs(number) * span, most);
        cylinder->segments[i] =
            number < 0 ? (sm_segment){-far, -near, 0} : (sm_segment){near, far, 0};
    }
}

static bool read_segments(sm_context *context, sm_scan *scan) {
    const sm_options *recipe = scan->recipe;
    sm_cylinder *cylinder = &scan->cylinder;
    int rings = cylinder->rings;
    cylinder->segments = sm_new(context, &scan->pool, 2 * rings, sm_segment);
    if (!cylinder->segments)
        return false;
    if (!sm_given(recipe, "segments")) {
        int most = (int)sm_option_number_or(recipe, "max-ring-difference", rings - 1);
        if (most >= rings)
            return sm_bad_usage(context, "--max-ring-difference %d needs more than %d rings", most,
                                rings);
        segments_from_span(recipe, cylinder, most);
        return true;
    }
    sm_scan_refuses(context, recipe, "span max-ring-difference segment-order",
                    "cannot go with --segments or --template");
    int64_t count = 0;
    const double *bounds =
        sm_parse_list(context, &scan->pool, sm_option_text(recipe, "segments"), &count);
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
static int pair_rings(sm_context *context, sm_scan *scan) {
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
                        (ring - (rings - 1) / 2.0) * scan->setup.lengths.ring_pitch;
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
    if (cylinder->is_arc_corrected ? center * cylinder->bin_width >= cylinder->radius
                                   : 2 * center >= cylinder->detectors)
        return sm_bad_usage(context, "%d bins reach beyond the detector ring", bins);
    scan->angles = sm_new(context, &scan->pool, views, double);
    sm_view *frames = sm_new(context, &scan->pool, views, sm_view);
    sm_require_memory(context, (double)views * bins * sizeof(sm_chord), "the table of lines");
    sm_chord *chords = sm_new(context, &scan->pool, views * bins, sm_chord);
    double first = cylinder->tilt + (cylinder->mash - 1) * 180.0 / cylinder->detectors;
    for (int view = 0; chords && view < views; view++) {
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

bool sm_build_pet(sm_context *context, sm_scan *scan) {
    const sm_options *recipe = scan->recipe;
    sm_cylinder *cylinder = &scan->cylinder;
    *cylinder = read_cylinder(recipe);
    int views = sm_option_integer(recipe, "views");
    if (views > 0 && !sm_given(recipe, "mash"))
        cylinder->mash = SM_MAX(cylinder->detectors / (2 * views), 1);
    views = views > 0 ? views : cylinder->detectors / (2 * cylinder->mash);
    if ((int64_t)2 * views * cylinder->mash != cylinder->detectors)
        return sm_bad_usage(context, "%d detectors do not make %d views, mashed by %d",
                            cylinder->detectors, views, cylinder->mash);
    if (!cylinder->is_arc_corrected)
        sm_scan_refuses(context, recipe, "bin-width", "needs --arc-corrected in a PET scan");
    scan->setup.lengths.ring_pitch = sm_option_number(recipe, "ring-pitch");
    scan->setup.lengths.merged_views = sm_option_is(recipe, "merge", "sum") ? cylinder->mash : 0;
    int sinograms = read_segments(context, scan) ? pair_rings(context, scan) : 0;
    return sm_set_data_shape(context, scan, views, sinograms, sm_option_integer(recipe, "bins")) &&
           lay_chords(context, scan);
}
