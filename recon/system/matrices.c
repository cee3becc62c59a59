#include "recon/system/matrices.h"

#include "io/arrays.h"
#include "io/matrices.h"
#include "io/text/recipe.h"
#include "recon/geometry/geometry_tables.h"
#include "recon/geometry/scanners.h"
#include "recon/options/recipe.h"
#include "recon/options/settings.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/geometry/build.h"
#include "sysmat/matrix/generate.h"

#include "recon/geometry/geometry_from_file.h"
#include "recon/system/resolution_model.h"
#include <string.h>

/* Completes `recipe`, and gives the matrix it and its scan. */
static bool build_scan(sm_context *context, sm_matrix *matrix, sm_options *recipe) {
    if (!sm_given(recipe, "geometry") &&
        (sm_given(recipe, "scanner") || sm_given(recipe, "crystals")))
        sm_option_set(context, recipe, "geometry", "pet");
    if (!sm_ok(context) || !sm_given(recipe, "geometry"))
        return sm_bad_usage(context,
                            "say --geometry parallel, fan, cone, pet or spect, or give a recipe");
    bool is_pet = sm_option_is(recipe, "geometry", "pet");
    for (const sm_option *at = sm_option_table; !is_pet && at < sm_option_table + sm_option_count;
         at++)
        if (at->group == SM_FOR_PET && sm_given(recipe, at->name))
            sm_bad_usage(context, "--%s is for PET scans", at->name);
    if (is_pet)
        sm_complete_pet_recipe(context, recipe);
    if (sm_option_is(recipe, "geometry", "spect"))
        sm_complete_spect_recipe(context, recipe);
    sm_scan_settings settings = sm_scan_settings_of(recipe);
    if (!settings.model.is_given)
        sm_option_set(context, recipe, "model", sm_scans_volume(&settings) ? "siddon" : "strip");
    settings = sm_scan_settings_of(recipe);
    matrix->recipe = sm_options_as_keys(context, &matrix->pool, recipe, SM_FOR_RECIPE);
    return (matrix->scan = sm_scan_new(context, &settings)) != NULL;
}

static bool read_template(sm_context *context, sm_options *options, const char *path) {
    if (sm_is_interfile(path))
        return sm_read_template(context, options, path);
    sm_projection_source *feed = sm_open_feed(context, path, NULL, options, true);
    if (feed)
        sm_geometry_from_file(&(sm_calibration){0}, context, feed, options, false);
    sm_close_feed(feed);
    return sm_ok(context);
}

sm_matrix *sm_make_matrix(sm_context *context, const sm_options *given) {
    sm_options *options = sm_options_copy(context, given);
    sm_matrix *matrix = sm_matrix_new(context, "the matrix");
    if (matrix && sm_given(options, "template") &&
        read_template(context, options, sm_option_text(options, "template")))
        sm_option_set(context, options, "template", NULL);
    if (matrix && sm_inline_lists(context, options) && build_scan(context, matrix, options)) {
        sm_import_settings storage = sm_import_settings_of(options);
        sm_backend_settings backend = sm_backend_settings_of(options);
        matrix->shape = matrix->scan->shape;
        sm_take_factors(context, matrix, options);
        matrix->normalizes_columns = sm_is_on(storage.normalize_columns);
        matrix->may_fold = sm_is_word(storage.symmetry, "auto");
        const sm_kernels *kernels = sm_choose_kernels(context, backend.isa);
        if (kernels && !sm_is_on(backend.on_the_fly) && !sm_scan_stores_nothing(matrix->scan))
            sm_generate(context, matrix, kernels->trace);
    }
    sysmat_options_free(options);
    return sm_matrix_finish(context, matrix);
}

/* Makes the scan of a stored matrix again. */
static void rebuild_scan(sm_context *context, sm_matrix *matrix) {
    sm_options *recipe = sm_options_from_keys(context, matrix->recipe);
    /* The maker saw the scan's warnings. */
    bool was_muted = context->is_muted;
    context->is_muted = true;
    if (recipe)
        build_scan(context, matrix, recipe);
    context->is_muted = was_muted;
    const sm_shape *own = &matrix->shape, *made = matrix->scan ? &matrix->scan->shape : own;
    if (memcmp(own->image, made->image, sizeof own->image) != 0 || own->views != made->views ||
        own->rows != made->rows || own->bins != made->bins || own->is_pet != made->is_pet)
        sm_bad_input(context, "the file is damaged: its recipe does not give its shape");
    if (matrix->scan) {
        matrix->shape = *made;
        sm_take_factors(context, matrix, recipe);
    }
    sysmat_options_free(recipe);
    if (context->status == SYSMAT_ERROR_USAGE)
        context->status = SYSMAT_ERROR_INPUT;
    matrix->may_fold = true;
}

static sm_matrix *open_stored(sm_context *context, const char *path,
                              const sm_import_settings *settings) {
    sm_matrix *matrix = sm_open_smx(context, path);
    if (matrix && matrix->recipe.pairs)
        rebuild_scan(context, matrix);
    if (matrix && matrix->block_count == 0 && !sm_scan_stores_nothing(matrix->scan))
        sm_bad_input(context,
                     "the file is damaged: it has no weights, and no geometry that needs none");
    if (matrix && sm_is_on(settings->transpose))
        sm_bad_usage(context, "--transpose is for matrices from other programs");
    if (matrix && sm_state_shapes(context, matrix, &settings->shapes))
        matrix->normalizes_columns |= sm_is_on(settings->normalize_columns);
    return matrix;
}

static sm_matrix *open_recipe(sm_context *context, const char *path, const sm_options *given) {
    sm_options *options = sm_options_copy(context, given);
    sm_matrix *matrix =
        sm_read_recipe(context, options, path) ? sm_make_matrix(context, options) : NULL;
    if (matrix)
        matrix->name = sm_print(context, &matrix->pool, "%s", path);
    sm_warn_of_unused(context, options, ~0, given);
    sysmat_options_free(options);
    return matrix;
}

sm_matrix *sm_open_matrix(sm_context *context, const char *text, const sm_options *options) {
    if (!sm_ok(context))
        return NULL;
    sm_reading reading = sm_reading_of(options);
    sm_import_settings settings = sm_import_settings_of(options);
    sm_source *source = sm_source_open(context, text, &reading);
    sm_matrix *matrix = NULL;
    if (source && source->format == &sm_smx_format) {
        matrix = open_stored(context, source->path, &settings);
    } else if (source && source->format == &sm_recipe_format) {
        matrix = open_recipe(context, source->path, options);
    } else {
        matrix = sm_import_file(context, source, text, &settings);
        source = NULL;
    }
    sm_source_close(source);
    if (matrix && sm_ok(context))
        sm_take_factors(context, matrix, options);
    sm_blame(context, text);
    return sm_matrix_finish(context, matrix);
}
