/* Where an Interfile image lies, and how the patient lay. */
#ifndef SYSMAT_IO_EMISSION_INTERFILE_PLACE_H
#define SYSMAT_IO_EMISSION_INTERFILE_PLACE_H

#include "io/emission/interfile_header.h"
#include "sysmat/base/array.h"
#include "sysmat/base/turning.h"

sm_patient_position sm_interfile_position(sm_context *context, const sm_interfile *header);
/* Nothing, if it is unstated. */
void sm_append_interfile_position(sm_context *context, sm_text *text, sm_patient_position position);

/* Whether CASToR wrote it, whose keys do not all mean what STIR's do. */
bool sm_interfile_is_castor(const sm_interfile *header);

/* Gives an image that has been read its geometry. One of ours also gets its first order back. */
bool sm_read_interfile_place(sm_context *context, const sm_interfile *header, sm_array *image);

/* An image as STIR's keys can state it: turned so that its axes are those of a matrix. */
typedef struct {
    sm_turning turning;
    int64_t sizes[3];
    sm_image_geometry geometry;
} sm_stir_image;

sm_stir_image sm_as_stir_image(const sm_image_geometry *geometry, const int64_t *sizes);
/* Its 'first pixel offset (mm)'. */
double sm_first_pixel_offset(const sm_stir_image *image, int axis);

#endif
