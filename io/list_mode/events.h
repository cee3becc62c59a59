/* List-mode events from a file of any format, as rows of SM_EVENT_FIELDS. */
#ifndef SYSMAT_IO_LIST_MODE_EVENTS_H
#define SYSMAT_IO_LIST_MODE_EVENTS_H

#include "io/list_mode/records.h"
#include "sysmat/operator/operator.h"

/* In place of a subset, on any rank: every prompt, or every delayed. */
enum { SM_ALL_EVENTS = -1, SM_ALL_DELAYEDS = -2 };

/* Whether it is the list mode of a scanner, or its header, and not a table or another array. */
bool sm_is_scanners_list_mode(const char *path);

/* Opens what `events` names or holds. Crystal numbers are those of `scan`; without one
 * the events can only be counted. A rank reads only its
 * own share of each subset. */
sm_events *sm_open_events(sm_context *context, const sm_scan *scan,
                          const sm_event_settings *settings);
const sm_event_facts *sm_facts_of_events(const sm_events *events);
const char *sm_format_of_events(const sm_events *events);

/* One for each of --frames, and else one. Its time is NaN where the events have none. */
typedef struct {
    sm_time_frame time;
    int64_t prompts, delayeds;
} sm_event_frame;

int sm_count_event_frames(const sm_events *events);
sm_event_frame sm_frame_of_events(const sm_events *events, int frame);
/* From now on only that frame's events are read and counted. They start as SM_ALL_FRAMES. */
enum { SM_ALL_FRAMES = -1 };
void sm_select_frame(sm_events *events, int frame);

/* They start as one subset. One of several frames may have too few events to give each subset
 * `least`. It then has fewer subsets, which come round several times with a share of their weight.
 * So every frame gets as many updates. */
bool sm_divide_events(sm_context *context, sm_events *events, int subsets, int64_t least);
void sm_close_events(sm_events *events);

#endif
