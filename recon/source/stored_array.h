/* An array in a file or in memory. It is opened once, and then read whole or a window at a time. */
#ifndef SYSMAT_RECON_SOURCE_STORED_ARRAY_H
#define SYSMAT_RECON_SOURCE_STORED_ARRAY_H

#include "io/formats.h"

typedef struct {
    sm_pool pool;
    const char *name;
    sm_source *source;   /* NULL for an array in memory */
    const sm_item *item; /* once it has been chosen */
    sm_scan_facts facts; /* silent unless it has been described */
    /* Its shape, with no values. Once it is probed, also all else that a reading gives: angles,
     * flats, darks and the image's geometry. */
    sm_array outline;
    const sm_array *whole; /* if all values are in memory; else NULL */
    sm_array *probe;       /* owned: the first reading, of which `outline` borrows */
    /* If its time and view axes have been merged, the length of the latter; else 0. */
    int64_t views_per_volume;
    struct sm_projections *newest_step; /* of those that read it, which close with it */
} sm_stored_array;

/* For FILE[:NAME], of which it reads no values yet; or for an array, which must outlive it. */
sm_stored_array *sm_open_stored_file(sm_context *context, const char *text, sm_reading reading);
sm_stored_array *sm_open_stored_array(sm_context *context, const sm_array *array);
/* For the file, array or number that an option gives. NULL, with no error, if it gives none. */
sm_stored_array *sm_open_stored_setting(sm_context *context, sm_setting setting,
                                        sm_reading reading);
void sm_close_stored(sm_stored_array *self);

/* Finds what the file says of its scan, and the array's shape. If it `may_choose`, a file with
 * several arrays may name the projections by convention. A scanner's frames may still be absent. */
bool sm_describe_stored(sm_context *context, sm_stored_array *self, bool may_choose);
/* Completes the outline. That reads all of a format that cannot read parts. */
bool sm_probe_stored(sm_context *context, sm_stored_array *self);

/* Makes [time, view, row, bin] read as [view, row, bin], with one volume's views after another's.
 * An array of other rank stays as it is. After this it cannot be loaded. */
bool sm_merge_time_axis(sm_context *context, sm_stored_array *self);

/* A new array of a window's values, along an axis as they are stored, without flats or darks. One
 * thread at a time may read. */
sm_array *sm_read_stored(sm_context *context, sm_stored_array *self, sm_window window);
/* Brings all values into memory, with their flats and darks, for as long as it is open. */
const sm_array *sm_load_stored(sm_context *context, sm_stored_array *self);
/* Gives up those values, if it owns them. Nothing can be read after that. */
void sm_unload_stored(sm_stored_array *self);

/* Takes [time, view, row, bin] as [view, row, bin]. */
void sm_merge_first_axes(sm_array *array);

#endif
