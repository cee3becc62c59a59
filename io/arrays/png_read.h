/* Grey PNG images, as the numbers that they store. */
#ifndef SYSMAT_IO_ARRAYS_PNG_READ_H
#define SYSMAT_IO_ARRAYS_PNG_READ_H

#include "io/file/format.h"

bool sm_read_png(sm_context *context, const sm_source *source, const sm_item *item,
                 sm_array *array);

#endif
