/* Lines that miss the body hold only scatter and randoms. These tails give the simulation its
 * scale, which stands in for multiple scatter, and say how much activity lies outside the scanner.
 */
#ifndef SYSMAT_RECON_PROBLEM_SCATTER_TAILS_H
#define SYSMAT_RECON_PROBLEM_SCATTER_TAILS_H

#include "recon/problem/scatter_cells.h"
#include "sysmat/cpu/scatter/simulation.h"

typedef enum { SM_TAILS_FITTED, SM_TAILS_TOO_THIN, SM_TAILS_TOO_NOISY } sm_tail_verdict;

enum { SM_MOST_TAIL_PLANES = 2 * SM_MOST_CELL_RINGS - 1 };

typedef struct {
    /* For each sum of a cell's two rings; these planes are half a ring apart. */
    double scales[SM_MOST_TAIL_PLANES];
    double scale, error; /* of all planes together, and its standard error */
    double coverage;     /* the share of the simulated scatter that lies in the tails */
    double stray;        /* the share of the tails' counts that are far too many to be scatter */
    double flat;         /* the share of the rest that a flat background would explain best */
    sm_tail_verdict verdict;
} sm_tail_fit;

/* Weighs the scatter from beyond each end of the scanner against that from within, whose weight is
 * 1, by how the tails fall off along the axis. Each of `scatters` is as for sm_fit_tails. */
void sm_weigh_regions(sm_context *context, const sm_scatter_cells *cells, const sm_cell_sums *sums,
                      float *const scatters[SM_BODY_REGIONS], double weights[SM_BODY_REGIONS]);

/* `scatter` has a value for each cell, that of one line. Unless the tails are fitted, the scales
 * are 1. */
sm_tail_fit sm_fit_tails(sm_context *context, const sm_scatter_cells *cells,
                         const sm_cell_sums *sums, const float *scatter);

/* For a line whose ends have these heights. */
double sm_tail_scale(const sm_tail_fit *fit, const sm_scatter_cells *cells, const double *z);

#endif
