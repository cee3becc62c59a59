/* Where the folders meet: the back end for a task, and the start of each public call. */
#ifndef SYSMAT_RECON_SYSTEM_BACKEND_H
#define SYSMAT_RECON_SYSTEM_BACKEND_H

#include "recon/options/settings.h"

/* Takes --threads and --memory. They are limits, which a run keeps even where it needs less. */
void sm_take_limits(sm_context *context, const sm_options *options);

/* Counts as used those options of `groups` that `matrix`, or NULL, was opened with: the bindings
 * hand them to every later call. */
void sm_settle_inherited(const sm_options *options, const sm_matrix *matrix, int groups);

/* Forgets the last error, and takes the limits. */
void sm_begin_call(sm_context *context, const sm_options *options);

/* The operator that the task's settings ask for, with the matrix's column scaling and `mask`, which
 * may be NULL. Collective if the task has several ranks. */
sm_operator *sm_open_operator(sm_context *context, const sm_task *task, const float *mask);

/* Says which back end an operator runs on. */
void sm_announce(sm_context *context, const sm_operator *op);

/* How far stored and on-the-fly results may part, relative to their size. */
static inline double sm_check_tolerance(const sm_matrix *matrix) {
    return matrix->is_rounded ? 1e-3 : 1e-4;
}

/* A task for whole passes on this rank alone. */
static inline sm_task sm_plain_task(const sm_matrix *matrix, const sm_options *options,
                                    int slices) {
    return (sm_task){.matrix = matrix,
                     .backend = sm_backend_settings_of(options),
                     .slices = slices,
                     .subsets = 1,
                     .ranks = 1};
}

#endif
