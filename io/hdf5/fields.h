/* The small datasets that stand near a scan's frames. */
#ifndef SYSMAT_IO_HDF5_FIELDS_H
#define SYSMAT_IO_HDF5_FIELDS_H

#include "io/hdf5/input.h"

typedef struct {
    sm_context *context;
    const sm_source *source;
    const sm_item *item; /* the frames */
    sm_window window;    /* in the axes view, row, bin */
} sm_hdf5_scan;

/* Whether the last part of the item's path is `name`. */
bool sm_hdf5_is_named(const sm_item *item, const char *name);

/* The length of the path of the group that is `up` levels above the one which holds `item`, with
 * its final slash. */
size_t sm_hdf5_group_length(const sm_item *item, int up);

/* The item `name` in that group; or NULL. */
const sm_item *sm_hdf5_beside(const sm_source *source, const sm_item *item, int up,
                              const char *name);

/* The values of such an item near the frames. NULL unless it is one number, or a list of them. */
const sm_array *sm_hdf5_field(const sm_hdf5_scan *scan, int up, const char *name);

/* The first of them, or NaN. */
double sm_hdf5_number(const sm_hdf5_scan *scan, int up, const char *name);

/* The same in mm, without its sign. NaN also if it is 0, or has no unit. */
double sm_hdf5_length(const sm_hdf5_scan *scan, int up, const char *name);

/* A photon's energy in keV. NaN also if it is not positive, or has no such unit. */
double sm_hdf5_energy(const sm_hdf5_scan *scan, int up, const char *name);

/* An item's attribute `units`, or `unit`; empty if it has none. */
sm_label sm_hdf5_unit(const sm_hdf5_scan *scan, const sm_item *item);

/* The degrees in one of an item's units; 0 if it states no unit of angle. */
double sm_hdf5_degrees_in(const sm_hdf5_scan *scan, const sm_item *item);

/* A copy in `pool` of a list of angles, in degrees. NULL if `item` is. */
double *sm_hdf5_angles(const sm_hdf5_scan *scan, const sm_item *item, sm_pool *pool,
                       int64_t *count);

/* The window that flats and darks get: they lose only rows. */
static inline sm_window sm_rows_of(sm_window window) {
    return window.axis == 1 ? window : (sm_window){0};
}

/* Of projections that have `rows`, only those that --slices names are read. */
void sm_hdf5_narrow_to_slices(sm_hdf5_scan *scan, int64_t rows, sm_array *array);

#endif
