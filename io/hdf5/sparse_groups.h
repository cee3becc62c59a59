/* A group is a sparse matrix if it has SciPy's arrays (data, with indptr and indices or with row
 * and col) or MATLAB's (data, jc and ir). anndata, h5sparse and 10x all store SciPy's. */
#ifndef SYSMAT_IO_HDF5_SPARSE_GROUPS_H
#define SYSMAT_IO_HDF5_SPARSE_GROUPS_H

#include "io/file/hdf5_matrices.h"

/* Lists the group as an item if it is such a matrix. `path` ends in a slash, or is empty for the
 * root. Needs the lock. */
void sm_hdf5_list_sparse(sm_context *context, sm_source *source, hid_t group, const char *path);

/* Plays such an item, whose `group` is open. It takes the lock itself. */
bool sm_hdf5_play_group(sm_context *context, const sm_source *source, const sm_item *item,
                        hid_t group, sm_collector *collector);

#endif
