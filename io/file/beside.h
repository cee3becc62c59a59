/* Finds a file that belongs to another. */
#ifndef SYSMAT_IO_FILE_BESIDE_H
#define SYSMAT_IO_FILE_BESIDE_H

#include "sysmat/base/print.h"

/* The file beside `path` whose name is `name` in any letter case; or NULL. */
const char *sm_find_beside(sm_context *context, sm_pool *pool, const char *path, const char *name);

/* The file that the header at `path` calls `name`. If there is none of that name, one that differs
 * in letter case serves, as it would have where the header was written. */
const char *sm_named_file(sm_context *context, sm_pool *pool, const char *path, const char *name);

#endif
