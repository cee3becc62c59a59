/* Grey PNG images, as the numbers that they store. */
#ifndef SYSMAT_IO_ARRAYS_PNG_READ_H
#define SYSMAT_IO_ARRAYS_PNG_READ_H

#include "io/file/format.h"

#include <png.h>

bool sm_read_png(sm_context *context, const sm_source *source, const sm_item *item,
                 sm_array *array);

/* libpng's handlers of errors and warnings, which print nothing. */
void sm_png_fail(png_structp png, const char *message);
void sm_png_ignore(png_structp png, const char *message);

#endif
