/* Writes one array as one file. Errors here do not name the file. */
#ifndef SYSMAT_IO_ARRAY_FILE_H
#define SYSMAT_IO_ARRAY_FILE_H

#include "io/file/format.h"

/* Safe from several threads, if the format can hold codes. */
bool sm_write_array_file(sm_context *context, const sm_format *format, const sm_array *array,
                         const char *path);

#endif
