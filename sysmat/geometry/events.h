/* Where list-mode events fall among a PET scanner's lines. Solving, binning and the sensitivity
 * all go by this one definition. */
#ifndef SYSMAT_GEOMETRY_EVENTS_H
#define SYSMAT_GEOMETRY_EVENTS_H

#include "sysmat/geometry/scan.h"

typedef enum {
    SM_MODEL_LINES,   /* the central lines of the scan's bins, as `sysmat simulate` draws them */
    SM_CRYSTAL_LINES, /* between the centres of crystals */
    SM_FREE_LINES     /* anywhere, as a simulation of the physics gives them */
} sm_line_kind;

typedef struct {
    const sm_scan *scan;
    sm_line_kind kind;
    double radius, tilt; /* of the crystals: crystal 0 lies `tilt` degrees clockwise from the top */
} sm_lines_of_events;

/* Tells from a sample of events which lines they lie on. With none, they join its crystals. */
sm_lines_of_events sm_survey_events(const sm_scan *scan, const float *events, int64_t count);

/* Moves an event onto the nearest of those lines, and returns the matrix row that holds that line,
 * or -1 if the scanner has none there. `crystals`, or NULL, gets the two that are nearest its ends.
 */
int64_t sm_place_event(const sm_lines_of_events *lines, float *event, int *crystals);

#endif
