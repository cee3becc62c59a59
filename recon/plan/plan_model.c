#include "recon/plan/plan_model.h"

#include "io/dicom/dicom.h"
#include "io/emission/interfile.h"
#include "recon/geometry/crystals.h"
#include "recon/geometry/event_scanner.h"
#include "recon/geometry/geometry_from_file.h"
#include "recon/geometry/geometry_tables.h"
#include "recon/geometry/interfile_template.h"
#include "recon/geometry/scan_vectors.h"
#include "recon/options/settings.h"
#include "recon/plan/fourier_choice.h"
#include "recon/plan/plan_method.h"
#include "recon/system/matrices.h"
#include "sysmat/matrix/agreement.h"

#include <string.h>

/* The data's file or array, which the input takes over later. NULL in list mode. */
static sm_stored_array *open_data(sm_context *context, const sm_plan *plan, bool has_matrix) {
    if (plan->job.data)
        return sm_open_stored_array(context, plan->job.data);
    const char *text = sm_option_text(plan->options, "data");
    sm_reading reading = sm_reading_of(plan->options);
    reading.needs_every_frame = !has_matrix && !sm_given(plan->options, "angles");
    return text ? sm_open_stored_file(context, text, reading) : NULL;
}

/* Once the method is known. */
static void take_preparation_settings(sm_plan *plan) {
    sm_preparation_settings *settings = &plan->inputs.route.settings;
    *settings = sm_preparation_settings_of(plan->options);
    settings->is_scan = plan->is_scan;
    settings->may_be_series = true;
    settings->views_per_volume = sm_setting_of(plan->options, "views-per-volume");
    settings->turn_per_volume = sm_setting_of(plan->options, "turn-per-volume");
    settings->may_be_quick = plan->is_scan || !plan->method->iterate;
}

/* A direct method and list mode read no weights, so a geometry need not be folded for them. */
static sm_matrix_use matrix_use(const sm_plan *plan) {
    sm_matrix_use use = sm_matrix_use_of(plan->options);
    use.needs_no_weights |= !plan->method->iterate || sm_given(plan->options, "events");
    use.needs_no_weights |= plan->job.only_prepares;
    use.ignores_pose_flags = true;
    use.data = plan->job.data;
    return use;
}

static bool adopt_matrix(sm_plan *plan, const sm_matrix *matrix) {
    if (matrix)
        memcpy(&plan->matrix, matrix, sizeof *matrix);
    return matrix != NULL;
}

/* The lengths of a PET or SPECT header, or of a preset, are mm whatever --unit says. */
static bool settle_unit(sm_context *context, sm_plan *plan) {
    const sm_input *data = plan->inputs.of[SM_DATA];
    if (!sm_ok(context) || plan->presentation.millimetres == 1)
        return sm_ok(context);
    if (!plan->matrix.is_in_mm &&
        !(data && sm_header_shows_mm(&data->stored->outline, &plan->matrix)))
        return true;
    sm_warn(context,
            "--unit %s is ignored: this scanner's lengths are in mm, and so are those of the flags",
            sm_option_text(plan->options, "unit"));
    plan->presentation.millimetres = 1;
    return sm_option_set(context, plan->options, "unit", NULL);
}

/* ---- With a matrix ---- */

static bool is_pose_flag(const char *name) {
    return strncmp(name, "detector-", strlen("detector-")) == 0;
}

static void refuse_geometry_flags(sm_context *context, const sm_options *options,
                                  const char *matrix) {
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++)
        if (at->group & SM_FOR_RECIPE && !(at->group & SM_FOR_IMPORT) && !is_pose_flag(at->name) &&
            sm_given(options, at->name))
            sm_bad_usage(context,
                         "--%s cannot go with --matrix %s, which has its geometry; leave one of "
                         "them out, or make the matrix anew with sysmat-gen",
                         at->name, matrix);
}

static bool plan_with_matrix(sm_context *context, sm_plan *plan) {
    const sm_options *options = plan->options;
    if (!sm_plan_method(context, plan, NULL))
        return false;
    take_preparation_settings(plan);
    /* Beside a matrix that the caller has made, these are the flags that it was made with. */
    const sm_number_field pose[] = {sm_number_field_of(options, "detector-roll"),
                                    sm_number_field_of(options, "detector-tilt"),
                                    sm_number_field_of(options, "detector-yaw")};
    if (!plan->job.matrix) {
        const char *source = sm_option_text(options, "matrix");
        if (!sm_ends_with(source, ".ini"))
            refuse_geometry_flags(context, options, source);
        plan->own_matrix = sm_open_matrix(context, source, options, matrix_use(plan));
    }
    if (!adopt_matrix(plan, plan->job.matrix ? plan->job.matrix : plan->own_matrix))
        return false;
    if (plan->is_scan)
        plan->matrix.header_rule = SM_WARNS_OF_OTHER_HEADER;
    plan->inputs.of[SM_DATA] =
        sm_open_data(context, open_data(context, plan, true), plan->job.matrix ? NULL : pose,
                     &plan->matrix, &plan->inputs.route);
    return settle_unit(context, plan);
}

/* ---- Straight from PET or SPECT data ---- */

static bool has_emission_header(const sm_stored_array *data) {
    const sm_format *format = data && data->source ? data->source->format : NULL;
    return format == &sm_interfile_format || format == &sm_dicom_format;
}

static bool is_emission(const sm_options *options, const sm_geometry *geometry,
                        const sm_stored_array *data) {
    if (!data || sm_is_stated(geometry->scanner) || sm_is_stated(geometry->crystals))
        return true;
    if (sm_is_stated(geometry->kind))
        return geometry->kind.value == SM_PET || geometry->kind.value == SM_SPECT;
    const char *template = sm_setting_of(options, "template").text;
    return template ? sm_is_emission_template(template) : has_emission_header(data);
}

static bool takes_own_header(const sm_options *options, const sm_geometry *geometry,
                             const sm_stored_array *data) {
    return has_emission_header(data) && !sm_given(options, "template") &&
           !sm_is_stated(geometry->scanner) && !sm_is_stated(geometry->crystals);
}

/* A header's geometry is that of all of its data, unless flags state what a cut leaves. */
static void refuse_cuts(sm_context *context, const sm_options *options, const char *header) {
    static const char *const cuts[][2] = {
        {"take-views", "views"}, {"take-bins", "bins"}, {"downsample", "bins"}};
    for (int i = 0; i < SM_COUNT(cuts); i++) {
        const char *text = sm_setting_of(options, cuts[i][0]).text;
        bool keeps_all = !text || strcmp(text, ":") == 0 || strcmp(text, "1") == 0;
        if (!keeps_all && !sm_given(options, cuts[i][1]) && !sm_given(options, "angles"))
            sm_bad_usage(context,
                         "--%s does not cut the geometry that the header %s gives; leave it out, "
                         "or state the geometry of what is left, with --%s and the like",
                         cuts[i][0], header, cuts[i][1]);
    }
}

/* The header of the data, or of the events, says what the scanner is where the flags do not. */
static void take_scanner(sm_context *context, sm_plan *plan, const sm_stored_array *data,
                         sm_geometry *geometry) {
    if (!data) {
        sm_take_scanner_of_events(context, &plan->pool, plan->options, geometry);
        return;
    }
    const char *template = sm_option_text(plan->options, "template");
    if (takes_own_header(plan->options, geometry, data))
        template = data->name;
    const sm_reading reading = sm_reading_of(plan->options);
    if (template)
        sm_read_template(context, &plan->pool, template, &reading, geometry);
}

static bool plan_emission(sm_context *context, sm_plan *plan, sm_geometry geometry,
                          sm_stored_array *data) {
    for (int i = 0; i < SM_POSE_ANGLES; i++)
        sm_reset_field(&geometry.detector_pose[i]);
    bool has_own_header = takes_own_header(plan->options, &geometry, data);
    take_scanner(context, plan, data, &geometry);
    if (has_own_header && sm_ok(context))
        refuse_cuts(context, plan->options, data->name);
    if (sm_ok(context))
        sm_plan_method(context, plan, "osem");
    /* A header that claims more than its file holds is refused before its geometry is built. */
    if (sm_ok(context) && has_emission_header(data))
        sm_probe_stored(context, data);
    if (sm_ok(context))
        plan->own_matrix = sm_matrix_of_geometry(context, geometry, matrix_use(plan));
    if (!adopt_matrix(plan, plan->own_matrix)) {
        sm_close_stored(data);
        return false;
    }
    if (has_own_header)
        plan->matrix.header_rule = SM_OVERRIDES_HEADER;
    take_preparation_settings(plan);
    plan->inputs.of[SM_DATA] =
        sm_open_data(context, data, NULL, &plan->matrix, &plan->inputs.route);
    return settle_unit(context, plan);
}

/* ---- Straight from a CT scan ---- */

static bool suits_filtering(sm_context *context, const sm_plan *plan, sm_geometry geometry,
                            sm_stored_array *data) {
    const sm_preparation_settings settings = sm_preparation_settings_of(plan->options);
    sm_offer_word(context, &geometry.kind, data->facts.geometry, SM_FROM_FILE);
    return data->outline.rank != 4 && sm_check_projections(context, data) &&
           sm_vectors_suit_filtering(context, data, &settings, &geometry);
}

static const char *usual_method(sm_context *context, const sm_plan *plan,
                                const sm_geometry *geometry, sm_stored_array *data) {
    const sm_scan_facts *facts = &data->facts;
    if (sm_is_stated(geometry->vectors) && !suits_filtering(context, plan, *geometry, data))
        return "sart";
    if (sm_is_stated(geometry->helix))
        return "sart";
    if (sm_is_stated(geometry->kind))
        return geometry->kind.value == SM_CONE ? "fdk" : "fbp";
    return facts->geometry && strcmp(facts->geometry, "cone") == 0 ? "fdk" : "fbp";
}

static bool make_scan_matrix(sm_context *context, sm_plan *plan, sm_geometry geometry,
                             sm_stored_array *data, sm_calibration *calibration) {
    if (sm_given(plan->options, "template"))
        return sm_bad_usage(
            context,
            "give a CT scan's file as --data; or make a matrix of it with sysmat-gen --template");
    if (!sm_describe_stored(context, data, true) ||
        !sm_plan_method(context, plan, usual_method(context, plan, &geometry, data)))
        return false;
    take_preparation_settings(plan);
    bool has_length = data->facts.bin_width > 0 || sm_is_stated(geometry.bin_width) ||
                      sm_is_stated(geometry.pixel) || sm_is_stated(geometry.vectors);
    if (!has_length && !sm_given(plan->options, "unit"))
        plan->presentation.millimetres = 0;
    sm_scan_use use = {.reads_data = true, .iterates = plan->method->iterate != NULL};
    if (!sm_geometry_from_file(context, data, &plan->inputs.route.settings, use, &geometry,
                               calibration))
        return false;
    sm_choose_fourier(context, plan, &geometry);
    plan->own_matrix = sm_matrix_of_geometry(context, geometry, matrix_use(plan));
    if (plan->own_matrix)
        plan->own_matrix->name = "the scan's geometry";
    return adopt_matrix(plan, plan->own_matrix);
}

static bool plan_scan(sm_context *context, sm_plan *plan, sm_geometry geometry,
                      sm_stored_array *data) {
    sm_calibration calibration = {0};
    if (!make_scan_matrix(context, plan, geometry, data, &calibration)) {
        sm_close_stored(data);
        return false;
    }
    plan->inputs.route.preparation = calibration.preparation;
    plan->inputs.of[SM_DATA] = sm_open_prepared_data(context, data, calibration.frames,
                                                     &plan->matrix, &plan->inputs.route);
    return sm_ok(context);
}

bool sm_plan_model(sm_context *context, sm_plan *plan) {
    if (plan->job.matrix || sm_given(plan->options, "matrix"))
        return plan_with_matrix(context, plan);
    sm_geometry geometry = sm_read_geometry(context, &plan->pool, plan->options);
    sm_stored_array *data = open_data(context, plan, false);
    if (!sm_ok(context)) {
        sm_close_stored(data);
        return false;
    }
    if (is_emission(plan->options, &geometry, data))
        return plan_emission(context, plan, geometry, data);
    return plan_scan(context, plan, geometry, data);
}
