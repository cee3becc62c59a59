/* What list mode needs of a scanner's whole matrix. Its weights would be used once, so they are
 * never stored. */
#ifndef SYSMAT_RECON_PROBLEM_SENSITIVITY_H
#define SYSMAT_RECON_PROBLEM_SENSITIVITY_H

#include "recon/problem/problem.h"
#include "sysmat/geometry/events.h"

/* A'(n a) over the lines that the events lie on, in the problem's pool. */
const float *sm_compute_sensitivity(sm_problem *problem, const sm_lines_of_events *lines);

/* Overwrites `rows` with A x, for the task of a PET matrix with no resolution model. */
bool sm_project_once(sm_context *context, sm_task task, const float *image, float *rows);

#endif
