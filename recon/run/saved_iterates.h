/* The files of --save-every.
 *
 * Each grows by one part after another. Where parts are dealt, the other ranks than the first hold
 * their iterates back in a scratch file, and pass them to it when the round is over. */
#ifndef SYSMAT_RECON_RUN_SAVED_ITERATES_H
#define SYSMAT_RECON_RUN_SAVED_ITERATES_H

#include "recon/run/checkpoint.h"

/* Starts as {0}. */
typedef struct {
    sm_buffer iterations; /* as int, of the iterates that are held */
    sm_held_checkpoint checkpoint;
    int64_t count;
    int64_t floats; /* in each of them */
    int descriptor;
    int last_written; /* the highest iteration that any part has added to its file */
    bool holds_back, has_file;
} sm_saved_iterates;

/* Adds a part's image, or NULL, to the file of that iteration, or holds it back. */
void sm_save_iterate(sm_context *context, sm_saved_iterates *self, const sm_plan *plan,
                     sm_part part, int iteration, const sm_array *image);

/* Ends a round, whose first part begins at layer `first`. Collective. */
void sm_pass_iterates(sm_context *context, sm_saved_iterates *self, const sm_plan *plan,
                      int64_t first);

/* After the last part: removes the files that lack a part, as it ended sooner, and says so. */
void sm_drop_unfinished_iterates(sm_context *context, const sm_saved_iterates *self,
                                 const sm_plan *plan);

void sm_free_saved_iterates(sm_saved_iterates *self);

#endif
