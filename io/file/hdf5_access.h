/* What the formats that are built on HDF5 share. */
#ifndef SYSMAT_IO_HDF5_ACCESS_H
#define SYSMAT_IO_HDF5_ACCESS_H

#include "io/file/format.h"

#include <hdf5.h>

/* HDF5 may be built for one thread only, so every use of it lies between these. They may nest.
 * A fork waits for the lock, so no callback of the user's may run under it: Python's would wait for
 * the thread that forks. */
void sm_hdf5_lock(void);
void sm_hdf5_unlock(void);
/* Gives the lock up for a while, however deeply it is held. The second takes the first's result. */
int sm_hdf5_step_out(void);
void sm_hdf5_step_in(int depth);

/* Opens a file for reading. Negative on failure. */
hid_t sm_hdf5_open(sm_context *context, const char *path);

/* Closes a file, or an object in it. Ignores a negative id. */
void sm_hdf5_close(hid_t id);

typedef struct sm_hdf5_layout sm_hdf5_layout;

typedef struct {
    hid_t id; /* negative if there is no such dataset */
    int rank;
    int64_t shape[H5S_MAX_RANK];
    const char *remark;     /* NULL for real numbers; else what it holds, as in "it is ..." */
    sm_hdf5_layout *layout; /* with which threads read floats, as io/hdf5/direct.h says; or NULL */
} sm_dataset;

sm_dataset sm_hdf5_dataset(hid_t parent, const char *name);

/* Reads the part from `first` up to `end` along `axis`, and all of the other axes, as `type`. */
bool sm_hdf5_read(sm_context *context, const sm_dataset *dataset, int axis, int64_t first,
                  int64_t end, hid_t type, void *values);

/* The same for a box, which has a start and a size along every axis. */
bool sm_hdf5_read_box(sm_context *context, const sm_dataset *dataset, const int64_t *first,
                      const int64_t *sizes, hid_t type, void *values);

static inline bool sm_hdf5_read_into(sm_context *context, const sm_dataset *dataset, int axis,
                                     int64_t first, int64_t end, sm_array *array) {
    return sm_hdf5_read(context, dataset, axis, first, end,
                        array->precise ? H5T_NATIVE_DOUBLE : H5T_NATIVE_FLOAT,
                        array->precise ? (void *)array->precise : (void *)array->values);
}

/* A string attribute; empty if there is none. */
sm_label sm_hdf5_attribute(hid_t object, const char *name);
void sm_hdf5_text(hid_t object, const char *name, char *out, size_t capacity);
/* Whether there is an attribute of just `count` numbers. */
bool sm_hdf5_numbers(hid_t object, const char *name, int count, double *values);

/* HDF5 cannot recover from a failed write, so files are built in memory and then written out;
 * or, with a `path`, get only their headers from it. */
hid_t sm_hdf5_create(sm_context *context, const char *path);
/* Without `values`, leaves room for them. */
bool sm_hdf5_write(sm_context *context, hid_t parent, const char *name, int rank,
                   const int64_t *shape, hid_t type, const void *values);
bool sm_hdf5_annotate(sm_context *context, hid_t parent, const char *object, const char *name,
                      const char *text);
/* Writes a file from sm_hdf5_create to `output`, and closes it. */
bool sm_hdf5_finish(sm_context *context, hid_t file, sm_output *output);

#endif
