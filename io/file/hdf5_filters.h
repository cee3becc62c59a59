/* Unpacks the chunks of HDF5's compression filters: gzip, lzf, blosc, bitshuffle, LZ4 and zstd.
 * HDF5 itself has only the first, and would need a plugin for each of the others. */
#ifndef SYSMAT_IO_HDF5_FILTERS_H
#define SYSMAT_IO_HDF5_FILTERS_H

#include "sysmat/base/context.h"

#include <hdf5.h>

enum { SM_MOST_FILTER_SETTINGS = 5 };

typedef struct {
    H5Z_filter_t id;
    unsigned settings[SM_MOST_FILTER_SETTINGS]; /* HDF5's "client data"; 0 for those it lacks */
} sm_hdf5_filter;

/* One of a dataset's filters, in the order in which they were applied. Call it under HDF5's lock.
 */
sm_hdf5_filter sm_hdf5_filter_at(hid_t creation, int index);

bool sm_hdf5_can_unpack(const sm_hdf5_filter *filter);

/* Returns how many bytes it wrote to `plain`; 0 if the chunk is damaged or needs more room.
 * It needs no lock. */
size_t sm_hdf5_unpack(const sm_hdf5_filter *filter, const void *packed, size_t count, void *plain,
                      size_t room);

/* Gives HDF5 a reader for each of a dataset's filters that it lacks. Call it under HDF5's lock. */
void sm_hdf5_provide_filters(hid_t creation);

/* Fails, naming the filter, if a dataset has one that HDF5 cannot read. */
void sm_hdf5_refuse_missing_filter(sm_context *context, hid_t dataset);

#endif
