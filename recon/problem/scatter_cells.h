/* To estimate scatter, a scanner's lines are added up in the bins of a coarse cylinder, which are
 * called cells here. A cell holds thousands of lines, so its sums have little noise. */
#ifndef SYSMAT_RECON_PROBLEM_SCATTER_CELLS_H
#define SYSMAT_RECON_PROBLEM_SCATTER_CELLS_H

#include "sysmat/cpu/scatter/table.h"
#include "sysmat/geometry/geometry.h"

enum { SM_MOST_CELL_RINGS = 16 };

/* Cells are numbered [ring of the first end][ring of the second][view][bin]. */
typedef struct {
    const sm_scatter_detectors *detectors;
    sm_ring_place *places; /* [view][bin]: of the mean line */
    /* A line's tally is the sum of these two. It is its cell, or lies `count` further on and has
     * the rings swapped, if the line's first end is the cell's second. */
    int32_t *tally_of_chord; /* -1 for an empty bin */
    int32_t *tally_of_sinogram;
    int64_t chords, count;
    double bin_width, ring_pitch;
    int views, bins, rings;
} sm_scatter_cells;

/* Adds the lines of the cells to `detectors`. */
bool sm_lay_scatter_cells(sm_context *context, sm_pool *pool, sm_scatter_detectors *detectors,
                          sm_scatter_cells *out);

/* The geometry whose bins are the cells, for an image that reaches so far along x and y. */
sm_geometry sm_geometry_of_cells(sm_context *context, sm_pool *pool, const sm_scatter_cells *self,
                                 double reach);

/* The heights of a cell's two ends. */
void sm_cell_heights(const sm_scatter_cells *self, int64_t cell, double *z);

/* A sum over a cell's lines, and the same with each line's term corrected for attenuation. */
typedef struct {
    double plain, corrected;
} sm_cell_sum;

typedef struct {
    sm_cell_sum lines; /* each counts by its efficiency n */
    sm_cell_sum counts, randoms;
} sm_cell_sums;

/* What is known of each row of the scan. */
typedef struct {
    const float *factor;   /* n a; a row is left out where that is 0 */
    sm_row_weights lines;  /* `of_row` is n; the others count the lines in a row */
    const float *data;     /* [time bin][row]; a row is left out where one is NaN. Or NULL */
    const float *additive; /* likewise, or NULL */
    int times;             /* at least 1 */
} sm_measured_rows;

/* 1 / a. No line counts for more than one through a metre of water. */
static inline float sm_attenuation_correction(float factor, float efficiency) {
    const float most = 2e4f;
    return efficiency < most * factor ? efficiency / factor : most;
}

/* Twice `count` tallies, to which more can be added. */
sm_cell_sums *sm_tally_rows(sm_context *context, sm_pool *pool, const sm_scatter_cells *self,
                            sm_measured_rows rows);

/* -1 if it has none. */
static inline int64_t sm_tally_of_row(const sm_scatter_cells *self, int64_t row) {
    const sm_shape *shape = &self->detectors->scan->shape;
    const int64_t chords = (int64_t)shape->views * shape->bins;
    const int64_t across = self->tally_of_chord[row % chords];
    return across < 0 ? -1 : across + self->tally_of_sinogram[row / chords];
}

/* Turns the first `count` tallies into the sums of the cells. */
void sm_fold_tallies(sm_context *context, const sm_scatter_cells *self, sm_cell_sums *tallies);

#endif
