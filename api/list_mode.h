/* A problem whose data are events. */
#ifndef SYSMAT_API_LIST_MODE_H
#define SYSMAT_API_LIST_MODE_H

#include "api/problem.h"

/* Opens the events, and finds their sensitivity. */
bool sm_problem_take_events(sm_problem *self);

#endif
