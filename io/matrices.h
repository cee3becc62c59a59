/* Matrices in files of any format. */
#ifndef SYSMAT_IO_MATRICES_H
#define SYSMAT_IO_MATRICES_H

#include "io/formats.h"
#include "io/parts.h"
#include "io/smx/smx.h"

/* Another program's matrix, which `text` names. Takes over `source`, which may be NULL. */
sm_matrix *sm_import_file(sm_context *context, sm_source *source, const char *text,
                          const sm_import_settings *settings);
/* The same for two or more files, which are joined. */
sm_matrix *sm_import_parts(sm_context *context, sm_part_names parts, const sm_reading *reading,
                           const sm_import_settings *settings);

/* Collective. */
bool sm_write_matrix(sm_context *context, const sm_matrix *matrix, const char *path,
                     const sm_storage_settings *storage);

#endif
