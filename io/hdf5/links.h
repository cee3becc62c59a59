/* The links of an HDF5 file: to its own groups, and to other files. */
#ifndef SYSMAT_IO_HDF5_LINKS_H
#define SYSMAT_IO_HDF5_LINKS_H

#include "io/file/hdf5_access.h"

/* Lists every dataset under each of its names. A link that leads nowhere is listed as lost. */
bool sm_hdf5_list(sm_context *context, sm_source *source, hid_t file);

/* Fails if a virtual dataset has a source that is missing, which HDF5 would read as zeros. */
bool sm_hdf5_check_sources(sm_context *context, hid_t dataset);

/* Adds to `stamp` the file that holds each listed dataset, and the sources of the virtual ones. */
uint64_t sm_hdf5_stamp(sm_context *context, const sm_source *source, hid_t file, uint64_t stamp);

#endif
