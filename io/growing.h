/* An array file that is written a slab at a time, under a hidden name until it is whole.
 *
 * A record after the file's end says how far the work has come, so that a later run can go on. */
#ifndef SYSMAT_IO_GROWING_H
#define SYSMAT_IO_GROWING_H

#include "io/formats.h"

/* Starts as {0}. */
typedef struct {
    sm_output output;
    const char *path;
    int64_t values_at, end;
    uint64_t job;
    size_t state_bytes;
} sm_growing;

/* `array` needs no values. Where a run of the same `job` left off, fills in its last `state`.
 * Returns false, with no error, for a format that cannot be written so. */
bool sm_growing_open(sm_context *context, sm_growing *file, const char *path, const sm_array *array,
                     uint64_t job, void *state, size_t state_bytes);
/* Brings values to the disk, from element `first` on, and then the state that goes with them. */
bool sm_growing_add(sm_context *context, sm_growing *file, int64_t first, const sm_array *values,
                    const void *state);
/* Gives the file its name; or, after an error, removes it unless it `stays`. */
bool sm_growing_close(sm_context *context, sm_growing *file, bool stays);

/* Changes when a file does, or any file in a folder. */
uint64_t sm_file_stamp(uint64_t seed, const char *path);

#endif
