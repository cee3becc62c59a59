/* Whether PET data and a matrix count the same lines of response. */
#ifndef SYSMAT_RECON_PROBLEM_LINES_OF_RESPONSE_H
#define SYSMAT_RECON_PROBLEM_LINES_OF_RESPONSE_H

#include "recon/problem/problem.h"

/* Refuses sinograms that add their lines up, where the matrix averages them. */
bool sm_check_merging(const sm_problem *problem);

/* Finds the lines that the events lie on, and the sensitivity over the same lines unless it is
 * known. The problem has the lines' factors. */
bool sm_settle_lines(sm_problem *problem, sm_event_lines *out);

/* Gives the problem the events of the frame that is selected, kept to those lines, and with that
 * frame's randoms. */
bool sm_place_events(sm_problem *problem, const sm_event_lines *settled);

#endif
