/* Matrices in the formats that are built on HDF5, read a piece at a time. */
#ifndef SYSMAT_IO_HDF5_MATRICES_H
#define SYSMAT_IO_HDF5_MATRICES_H

#include "io/file/hdf5_access.h"

/* Whether it holds pairs named as h5py, MATLAB or Octave name complex numbers. Needs the lock. */
bool sm_hdf5_is_complex(hid_t dataset);

/* The rest must be called without the lock, as they report progress. */

/* MATLAB's arrays have their axes `reversed`. */
bool sm_hdf5_stream(sm_context *context, const sm_dataset *dataset, bool is_reversed,
                    sm_value_sink *sink);

typedef enum { SM_BY_ROWS, SM_BY_COLUMNS, SM_BY_ENTRIES } sm_sparse_layout;

/* The datasets of a group that holds a sparse matrix. */
typedef struct {
    const char *outer; /* where each row or column starts; or the row of each entry */
    const char *inner; /* the other index of each entry */
    sm_sparse_layout layout;
} sm_sparse_members;

static inline sm_sparse_members sm_matlab_members(void) {
    return (sm_sparse_members){"jc", "ir", SM_BY_COLUMNS};
}

/* Plays the matrix of `shape`, whose weights are the group's "data". A size of 0 is taken from the
 * greatest index. */
bool sm_hdf5_play_sparse(sm_context *context, const sm_source *source, hid_t group,
                         sm_sparse_members members, const int64_t *shape, sm_collector *collector);

#endif
