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
sm_lines_of_events sm_survey_events(sm_context *context, const sm_scan *scan, const float *events,
                                    int64_t count);

/* Moves an event onto the nearest of those lines, and returns the matrix row that holds that line,
 * or -1 if the scanner has none there. `crystals`, or NULL, gets the two that are nearest its ends.
 */
int64_t sm_place_event(const sm_lines_of_events *lines, float *event, int *crystals);

/* Where a line lies among a scan's, as seen along the axis. */
typedef struct {
    int32_t chord;    /* view * bins + bin, or -1 if the scan has none there */
    bool is_reversed; /* its first end is that chord's second */
} sm_chord_place;

/* The same as sm_place_event, for a chord between two crystals of a cylinder. */
sm_chord_place sm_place_chord(const sm_lines_of_events *lines, const sm_chord *chord);

/* A value for each line of one scan, from the rows of another that has the same sinograms. */
typedef struct {
    const float *rows; /* [sinogram][chord of the other]; NULL for ones */
    int64_t chords;
    const sm_chord_place *places; /* [chord]; NULL if the two scans are one */
} sm_line_values;

static inline sm_chord_place sm_place_of_chord(const sm_line_values *values, int32_t chord) {
    return values->places ? values->places[chord] : (sm_chord_place){.chord = chord};
}

#endif
