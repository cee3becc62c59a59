/* What list mode needs of the scanner. It is the same for all frames, so the first problem that is
 * set up finds it, from the events of them all. */
#ifndef SYSMAT_RECON_PLAN_EVENT_LINES_H
#define SYSMAT_RECON_PLAN_EVENT_LINES_H

#include "recon/input/inputs.h"
#include "sysmat/geometry/events.h"

/* Starts as {0}. */
typedef struct {
    sm_pool pool;
    sm_part_arrays read_once; /* the inputs that sm_hold_line_factors takes out of the parts */
    sm_lines_of_events lines;
    float *factor;                                /* [row]; or NULL */
    const float *sensitivity;                     /* NULL if that is an input */
    const struct sm_event_scatter_setup *scatter; /* for --scatter auto; or NULL */
    int64_t left_out;                             /* events that lie on no line */
    uint64_t digest;                              /* of every event, in order */
    bool is_settled;
} sm_event_lines;

#endif
