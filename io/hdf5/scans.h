/* Datasets with what stands beside them: Data Exchange and NXtomo scans, and plain arrays. */
#ifndef SYSMAT_IO_HDF5_SCANS_H
#define SYSMAT_IO_HDF5_SCANS_H

#include "io/file/hdf5_access.h"

/* Prefers the dataset that holds the projections of the file's one scan, or of the one in the group
 * that the source names. */
void sm_hdf5_find_scan(sm_source *source);

bool sm_hdf5_read_item(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array);

/* As sm_format's `describe`. It needs no frames. */
void sm_hdf5_describe_scan(sm_context *context, sm_source *source, sm_scan_facts *facts);

#endif
