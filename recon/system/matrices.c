#include "recon/system/matrices.h"

#include "io/matrices.h"
#include "io/text/recipe.h"
#include "recon/geometry/collimator.h"
#include "recon/geometry/complete.h"
#include "recon/geometry/fields.h"
#include "recon/geometry/geometry_from_file.h"
#include "recon/geometry/geometry_tables.h"
#include "recon/geometry/interfile_template.h"
#include "recon/options/recipe.h"
#include "recon/options/settings.h"
#include "recon/system/importing.h"
#include "recon/system/resolution_model.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/geometry/build.h"
#include "sysmat/matrix/generate.h"

#include <string.h>

/* In bins. An axis that is off by less does not blur the image. */
#define HARMLESS_SHIFT 0.25

sm_matrix_use sm_matrix_use_of(const sm_options *options) {
    return (sm_matrix_use){.needs_no_weights = sm_integer_field_of(options, "on-the-fly").value,
                           .symmetry = sm_setting_of(options, "symmetry"),
                           .isa = sm_setting_of(options, "isa")};
}

/* Whether a header, a scanner's file or a preset gave a length of a PET or SPECT scanner. */
static bool is_in_mm(const sm_geometry *geometry) {
    if (geometry->kind.value == SM_SPECT)
        return geometry->bin_width.from.origin == SM_FROM_FILE;
    return sm_is_stated(geometry->scanner) || geometry->ring_radius.from.origin == SM_FROM_FILE ||
           geometry->ring_pitch.from.origin == SM_FROM_FILE ||
           geometry->crystals.from.origin == SM_FROM_FILE ||
           geometry->scanner_axes.from.origin == SM_FROM_FILE;
}

/* Gives the matrix the geometry, its recipe, its scan, its shape and its resolution model. */
static bool take_geometry(sm_context *context, sm_matrix *matrix, sm_geometry geometry) {
    if (!sm_take_collimator_holes(context, &matrix->pool, &geometry) ||
        !sm_complete_geometry(context, &geometry))
        return false;
    sm_drop_idle_timing(&geometry);
    matrix->geometry = sm_keep_geometry(context, &matrix->pool, &geometry);
    matrix->recipe = sm_recipe_of(context, &matrix->pool, &geometry);
    if (!sm_ok(context) || !(matrix->scan = sm_scan_new(context, &geometry)))
        return false;
    matrix->shape = matrix->scan->shape;
    matrix->is_in_mm |= is_in_mm(&geometry);
    sm_take_orientation(&matrix->orientation, geometry.patient_position, geometry.scanner_axes);
    return sm_take_resolution_model(context, matrix, &geometry);
}

sm_matrix *sm_matrix_of_geometry(sm_context *context, sm_geometry geometry, sm_matrix_use use) {
    sm_matrix *matrix = sm_matrix_new(context, "the matrix");
    if (!matrix || !take_geometry(context, matrix, geometry))
        return sm_matrix_finish(context, matrix);
    matrix->normalizes_columns = sm_value(geometry.normalize_columns);
    matrix->may_fold = !use.may_not_fold && !sm_is_word(use.symmetry, "off");
    const sm_kernels *kernels = sm_choose_kernels(context, use.isa);
    if (kernels && !use.needs_no_weights && !sm_scan_stores_nothing(matrix->scan))
        sm_generate(context, matrix, kernels->trace);
    return sm_matrix_finish(context, matrix);
}

sm_matrix *sm_derived_matrix(sm_context *context, sm_geometry geometry, sm_matrix_use use) {
    bool was_muted = context->is_muted;
    context->is_muted = true;
    sm_matrix *matrix = sm_matrix_of_geometry(context, geometry, use);
    context->is_muted = was_muted;
    return matrix;
}

void sm_replace_angles(sm_geometry *geometry, sm_list angles) {
    sm_fill(geometry->angles, angles, SM_FROM_OTHERS);
    sm_fill(geometry->angle_unit, SM_DEGREES, SM_FROM_OTHERS);
    sm_fill(geometry->first_angle, 0, SM_FROM_DEFAULT);
    sm_fill(geometry->range, NAN, SM_FROM_DEFAULT);
}

/* A scan's axis is in the middle, or where its file hints, unless its frames surely show it
 * elsewhere. They need not be there, so this look at them has a context that tells nobody. */
static bool frames_move_the_axis(sm_context *context, sm_stored_array *stored,
                                 const sm_preparation_settings *settings, sm_geometry geometry) {
    sm_context silent = {.threads = context->threads};
    sm_calibration found;
    sm_fill(geometry.center, NAN, SM_FROM_OTHERS);
    if (!sm_geometry_from_file(&silent, stored, settings, (sm_scan_use){0}, &geometry, &found) ||
        !found.seeks_center || !found.is_axis_sure)
        return false;
    double usual = stored->facts.center_hint;
    if (isnan(usual))
        usual = (double)(found.preparation.stored.bins - 1) / 2;
    return fabs(sm_stored_bin(&found.preparation, found.preparation.pose.center) - usual) >
           HARMLESS_SHIFT;
}

static sm_matrix *make_from_scan(sm_context *context, const char *path, const sm_options *options,
                                 sm_geometry geometry, sm_matrix_use use) {
    sm_preparation_settings settings = sm_preparation_settings_of(options);
    settings.is_scan = settings.may_be_quick = true;
    bool has_pose_flags = sm_states_pose(geometry.detector_pose);
    sm_stored_array *stored = sm_open_scan(context, path, NULL, settings.reading, &geometry);
    if (stored && !sm_is_stated(geometry.center) && isnan(stored->facts.center) &&
        frames_move_the_axis(context, stored, &settings, geometry))
        sm_fill(geometry.center, NAN, SM_FROM_OTHERS);
    sm_calibration calibration;
    sm_matrix *matrix = NULL;
    if (stored && sm_geometry_from_file(context, stored, &settings, (sm_scan_use){.iterates = true},
                                        &geometry, &calibration))
        matrix = sm_matrix_of_geometry(context, geometry, use);
    /* A pose that is still in the geometry is in the weights. */
    if (matrix && (has_pose_flags || calibration.has_found_roll) &&
        !sm_states_pose(geometry.detector_pose)) {
        matrix->has_frame_pose = true;
        memcpy(matrix->frame_pose, calibration.preparation.pose.angles, sizeof matrix->frame_pose);
    }
    sm_close_stored(stored);
    return matrix;
}

void sm_take_solve_section(sm_context *context, sm_matrix *matrix, const char *recipe) {
    sm_options *solving = sm_options_copy(context, NULL);
    if (solving && sm_read_solve_section(context, solving, recipe)) {
        for (int i = 0; i < SM_POSE_ANGLES; i++) {
            sm_setting angle = sm_setting_of(solving, sm_pose_flags[i]);
            matrix->has_frame_pose |= angle.is_given;
            matrix->frame_pose[i] = sm_number_or(angle, 0);
        }
        sm_note(context,
                "%s: of what stands under [solve], a matrix keeps only the detector's pose; give "
                "the rest to sysmat-solve",
                recipe);
    }
    sm_options_free(solving);
}

sm_matrix *sm_make_matrix(sm_context *context, const sm_options *options, sm_matrix_use use) {
    sm_pool scratch = {0};
    sm_geometry geometry = sm_read_geometry(context, &scratch, options);
    const char *template = sm_option_text(options, "template");
    sm_option_settle(options, "on-the-fly");
    sm_matrix *matrix = NULL;
    const sm_reading reading = sm_reading_of(options);
    if (template && !sm_is_emission_template(template))
        matrix = make_from_scan(context, template, options, geometry, use);
    else if (!template || sm_read_template(context, &scratch, template, &reading, &geometry))
        matrix = sm_matrix_of_geometry(context, geometry, use);
    sm_pool_free(&scratch);
    return matrix;
}

static bool has_same_sizes(const sm_shape *a, const sm_shape *b) {
    return memcmp(a->image, b->image, sizeof a->image) == 0 && a->views == b->views &&
           a->rows == b->rows && a->bins == b->bins && a->is_pet == b->is_pet;
}

/* Makes the scan of a stored matrix again, from its recipe. */
static void rebuild_scan(sm_context *context, sm_matrix *matrix) {
    sm_pool scratch = {0};
    sm_shape stated = matrix->shape;
    sm_options *recipe = sm_options_from_keys(context, matrix->recipe);
    sm_geometry geometry = sm_geometry_of(context, &scratch, recipe);
    /* The maker saw the scan's warnings. */
    bool was_muted = context->is_muted;
    context->is_muted = true;
    if (sm_ok(context) && take_geometry(context, matrix, geometry) &&
        !has_same_sizes(&stated, &matrix->shape))
        sm_bad_input(context, "the file is damaged: its recipe does not give its shape");
    context->is_muted = was_muted;
    if (context->status == SYSMAT_ERROR_USAGE)
        context->status = SYSMAT_ERROR_INPUT;
    matrix->may_fold = true;
    sm_options_free(recipe);
    sm_pool_free(&scratch);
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

/* Flags replace what a stored matrix says of the patient and the scanner's axes. */
static void override_orientation(sm_context *context, sm_matrix *matrix,
                                 const sm_options *options) {
    sm_integer_field position = sm_integer_field_of(options, "patient-position"),
                     axes = sm_integer_field_of(options, "scanner-axes");
    if (!matrix->geometry || (!sm_is_stated(position) && !sm_is_stated(axes)))
        return;
    sm_geometry geometry = *matrix->geometry;
    if (sm_is_stated(position))
        geometry.patient_position = position;
    if (sm_is_stated(axes))
        geometry.scanner_axes = axes;
    sm_take_orientation(&matrix->orientation, position, axes);
    matrix->geometry = sm_keep_geometry(context, &matrix->pool, &geometry);
    matrix->recipe = sm_recipe_of(context, &matrix->pool, &geometry);
}

static sm_matrix *open_recipe(sm_context *context, const char *path, const sm_options *given,
                              sm_matrix_use use) {

    sm_options *options = sm_options_copy(context, given);
    if (options && use.ignores_pose_flags)
        for (int i = 0; i < SM_POSE_ANGLES; i++)
            sm_option_set(context, options, sm_pose_flags[i], NULL);
    sm_matrix *matrix = NULL;
    if (sm_read_recipe(context, options, path)) {
        use.symmetry = sm_setting_of(options, "symmetry");
        matrix = sm_make_matrix(context, options, use);
    }
    if (matrix)
        matrix->name = sm_print(context, &matrix->pool, "%s", path);
    sm_warn_of_unused(context, options, ~0, given);
    sm_options_free(options);
    return matrix;
}

/* Whether an .smx file is the matrix as it is wanted, or has yet to be spread over a support. */
static bool needs_no_import(sm_context *context, const char *path, const sm_support *support) {
    if (!support->name)
        return true;
    sm_matrix *stored = sm_open_smx(context, path);
    bool has_it = stored && stored->support && sm_columns(&stored->shape) == support->pixels &&
                  memcmp(stored->support, support->inside, (size_t)support->pixels) == 0;
    sysmat_matrix_free(stored);
    return has_it;
}

/* Takes over `source`, which is NULL for several parts. */
static sm_matrix *open_weights(sm_context *context, sm_source *source, sm_part_names parts,
                               const sm_options *options, sm_matrix_use use) {
    sm_pool scratch = {0};
    sm_reading reading = sm_reading_of(options);
    sm_import_settings settings = sm_read_import_settings(context, &scratch, options);
    settings.data_file = sm_setting_of(options, "data").text;
    settings.data_array = use.data;
    if (use.may_not_fold)
        settings.symmetry = (sm_setting){0};
    sm_matrix *matrix = NULL;
    if (!source) {
        matrix = sm_import_parts(context, parts, &reading, &settings);
    } else if (source->format == &sm_smx_format &&
               needs_no_import(context, source->path, &settings.support)) {
        matrix = open_stored(context, source->path, &settings);
        sm_source_close(source);
    } else {
        matrix = sm_import_file(context, source, parts.names[0], &settings);
    }
    sm_pool_free(&scratch);
    if (matrix && sm_ok(context) && sm_override_resolution_model(context, matrix, options))
        override_orientation(context, matrix, options);
    return matrix;
}

static sm_matrix *open_one(sm_context *context, sm_part_names parts, const sm_options *options,
                           sm_matrix_use use) {
    const char *text = parts.names[0];
    sm_reading reading = sm_reading_of(options);
    sm_source *source = sm_source_open(context, text, &reading);
    sm_matrix *matrix = NULL;
    if (source && source->format == &sm_recipe_format) {
        matrix = open_recipe(context, source->path, options, use);
        sm_source_close(source);
    } else if (source) {
        matrix = open_weights(context, source, parts, options, use);
    }
    sm_blame(context, text);
    return matrix;
}

sm_matrix *sm_open_matrix(sm_context *context, const char *text, const sm_options *options,
                          sm_matrix_use use) {
    if (!sm_ok(context))
        return NULL;
    sm_pool scratch = {0};
    sm_part_names parts = sm_list_parts(context, &scratch, text);
    sm_matrix *matrix = NULL;
    if (parts.count == 1 && strcmp(parts.names[0], text) != 0)
        sm_option_settle(options, "join");
    if (parts.count == 1)
        matrix = open_one(context, parts, options, use);
    else if (parts.count > 1)
        matrix = open_weights(context, NULL, parts, options, use);
    sm_pool_free(&scratch);
    return sm_matrix_finish(context, matrix);
}
