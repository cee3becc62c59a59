/* The patient, the study, and what the values mean: from a file into an array, and back. */
#ifndef SYSMAT_IO_DICOM_STUDY_H
#define SYSMAT_IO_DICOM_STUDY_H

#include "io/dicom/attributes.h"
#include "sysmat/base/array.h"

/* Fills the array's `study`, its isotope, and the unit and corrections of its `meaning`. */
void sm_read_study(sm_dicom_set set, sm_array *array);

/* Writes those for a file of that modality, with empty values for what is required and unknown. */
void sm_write_study(sm_dicom_set set, const sm_array *image, sm_modality modality);

/* Seconds since 1970 by the scanner's clock; NaN unless both attributes are there. */
double sm_dicom_moment(sm_dicom_set set, sm_tag date, sm_tag time);
void sm_dicom_put_moment(sm_dicom_set set, sm_tag date, sm_tag time, double seconds);

#endif
