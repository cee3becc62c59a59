/* Saves a run's state, and takes it up again. A job of several parts has a place for each in one
 * file. Both are collective. */
#ifndef SYSMAT_RECON_RUN_CHECKPOINT_H
#define SYSMAT_RECON_RUN_CHECKPOINT_H

#include "recon/run/solver_run.h"

/* Before the first part: removes what an earlier job left in the checkpoint of a job of several
 * parts, unless this one resumes from it. */
bool sm_clear_checkpoint(sm_context *context, const sm_plan *plan);

bool sm_run_save(sm_solver_run *self);
/* A part that the checkpoint has not reached stays at its start. */
bool sm_run_resume(sm_solver_run *self);

typedef struct {
    float *values;
    size_t count;
} sm_held_vector;

/* A slab's state that waits in memory until the iterates before it are in their files. A run that
 * went on from it sooner would never make them. Starts as {0}. */
typedef struct {
    sm_pool pool;
    sm_checkpoint state;
    sm_checkpoint_place place;
    sm_held_vector *vectors; /* NULL if nothing is held */
} sm_held_checkpoint;

/* As sm_run_save, but it replaces what is `held`. */
void sm_run_hold(sm_solver_run *self, sm_held_checkpoint *held);
/* Writes what is held, unless some rank has failed, and frees it. Collective. */
void sm_write_held_checkpoint(sm_context *context, const sm_plan *plan, sm_held_checkpoint *held);

#endif
