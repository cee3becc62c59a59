/* An array file that is written a slab at a time, under a hidden name until it is whole.
 *
 * A record after the file's end says how far the work has come, so that a later run can go on.
 * For a series the hidden file holds that record alone, and the slices lie in a folder beside it.
 */
#ifndef SYSMAT_IO_GROWING_H
#define SYSMAT_IO_GROWING_H

#include "io/formats.h"
#include "io/series.h"

#include <limits.h>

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
    sm_codes coding;
    sm_series series; /* its `pattern` is NULL for a single file */
    sm_growing_jobs jobs;
    bool has_dropped_work; /* there was an unfinished file, of a job that is neither */
    bool is_of_other_job;  /* the run goes on with what that one left */
    size_t state_bytes;
    bool is_shared; /* with other processes; all writing then goes through the next */
    int shared_descriptor;
} sm_growing;

/* How another process finds an open file, and knows it from any other of that name. */
typedef struct {
    char name[PATH_MAX];
    int64_t values_at, end;
    uint64_t checksum; /* of its record */
} sm_growing_address;

/* Whether a file of that name can be written a part at a time. */
bool sm_can_grow(sm_context *context, const char *path);

/* `array` needs no values, and must outlive the file. Where a run of one of the `jobs` left off,
 * fills in its last `state`. Returns false, with no error, for a format that cannot be written so.
 */
bool sm_growing_open(sm_context *context, sm_growing *file, const char *path, const sm_array *array,
                     sm_growing_jobs jobs, void *state, size_t state_bytes);
/* Brings values to the disk, from element `first` on, and then the state that goes with them. */
bool sm_growing_add(sm_context *context, sm_growing *file, int64_t first, const sm_array *values,
                    const void *state);
/* The two halves of that. */
bool sm_growing_write(sm_context *context, sm_growing *file, int64_t first, const sm_array *values);
bool sm_growing_record(sm_context *context, sm_growing *file, const void *state);

/* Lets other processes write values too. `state` is recorded, and must be of this run alone. */
bool sm_growing_share(sm_context *context, sm_growing *file, const void *state,
                      sm_growing_address *address);
/* In one of those processes: false, with no error, if it does not see that very file. Otherwise it
 * may write values, and must leave the file. */
bool sm_growing_join(sm_growing *file, const char *path, const sm_array *array,
                     const sm_growing_address *address);

/* Gives the file its name; or, after an error, removes it unless it `stays`. */
bool sm_growing_close(sm_context *context, sm_growing *file, bool stays);

/* Leaves it unfinished: for later if it `stays`, and else for good. */
void sm_growing_leave(sm_growing *file, bool stays);

/* Removes the unfinished file of that name, and returns whether there was one. */
bool sm_growing_discard(sm_context *context, const char *path);

/* Changes when a file does, or any file in a folder. */
uint64_t sm_file_stamp(uint64_t seed, const char *path);

#endif
