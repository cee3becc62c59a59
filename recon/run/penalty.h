/* A prior's strength is settled once for a job, by the same slices however the job is cut. */
#ifndef SYSMAT_RECON_RUN_PENALTY_H
#define SYSMAT_RECON_RUN_PENALTY_H

#include "recon/problem/problem.h"

/* The part that holds just those slices. */
sm_part sm_evidence_part(const sm_plan *plan);

/* `problem` must hold them. `sensitivity` is [slice][column], of all of its slices. */
sm_penalty sm_penalty_of(const sm_problem *problem, const float *sensitivity);

/* The mean square signal of the brightest of those slices, which `problem` must hold. */
double sm_evidence_energy(const sm_problem *problem);
/* Returns whether it has warned of a slice whose object is too unlike them for their prior. */
bool sm_warn_of_unlike_slice(const sm_problem *problem, double evidence_energy);

/* For --beta discrepancy: replaces the beta of a solver that holds all of `problem`, and has been
 * started at `start`. It leaves the solver there again. Collective. */
void sm_fit_penalty_to_noise(const sm_problem *problem, sm_solver *solver, const float *start);

#endif
