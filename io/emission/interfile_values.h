/* The values that an Interfile header describes. */
#ifndef SYSMAT_IO_EMISSION_INTERFILE_VALUES_H
#define SYSMAT_IO_EMISSION_INTERFILE_VALUES_H

#include "io/emission/interfile_header.h"
#include "sysmat/base/array.h"

/* Reads and scales them, and names the keys that would have changed them and are not used. */
bool sm_read_interfile_values(sm_context *context, sm_interfile *header, int rank,
                              const int64_t *shape, bool is_precise, sm_array *array);

/* The byte at which they begin. */
int64_t sm_interfile_data_offset(sm_context *context, const sm_interfile *header);

#endif
