/* Interfile as STIR writes it: a text header, and the values in a file beside it. */
#ifndef SYSMAT_IO_INTERFILE_H
#define SYSMAT_IO_INTERFILE_H

#include "io/emission/interfile_header.h"
#include "io/file/format.h"

extern const sm_format sm_interfile_format;

/* The values' file that a header names; else NULL. */
const char *sm_interfile_data_path(sm_pool *pool, const char *path);

/* A header names its values' file, so that name must read back as it was written. */
bool sm_check_interfile_name(sm_context *context, const char *path);
bool sm_check_interfile_shape(sm_context *context, const char *path, const sm_array *array);
bool sm_write_interfile(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array);

#endif
