/* Folders of numbered TIFF files. */
#ifndef SYSMAT_IO_ARRAYS_FOLDER_H
#define SYSMAT_IO_ARRAYS_FOLDER_H

#include "io/file/format.h"

typedef struct {
    char **names;
    int64_t count;
} sm_folder;

/* In the order of the numbers in their names, which may have a sign and decimals. */
sm_folder sm_read_folder(sm_context *context, sm_pool *pool, const char *path);

/* Files form a series if their names agree in all but their numbers. */
sm_label sm_series_of(const char *name);

/* An sm_format's `describe`: tells the projections from the flats and darks by their names. Those
 * may also lie in folders of their own, inside this one or beside it. */
bool sm_describe_folder(sm_context *context, sm_source *source, sm_scan_facts *facts);

#endif
