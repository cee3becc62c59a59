/* Gzipped files of any format. */
#ifndef SYSMAT_IO_FILE_GZIP_H
#define SYSMAT_IO_FILE_GZIP_H

#include "io/file/format.h"

/* Unpacks the source's file into the folder for temporary files, and points the source at that. */
bool sm_unpack_source(sm_context *context, sm_source *source);

#endif
