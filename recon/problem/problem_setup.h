/* From the arrays that have been read for a part to its problem. */
#ifndef SYSMAT_RECON_PROBLEM_PROBLEM_SETUP_H
#define SYSMAT_RECON_PROBLEM_PROBLEM_SETUP_H

#include "recon/problem/bins.h"

/* Takes over `arrays`, and adds to `counts`. Free the problem even on failure. */
bool sm_set_up_problem(sm_context *context, const sm_plan *plan, sm_part part,
                       sm_part_arrays arrays, sm_bin_counts *counts, sm_problem *problem);
void sm_free_problem(sm_problem *problem);

#endif
