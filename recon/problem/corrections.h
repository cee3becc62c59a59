/* The factor n a of the model y = n a (A x) + r. */
#ifndef SYSMAT_RECON_PROBLEM_CORRECTIONS_H
#define SYSMAT_RECON_PROBLEM_CORRECTIONS_H

#include "recon/input/inputs.h"
#include "recon/problem/problem.h"
#include "recon/system/backend.h"

/* Combines a part's normalization, crystal efficiencies, and attenuation or mu-map, for the task's
 * matrix and slices. Returns [slice][row], in `pool` or in place of one of the arrays; or NULL if
 * there is none of them. */
float *sm_line_factors(sm_context *context, sm_pool *pool, const sm_inputs *inputs,
                       const sm_part_arrays *arrays, sm_task task);
/* The same for a problem. In list mode the mu-map is projected with no stored weights. If
 * scatter is simulated, the problem's efficiency is set too. */
float *sm_factors_of_problem(sm_problem *problem);

/* The mu-map of a PET or SPECT problem, on its grid; else NULL. */
const float *sm_map_to_check(const sm_problem *problem);
/* Warns if that lies beside the activity that the problem's data show. */
void sm_check_map_against_bins(const sm_problem *problem);

#endif
