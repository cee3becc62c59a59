#ifndef SYSMAT_IO_ARRAYS_TIFF_H
#define SYSMAT_IO_ARRAYS_TIFF_H

#include "io/file/format.h"

/* The source's window of a stack of `shape`, which has one file for each frame. */
bool sm_read_tiff_frames(sm_context *context, const sm_source *source, const char *const *paths,
                         const int64_t *shape, sm_array *array);

#endif
