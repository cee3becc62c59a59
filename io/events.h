/* List-mode tables: a row for each event, of x1 y1 z1 x2 y2 z2 [weight [additive [time of
 * flight]]]. */
#ifndef SYSMAT_IO_EVENTS_H
#define SYSMAT_IO_EVENTS_H

#include "io/file/format.h"
#include "sysmat/operator/operator.h"

enum { SM_ALL_EVENTS = -1 };

typedef struct {
    sm_setting events, tof_fwhm, subset_scheme, seed;
    sm_reading reading;
} sm_event_settings;

/* Opens the table that `events` names or holds. NPY and v7.3 MAT files stream from the disk. A rank
 * reads only its own share of each subset. */
sm_events *sm_open_events(sm_context *context, const sm_event_settings *settings);
/* They start as one subset. SM_ALL_EVENTS reads the whole table, on any rank. */
bool sm_divide_events(sm_context *context, sm_events *events, int subsets);
void sm_close_events(sm_events *events);

#endif
