/* What an NXtomo file says of its geometry. Where NeXus leaves a field's meaning open, it is taken
 * as the ESRF's tomoscan and Nabu take it. */
#ifndef SYSMAT_IO_HDF5_NXTOMO_FACTS_H
#define SYSMAT_IO_HDF5_NXTOMO_FACTS_H

#include "io/hdf5/fields.h"

/* It needs no frames. Lists and texts go into `pool`. */
void sm_describe_nxtomo(const sm_hdf5_scan *scan, sm_pool *pool, sm_scan_facts *facts);

#endif
