/* A problem's data. */
#ifndef SYSMAT_RECON_PROBLEM_DATA_H
#define SYSMAT_RECON_PROBLEM_DATA_H

#include "recon/problem/problem.h"

/* Takes the data, with --white and --dark applied. */
bool sm_problem_take_data(sm_problem *self, const sm_array *data);

/* Leaves out the bins that hold no number, and takes negative counts as 0. */
bool sm_problem_clean_bins(sm_problem *self);

#endif
