/* A problem whose data are events. */
#ifndef SYSMAT_RECON_PROBLEM_LIST_MODE_H
#define SYSMAT_RECON_PROBLEM_LIST_MODE_H

#include "recon/problem/problem.h"

/* Opens the events, and finds their sensitivity. */
bool sm_problem_take_events(sm_problem *self);

#endif
