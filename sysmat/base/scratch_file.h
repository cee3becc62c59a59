/* A file with no name, in the folder that TMPDIR names, for what does not fit in memory. */
#ifndef SYSMAT_BASE_SCRATCH_FILE_H
#define SYSMAT_BASE_SCRATCH_FILE_H

#include "sysmat/base/pool.h"

/* Returns a descriptor; or -1 unless there is room for so many bytes. */
int sm_open_scratch_file(double bytes);
bool sm_write_scratch(int descriptor, size_t offset, const void *bytes, size_t count);
/* Safe from several threads. */
bool sm_read_scratch(sm_context *context, int descriptor, size_t offset, void *bytes, size_t count);

#endif
