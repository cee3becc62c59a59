/* --scatter auto in list mode. */
#ifndef SYSMAT_RECON_PROBLEM_EVENT_SCATTER_H
#define SYSMAT_RECON_PROBLEM_EVENT_SCATTER_H

#include "recon/problem/problem.h"
#include "sysmat/geometry/events.h"

/* What serves all frames. */
typedef struct sm_event_scatter_setup sm_event_scatter_setup;
/* The estimate for one. */
typedef struct sm_event_scatter sm_event_scatter;

/* From the problem's factors and mu-map. It is in the problem's pool. */
const sm_event_scatter_setup *sm_set_up_event_scatter(sm_problem *problem,
                                                      const sm_lines_of_events *lines);

/* From the events of the frame that is selected, as their file has them. `is_divided` says that
 * their additive terms have been divided by n a. It is in the problem's pool. */
const sm_event_scatter *sm_estimate_event_scatter(sm_problem *problem,
                                                  const sm_event_scatter_setup *setup,
                                                  bool is_divided);

/* What it adds to the additive term, r / (n a), of an event that has been placed in `row`. */
float sm_scatter_of_event(const sm_event_scatter *self, const float *event, int64_t row);

#endif
