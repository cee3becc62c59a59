/* One slice as a grey PNG of 8 or 16 bits, with its window and its pixel's size. */
#ifndef SYSMAT_IO_ARRAYS_PNG_CODES_H
#define SYSMAT_IO_ARRAYS_PNG_CODES_H

#include "io/file/format.h"

bool sm_write_png_codes(sm_context *context, sm_output *output, const sm_array *slice);

#endif
