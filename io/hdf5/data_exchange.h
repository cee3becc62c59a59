/* Data Exchange: exchange/data, with data_white, data_dark and theta beside it. */
#ifndef SYSMAT_IO_HDF5_DATA_EXCHANGE_H
#define SYSMAT_IO_HDF5_DATA_EXCHANGE_H

#include "io/hdf5/fields.h"

void sm_read_data_exchange(sm_hdf5_scan scan, sm_array *array);

/* It needs no projections. Lists go into `pool`. */
void sm_describe_data_exchange(const sm_hdf5_scan *scan, sm_pool *pool, sm_scan_facts *facts);

#endif
