/* Writes a TIFF stack whose values lie in one piece, which libtiff cannot be made to do. */
#ifndef SYSMAT_IO_ARRAYS_TIFF_WRITE_H
#define SYSMAT_IO_ARRAYS_TIFF_WRITE_H

#include "io/file/format.h"

int64_t sm_lay_out_tiff(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array);

#endif
