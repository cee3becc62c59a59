/* Bins that a method cannot take as they are. */
#ifndef SYSMAT_RECON_PROBLEM_BINS_H
#define SYSMAT_RECON_PROBLEM_BINS_H

#include "recon/problem/problem.h"

/* Over all parts so far. */
typedef struct {
    int64_t all, left_out, negative;
} sm_bin_counts;

/* Leaves out the bins that hold no number, and takes negative counts as 0. Adds to `counts`. */
bool sm_clean_bins(sm_problem *problem, sm_bin_counts *counts);

/* Warns of those, or fails if no bin is left. */
bool sm_tell_of_bins(sm_context *context, const sm_method *method, sm_bin_counts counts);

#endif
