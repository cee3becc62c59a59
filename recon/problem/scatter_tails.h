/* Lines that miss the body hold only scatter and randoms. These tails give the simulation its
 * scale, which stands in for multiple scatter, and say how much activity lies outside the scanner.
 */
#ifndef SYSMAT_RECON_PROBLEM_SCATTER_TAILS_H
#define SYSMAT_RECON_PROBLEM_SCATTER_TAILS_H

#include "recon/problem/scatter_cells.h"
#include "sysmat/cpu/scatter/simulation.h"

enum { SM_MOST_TAIL_PLANES = 2 * SM_MOST_CELL_RINGS - 1 };

typedef struct {
    /* For each sum of a cell's two rings; these planes are half a ring apart. */
    double scales[SM_MOST_TAIL_PLANES];
    double scale, error; /* of all planes together, and its standard error */
    double coverage;     /* the share of the simulated scatter that lies in the tails */
    double one_count;    /* what one more count in the tails would add to the scale */
    double stray;        /* the share of the counts beside the mu-map that are taken for trues */
    double flat;         /* the share of the rest that a flat background would explain best */
    bool is_too_thin;    /* to be fitted; the scales are then 0 */
} sm_tail_fit;

/* Weighs the scatter from beyond each end of the scanner against that from within, whose weight is
 * 1, by how the tails fall off along the axis. Each of `scatters` is as for sm_fit_tails,
 * and `is_stray` is what that last found. */
void sm_weigh_regions(sm_context *context, const sm_scatter_cells *cells, const sm_cell_sums *sums,
                      const bool *is_stray, float *const scatters[SM_BODY_REGIONS],
                      double weights[SM_BODY_REGIONS]);

/* `scatter` has a value for each cell, that of one line. `is_stray` is [view][bin], and is
 * overwritten: it marks the lines that the counts show to pass through activity. */
sm_tail_fit sm_fit_tails(sm_context *context, const sm_scatter_cells *cells,
                         const sm_cell_sums *sums, const float *scatter, bool *is_stray);

/* For a line whose ends have these heights. */
double sm_tail_scale(const sm_tail_fit *fit, const sm_scatter_cells *cells, const double *z);

#endif
