/* An HDF5 file that is open for as long as its source, with the datasets that have been used. All
 * of these need sm_hdf5_lock. */
#ifndef SYSMAT_IO_HDF5_INPUT_H
#define SYSMAT_IO_HDF5_INPUT_H

#include "io/file/hdf5_access.h"

/* Opens and lists the source's file. */
bool sm_hdf5_open_source(sm_context *context, sm_source *source);

hid_t sm_hdf5_file_of(const sm_source *source);

/* The dataset of an item that holds numbers, which the source keeps; NULL on failure. */
const sm_dataset *sm_hdf5_item(sm_context *context, const sm_source *source, const sm_item *item);

/* All of a short dataset in double, which is read once and kept likewise; NULL if `item` is. */
const sm_array *sm_hdf5_values(sm_context *context, const sm_source *source, const sm_item *item);

/* A place where a reader keeps what it has worked out about a dataset, until the source is closed.
 */
typedef struct {
    sm_pool *pool;
    void *kept; /* NULL at first */
} sm_hdf5_memo;
sm_hdf5_memo *sm_hdf5_memo_of(sm_context *context, const sm_source *source, const sm_item *item);

/* Reads a window of an item. */
bool sm_hdf5_read_window(sm_context *context, const sm_dataset *dataset, sm_window window,
                         bool is_precise, sm_array *array);

/* Refuses a dataset that is larger than its file could hold, before all of it is read. */
bool sm_hdf5_check_size(sm_context *context, const sm_dataset *dataset);

#endif
