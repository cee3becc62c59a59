#include "recon/input/patient.h"

#include "io/emission/interfile_place.h"
#include "recon/options/settings.h"

#include <string.h>

static sm_patient_position position_of(const sm_array *outline) {
    if (outline->geometry.orientation.position != SM_UNSTATED_POSITION)
        return outline->geometry.orientation.position;
    return outline->study.position;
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

bool sm_has_patient(const sm_matrix *matrix) {
    return matrix->shape.is_pet || sm_scan_is_spect(matrix->scan);
}

void sm_take_isocenter(sm_context *context, sm_matrix *matrix, const sm_options *options) {
    const sm_triple_field stated = sm_triple_field_of(options, "isocenter");
    if (!sm_is_stated(stated) || !sm_has_patient(matrix))
        return;
    if (sm_value(stated).count != 3)
        sm_bad_usage(context, "--isocenter takes three numbers, as in 0x-150x-820.5");
    memcpy(matrix->orientation.isocenter, stated.value.values, sizeof stated.value.values);
}

/* DICOM's projections are placed in the patient already, so a position could only mirror them. */
static void take_dicom_patient(sm_context *context, sm_matrix *matrix, const sm_array *data,
                               sm_patient_position flagged) {
    matrix->study = data->study;
    matrix->orientation = data->geometry.orientation;
    if (flagged > SM_HFS && flagged != data->study.position)
        sm_warn(context, "--patient-position is ignored, as %s counts its angles about the patient",
                data->name);
}

void sm_settle_patient(sm_context *context, sm_matrix *matrix, const sm_options *options,
                       const sm_input *data) {
    if (!matrix->scan || !sm_ok(context))
        return;
    sm_integer_field position = sm_integer_field_of(options, "patient-position");
    sm_take_orientation(&matrix->orientation, position,
                        sm_integer_field_of(options, "scanner-axes"));
    const sm_array *outline = data ? &data->stored->outline : NULL;
    const bool is_dicom = outline && outline->study.is_stated && outline->camera.is_stated;
    if (is_dicom)
        take_dicom_patient(context, matrix, outline,
                           sm_is_stated(position) ? matrix->orientation.position : SM_HFS);
    if (outline)
        matrix->photon_energy = outline->acquisition.photon_energy;
    sm_take_isocenter(context, matrix, options);
    if (sm_is_stated(position) || is_dicom)
        return;
    const char *source = outline ? outline->name : sm_setting_of(options, "events").text;
    sm_patient_position stated =
        outline ? position_of(outline) : position_of_events(context, source);
    if (stated != SM_UNSTATED_POSITION)
        take_position(context, matrix, stated, source);
    else
        take_position(context, matrix, matrix->orientation.position, matrix->name);
}

static bool differ(uint64_t one, uint64_t other) {
    return one != 0 && other != 0 && one != other;
}

static void adopt_study(sm_context *context, sm_study *own, const sm_array *image) {
    const sm_study *other = &image->study;
    if (!own->is_stated) {
        *own = *other;
        own->modality = SM_UNSTATED_MODALITY;
        own->is_hounsfield = false;
    } else if (differ(own->patient_hash, other->patient_hash)) {
        sm_warn(context, "%s has another patient's ID than the data", image->name);
    } else if (differ(own->frame_hash, other->frame_hash)) {
        sm_warn(context,
                "%s has another frame of reference than the data, so its position may not be "
                "theirs; check that they lie on one another",
                image->name);
    }
}

/* Views beside a DICOM image may well have been DICOM too, and nothing in them tells. */
static void warn_of_angles(sm_context *context, const sm_matrix *matrix, const sm_array *image) {
    const sm_patient_position position = matrix->orientation.position;
    if (sm_scan_is_spect(matrix->scan) && image->study.is_stated && position > SM_HFS)
        sm_warn(context,
                "the views' angles and rows are taken as the scanner's, with the patient lying %s. "
                "DICOM counts them about the patient, so views that were copied from it come out "
                "turned; give --patient-position HFS for those, and %s for the scanner's",
                sm_position_words[position], sm_position_words[position]);
}

void sm_adopt_position(sm_context *context, sm_matrix *matrix, const sm_input *image) {
    if (!image || !sm_has_patient(matrix))
        return;
    if (matrix->orientation.position == SM_UNSTATED_POSITION) {
        take_position(context, matrix, position_of(&image->stored->outline), image->stored->name);
        warn_of_angles(context, matrix, &image->stored->outline);
    }
    adopt_study(context, &matrix->study, &image->stored->outline);
}
