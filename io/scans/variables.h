/* Scans whose file has no layout of its own, and is known by the names in it. */
#ifndef SYSMAT_IO_SCANS_VARIABLES_H
#define SYSMAT_IO_SCANS_VARIABLES_H

#include "io/file/format.h"

/* What the format knows of a scan or, failing that, what the names of its variables say, as in the
 * Helsinki MAT-files. `facts->kind` stays NULL for a file that is no scan. */
bool sm_describe_scan(sm_context *context, sm_source *source, sm_scan_facts *facts);

#endif
