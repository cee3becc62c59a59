/* NXtomo, and other NeXus files that have an image_key beside their frames. */
#ifndef SYSMAT_IO_HDF5_NXTOMO_H
#define SYSMAT_IO_HDF5_NXTOMO_H

#include "io/hdf5/image_keys.h"

/* The angles of the projections, in `pool`; or NULL. */
double *sm_nxtomo_angles(const sm_hdf5_scan *scan, const sm_image_keys *keys, sm_pool *pool,
                         int64_t *count, bool *has_unit);

/* The projections, with their flats, darks and angles; or the frames that the reading wants. */
void sm_read_nxtomo(sm_hdf5_scan scan, sm_array *array);

#endif
