#include "recon/input/patient.h"

#include "io/emission/interfile_place.h"
#include "recon/options/settings.h"

static sm_patient_position position_of(const sm_input *input) {
    return input ? input->stored->outline.geometry.orientation.position : SM_UNSTATED_POSITION;
}

static sm_patient_position position_of_events(sm_context *context, const char *path) {
    if (!path || !sm_is_interfile(path))
        return SM_UNSTATED_POSITION;
    sm_interfile header;
    sm_patient_position position = SM_UNSTATED_POSITION;
    if (sm_read_interfile(context, &header, path))
        position = sm_interfile_position(context, &header);
    sm_pool_free(&header.pool);
    sm_blame(context, path);
    return position;
}

static void take_position(sm_context *context, sm_matrix *matrix, sm_patient_position position,
                          const char *source) {
    matrix->orientation.position = position;
    if (position > SM_HFS)
        sm_note(context, "the patient lay %s, as %s says; --patient-position overrides that",
                sm_position_words[position], source);
}

void sm_settle_patient(sm_context *context, sm_matrix *matrix, const sm_options *options,
                       const sm_input *data) {
    if (!matrix->scan || !sm_ok(context))
        return;
    sm_integer_field position = sm_integer_field_of(options, "patient-position");
    sm_take_orientation(&matrix->orientation, position,
                        sm_integer_field_of(options, "scanner-axes"));
    if (sm_is_stated(position))
        return;
    const char *source = data ? data->stored->name : sm_setting_of(options, "events").text;
    sm_patient_position stated = data ? position_of(data) : position_of_events(context, source);
    if (stated != SM_UNSTATED_POSITION)
        take_position(context, matrix, stated, source);
    else
        take_position(context, matrix, matrix->orientation.position, matrix->name);
}

void sm_adopt_position(sm_context *context, sm_matrix *matrix, const sm_input *image) {
    bool has_patient = matrix->shape.is_pet || sm_scan_is_spect(matrix->scan);
    if (image && has_patient && matrix->orientation.position == SM_UNSTATED_POSITION)
        take_position(context, matrix, position_of(image), image->stored->name);
}
