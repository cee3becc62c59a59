/* List-mode events from a file of any format, as rows of SM_EVENT_FIELDS. */
#ifndef SYSMAT_IO_LIST_MODE_EVENTS_H
#define SYSMAT_IO_LIST_MODE_EVENTS_H

#include "io/list_mode/records.h"
#include "sysmat/operator/operator.h"

/* In place of a subset, on any rank: every prompt, or every delayed. */
enum { SM_ALL_EVENTS = -1, SM_ALL_DELAYEDS = -2 };

/* Opens what `events` names or holds. Crystal numbers are those of `scan`. A rank reads only its
 * own share of each subset. */
sm_events *sm_open_events(sm_context *context, const sm_scan *scan,
                          const sm_event_settings *settings);
const sm_event_facts *sm_facts_of_events(const sm_events *events);
/* They start as one subset. */
bool sm_divide_events(sm_context *context, sm_events *events, int subsets);
void sm_close_events(sm_events *events);

#endif
