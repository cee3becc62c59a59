/* An array file that is written a slab at a time, under a hidden name until it is whole.
 *
 * A record after the file's end says how far the work has come, so that a later run can go on. */
#ifndef SYSMAT_IO_GROWING_H
#define SYSMAT_IO_GROWING_H

#include "io/formats.h"

enum { SM_GROWING_STATE_BYTES = 256 };

/* Hashes of the jobs whose unfinished file a run may go on with; 0 for none. */
typedef struct {
    uint64_t own, other;
} sm_growing_jobs;

/* Starts as {0}. */
typedef struct {
    sm_output output;
    const char *path;
    int64_t values_at, end;
    sm_growing_jobs jobs;
    bool is_of_other_job; /* the run goes on with what that one left */
    size_t state_bytes;
} sm_growing;

/* `array` needs no values. Where a run of one of the `jobs` left off, fills in its last `state`.
 * Returns false, with no error, for a format that cannot be written so. */
bool sm_growing_open(sm_context *context, sm_growing *file, const char *path, const sm_array *array,
                     sm_growing_jobs jobs, void *state, size_t state_bytes);
/* Brings values to the disk, from element `first` on, and then the state that goes with them. */
bool sm_growing_add(sm_context *context, sm_growing *file, int64_t first, const sm_array *values,
                    const void *state);
/* Gives the file its name; or, after an error, removes it unless it `stays`. */
bool sm_growing_close(sm_context *context, sm_growing *file, bool stays);

/* Leaves it unfinished: for later if it `stays`, and else for good. */
void sm_growing_leave(sm_growing *file, bool stays);

/* Changes when a file does, or any file in a folder. */
uint64_t sm_file_stamp(uint64_t seed, const char *path);

#endif
