/* One slab of a job; sysmat_solve is a job of one slab. */
#ifndef SYSMAT_RECON_RUN_SOLVE_H
#define SYSMAT_RECON_RUN_SOLVE_H

#include "recon/problem/problem.h"
#include "sysmat/base/json.h"

/* Starts as {0}. */
typedef struct {
    sm_tally tally;
    sm_penalty penalty;
    bool has_sequel;
    bool is_of_volume; /* rays leave the slab, so its fit cannot be judged */
    bool wants_only_penalty;
    sm_cached_operator cached; /* its matrix is set where there are several slabs */
    cJSON *report;             /* of the slabs so far, until the last one writes it */
} sm_job;

sm_array *sm_solve_slab(sm_context *context, const sm_matrix *matrix, const sm_array *data,
                        const sm_options *options, sysmat_iterate_callback *callback, void *user,
                        sm_job *job);

#endif
