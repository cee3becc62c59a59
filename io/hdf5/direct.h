/* HDF5 reads, unpacks and converts on one thread. For the layouts in which scans usually come,
 * this does that work in threads, and leaves the library only to find the bytes. */
#ifndef SYSMAT_IO_HDF5_DIRECT_H
#define SYSMAT_IO_HDF5_DIRECT_H

#include "io/file/hdf5_access.h"

/* NULL unless the dataset has two or three axes of plain numbers, and is contiguous, in chunks of
 * whole lines, or in chunks of one filter of hdf5_filters.h, which may be shuffled. Call it under
 * the lock. */
sm_hdf5_layout *sm_hdf5_find_layout(sm_context *context, sm_pool *pool, const sm_dataset *dataset);

/* Reads a box as sm_hdf5_read_box does, and in threads if the dataset has a layout. Call it under
 * the lock, which other threads may get meanwhile. */
bool sm_hdf5_read_floats(sm_context *context, const sm_dataset *dataset, const int64_t *first,
                         const int64_t *sizes, float *values);

#endif
