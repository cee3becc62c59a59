/* The parts of a scan that all geometries share: the image grid and the model. */
#include "sysmat/geometry/scan.h"

#include <string.h>

/* The first of `names` that is given, or that is not; empty if there is none. */
static sm_label first_with(const sm_options *recipe, const char *names, bool given) {
    while (*names) {
        sm_label name;
        size_t length = strcspn(names, " ");
        sm_snprintf(name.text, sizeof name.text, "%.*s", (int)length, names);
        if (sm_given(recipe, name.text) == given)
            return name;
        names += length + (names[length] == ' ');
    }
    return (sm_label){""};
}

bool sm_scan_needs(sm_context *context, const sm_options *recipe, const char *names) {
    sm_label name = first_with(recipe, names, false);
    if (name.text[0])
        return sm_bad_usage(context, "a %s scan needs --%s", sm_option_text(recipe, "geometry"),
                            name.text);
    return sm_ok(context);
}

bool sm_scan_refuses(sm_context *context, const sm_options *recipe, const char *names,
                     const char *reason) {
    sm_label name = first_with(recipe, names, true);
    return name.text[0] ? sm_bad_usage(context, "--%s %s", name.text, reason) : sm_ok(context);
}

bool sm_set_data_shape(sm_context *context, sm_scan *scan, int64_t views, int rows, int bins) {
    double count = (double)views * rows * bins;
    if (count > INT32_MAX)
        return sm_bad_usage(context, "the matrix would have %.0f rows; the limit is %d (2^31 - 1)",
                            count, INT32_MAX);
    scan->setup.counts.views = scan->shape.views = (int)views;
    scan->setup.counts.rows = scan->shape.rows = rows;
    scan->setup.counts.bins = scan->shape.bins = bins;
    return sm_ok(context);
}

static bool read_grid(sm_context *context, sm_scan *scan, bool is_volume) {
    const sm_options *recipe = scan->recipe;
    double size[4], pixel[4], offset[4] = {0};
    int sizes = sm_option_sizes(recipe, "image", size);
    int pixels = sm_option_sizes(recipe, "pixel", pixel);
    sm_option_sizes(recipe, "image-offset", offset);
    size[1] = sizes > 1 ? size[1] : size[0];
    size[2] = sizes > 2 ? size[2] : is_volume && sizes == 1 ? size[0] : 1;
    pixel[1] = pixels > 1 ? pixel[1] : pixel[0];
    pixel[2] = pixels > 2 ? pixel[2] : pixel[0];
    if (!is_volume && size[2] > 1)
        return sm_bad_usage(context, "a 2D scan takes --image NXxNY; one matrix serves a whole "
                                     "stack of slices");
    double columns = size[0] * size[1] * size[2];
    if (columns > INT32_MAX)
        return sm_bad_usage(context,
                            "the matrix would have %.0f columns; the limit is %d (2^31 - 1)",
                            columns, INT32_MAX);
    sm_setup_lengths *lengths = &scan->setup.lengths;
    double smallest = pixel[0];
    for (int axis = 0; axis < 3; axis++) {
        scan->setup.counts.size[axis] = scan->shape.image[axis] = (int)size[axis];
        lengths->pixel[axis] = scan->shape.pixel[axis] = pixel[axis];
        lengths->offset[axis] = scan->shape.offset[axis] = offset[axis];
        lengths->reach =
            hypot(lengths->reach, (size[axis] / 2 + 1) * pixel[axis] + fabs(offset[axis]));
        smallest = axis < 2 || is_volume ? fmin(smallest, pixel[axis]) : smallest;
    }
    lengths->faintest = 5e-7 * smallest;
    scan->shape.image_rank = scan->shape.data_rank = is_volume ? 3 : 2;
    return true;
}

bool sm_scan_check_model(sm_context *context, const sm_scan *scan, int model) {
    if (sm_scan_is_planar(scan) && model == SM_GAUSSIAN)
        return sm_bad_usage(context, "the gaussian model is for 3D scans; in 2D use strip, "
                                     "distance, siddon or pixel");
    if (!sm_scan_is_planar(scan) && (model == SM_STRIP || model == SM_PIXEL))
        return sm_bad_usage(context, "the strip and pixel models are for 2D scans; in 3D use "
                                     "siddon, distance or gaussian");
    if (model == SM_GAUSSIAN && !sm_given(scan->recipe, "fwhm"))
        return sm_bad_usage(context, "the gaussian model needs --fwhm");
    return sm_ok(context);
}

static bool read_model(sm_context *context, sm_scan *scan) {
    sm_options *recipe = scan->recipe;
    if (!sm_given(recipe, "model"))
        sm_option_set(context, recipe, "model", sm_scan_is_planar(scan) ? "strip" : "siddon");
    sm_setup *setup = &scan->setup;
    setup->counts.model = sm_option_choice(recipe, "model");
    setup->counts.rays = sm_option_integer(recipe, "rays");
    if (setup->counts.rays > 1 && (sm_scan_is_planar(scan) || setup->counts.model != SM_SIDDON))
        return sm_bad_usage(context, "--rays is for the siddon model in 3D; in 2D the strip model "
                                     "is the limit of many rays");
    setup->lengths.sigma = sm_option_number_or(recipe, "fwhm", 0) / SM_FWHM_PER_SIGMA;
    setup->lengths.sigma_along = sm_option_number(recipe, "fwhm-along") / SM_FWHM_PER_SIGMA;
    setup->lengths.sigma_radial = sm_option_number(recipe, "fwhm-radial") / SM_FWHM_PER_SIGMA;
    setup->lengths.cutoff = sm_option_number(recipe, "cutoff");
    return sm_scan_check_model(context, scan, setup->counts.model);
}

static bool build(sm_context *context, sm_scan *scan, const sm_options *options) {
    sm_options *recipe = scan->recipe = sm_options_copy(context, NULL);
    if (!recipe || !sm_options_inherit(context, recipe, options, SM_FOR_RECIPE))
        return false;
    if (!sm_given(recipe, "geometry") && sm_given(recipe, "scanner"))
        sm_option_set(context, recipe, "geometry", "pet");
    if (!sm_given(recipe, "geometry"))
        return sm_bad_usage(context, "say --geometry parallel, fan, cone or pet, or give a recipe");
    int geometry = scan->setup.counts.geometry = sm_option_choice(recipe, "geometry");
    scan->shape.is_pet = geometry == SM_PET;
    for (int i = 0; geometry != SM_PET && i < sm_option_count; i++)
        if (sm_option_table[i].group == SM_FOR_PET)
            sm_scan_refuses(context, recipe, sm_option_table[i].name, "is for PET scans");
    if (geometry == SM_PET)
        sm_complete_pet_recipe(context, recipe);
    bool is_volume = geometry > SM_FAN || (geometry == SM_PARALLEL && sm_given(recipe, "rows"));
    return sm_scan_needs(context, recipe, "image") && read_grid(context, scan, is_volume) &&
           read_model(context, scan) &&
           (geometry == SM_PET ? sm_build_pet(context, scan) : sm_build_orbit(context, scan));
}

sm_scan *sm_scan_new(sm_context *context, const sm_options *options) {
    sm_scan *scan = sm_new_owner(context, sm_scan);
    if (scan && build(context, scan, options))
        return scan;
    sm_scan_free(scan);
    return NULL;
}

void sm_scan_free(sm_scan *scan) {
    if (!scan)
        return;
    sysmat_options_free(scan->recipe);
    sm_pool_free(&scan->pool);
}

void sm_sin_cos(double degrees, double *sine, double *cosine) {
    double quarters = round(degrees / 90), rest = degrees - 90 * quarters;
    double s = sin(rest * (SM_PI / 180)), c = cos(rest * (SM_PI / 180));
    if (fabs(rest) == 45)
        s = copysign(c, rest);
    int turn = ((int)fmod(quarters, 4) + 4) % 4;
    *sine = turn == 0 ? s : turn == 1 ? c : turn == 2 ? -s : -c;
    *cosine = turn == 0 ? c : turn == 1 ? -s : turn == 2 ? -c : s;
}
