/* The beams of a 3D scan: which lines make up a bin or an event. */
#ifndef SYSMAT_MODEL_BEAM_H
#define SYSMAT_MODEL_BEAM_H

#include "sysmat/model/setup.h"

/* A bin's beam between two ends, in the scanner's coordinates. */
typedef struct {
    sm_real end[2][3];
    sm_real half_bin[2][3], half_row[2][3]; /* from each end to the beam's sides */
    sm_real share;                          /* multiplies every weight */
    sm_real flight; /* where time of flight puts the event: from the middle towards end 1 */
} sm_beam;

/* A PET scan's lines of response. A bin is the product of a chord and a sinogram's ring pairs. */
typedef struct {
    sm_real end[2][3]; /* a ring's z is added */
    sm_real half_bin[2];
} sm_chord;

/* The tables that a scan's beams come from. Those that its geometry does not use are null. */
typedef struct {
    SM_GLOBAL const sm_view *views;
    SM_GLOBAL const sm_chord *chords; /* [view][bin] */
    SM_GLOBAL const int *pair_starts; /* [sinogram + 1] */
    SM_GLOBAL const sm_real *pair_z;  /* [pair][end] */
} sm_beam_tables;

SM_INLINE sm_real sm_dot(const sm_real *a, const sm_real *b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

SM_INLINE sm_real sm_determinant(const sm_real *a, const sm_real *b, const sm_real *c) {
    return a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) +
           a[2] * (b[0] * c[1] - b[1] * c[0]);
}

/* The fractional bin and row on which a point of the scanner falls, in a view of a parallel, fan or
 * cone scan. Returns the point's depth as a share of the detector's, which is 1 if parallel. */
SM_INLINE sm_real sm_locate(const sm_setup *setup, const sm_view *view, const sm_real *point,
                            sm_real *bin, sm_real *row) {
    int is_parallel = setup->counts.geometry == SM_PARALLEL;
    sm_real ray[3], from_detector[3], central[3];
    for (int axis = 0; axis < 3; axis++) {
        ray[axis] = is_parallel ? view->source[axis] : point[axis] - view->source[axis];
        central[axis] = is_parallel ? ray[axis] : view->detector[axis] - view->source[axis];
        from_detector[axis] = point[axis] - view->detector[axis];
    }
    sm_real volume = sm_determinant(view->bin_step, view->row_step, ray);
    sm_real depth = volume / sm_determinant(view->bin_step, view->row_step, central);
    sm_real across = sm_determinant(from_detector, view->row_step, ray) / volume;
    sm_real up = sm_determinant(view->bin_step, from_detector, ray) / volume;
    if (setup->counts.is_curved) {
        sm_real pitch = sqrt(sm_dot(view->bin_step, view->bin_step) / sm_dot(central, central));
        depth *= sqrt(1 + across * across * pitch * pitch);
        sm_real level = central[2] / view->row_step[2]; /* of the centre, over the source's */
        up = (up + level) / sqrt(1 + across * across * pitch * pitch) - level;
        across = atan(across * pitch) / pitch;
    }
    *bin = setup->lengths.center + across;
    *row = setup->lengths.center_row + up;
    return depth;
}

SM_INLINE void sm_beam_clear(sm_beam *beam) {
    for (int end = 0; end < 2; end++)
        for (int axis = 0; axis < 3; axis++)
            beam->end[end][axis] = beam->half_bin[end][axis] = beam->half_row[end][axis] = 0;
    beam->share = 1;
    beam->flight = 0;
}

/* A transmission beam runs through the whole image, wherever the detector is said to be. */
SM_INLINE void sm_transmission_beam(const sm_setup *setup, sm_view view, int row, int bin,
                                    sm_beam *beam) {
    sm_real u = (sm_real)bin - setup->lengths.center, v = (sm_real)row - setup->lengths.center_row;
    sm_real at[3], ray[3];
    int is_parallel = setup->counts.geometry == SM_PARALLEL;
    for (int axis = 0; axis < 3; axis++) {
        at[axis] = view.detector[axis] + u * view.bin_step[axis] + v * view.row_step[axis];
        ray[axis] = is_parallel ? view.source[axis] : at[axis] - view.source[axis];
    }
    sm_real squared = sm_dot(ray, ray), reach = setup->lengths.reach / sqrt(squared);
    sm_real nearest = -sm_dot(at, ray) / squared;
    for (int end = 0; end < 2; end++) {
        sm_real t = end ? nearest + reach : nearest - reach;
        t = is_parallel ? t : sm_most(t, -1);
        sm_real spread = is_parallel ? 0.5f : 0.5f * (1 + t);
        for (int axis = 0; axis < 3; axis++) {
            beam->end[end][axis] = at[axis] + t * ray[axis];
            beam->half_bin[end][axis] = spread * view.bin_step[axis];
            beam->half_row[end][axis] = spread * view.row_step[axis];
        }
    }
}

/* How many beams make up each bin of detector row, or sinogram, `row`. */
SM_INLINE int sm_beam_count(const sm_setup *setup, const sm_beam_tables *tables, int row) {
    return setup->counts.geometry == SM_PET
               ? tables->pair_starts[row + 1] - tables->pair_starts[row]
               : 1;
}

SM_INLINE void sm_bin_beam(const sm_setup *setup, const sm_beam_tables *tables, int view, int row,
                           int bin, int which, sm_beam *beam) {
    sm_beam_clear(beam);
    if (setup->counts.geometry != SM_PET) {
        sm_transmission_beam(setup, tables->views[view], row, bin, beam);
        return;
    }
    sm_chord chord = tables->chords[view * setup->counts.bins + bin];
    for (int end = 0; end < 2; end++) {
        for (int axis = 0; axis < 2; axis++) {
            beam->end[end][axis] = chord.end[end][axis];
            beam->half_bin[end][axis] = chord.half_bin[axis];
        }
        beam->end[end][2] =
            chord.end[end][2] + tables->pair_z[2 * (tables->pair_starts[row] + which) + end];
        beam->half_row[end][2] = 0.5f * setup->lengths.ring_pitch;
    }
    beam->share = setup->lengths.merged_views > 0 ? setup->lengths.merged_views
                                                  : 1 / (sm_real)sm_beam_count(setup, tables, row);
}

SM_INLINE void sm_event_beam(SM_GLOBAL const float *event, sm_beam *beam) {
    sm_beam_clear(beam);
    for (int end = 0; end < 2; end++)
        for (int axis = 0; axis < 3; axis++)
            beam->end[end][axis] = event[3 * end + axis];
    beam->flight = event[SM_EVENT_FLIGHT];
}

#endif
