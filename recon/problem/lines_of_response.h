/* Whether PET data and a matrix count the same lines of response. */
#ifndef SYSMAT_RECON_PROBLEM_LINES_OF_RESPONSE_H
#define SYSMAT_RECON_PROBLEM_LINES_OF_RESPONSE_H

#include "recon/problem/problem.h"

/* Refuses sinograms that add their lines up, where the matrix averages them. */
bool sm_check_merging(const sm_problem *problem);

/* Finds the lines that the problem's events lie on, wraps the events so that they keep to those,
 * and gives the sensitivity over the same lines unless it is known. */
bool sm_settle_lines(sm_problem *problem);

#endif
