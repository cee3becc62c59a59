/* Writes an image as CT, PET or NM. These are the functions of sm_format. */
#ifndef SYSMAT_IO_DICOM_WRITE_H
#define SYSMAT_IO_DICOM_WRITE_H

#include "io/file/format.h"

bool sm_check_dicom_shape(sm_context *context, const char *path, const sm_array *image);
/* One slice; or an NM volume, whose slices are then the frames of one file. */
bool sm_write_dicom(sm_context *context, sm_output *output, const char *path,
                    const sm_array *image);
const void *sm_plan_dicom_series(sm_context *context, sm_pool *pool, const sm_array *image);
bool sm_write_dicom_slice(sm_context *context, sm_output *output, const void *plan, int64_t slice);

#endif
