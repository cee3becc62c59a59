/* A SPECT camera's projections in an NM file, of any number of heads and energy windows. */
#ifndef SYSMAT_IO_DICOM_PROJECTIONS_H
#define SYSMAT_IO_DICOM_PROJECTIONS_H

#include "io/dicom/attributes.h"
#include "io/file/format.h"

bool sm_holds_projections(sm_dicom_set set);

/* The photopeak's [view, row, bin]. DICOM counts its angles about the patient, so they are given
 * as for one who lay head first and supine, however this one did. */
bool sm_read_projection_file(sm_context *context, const sm_source *source, const char *path,
                             sm_array *array);

#endif
