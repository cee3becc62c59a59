/* Scatter is smooth, so it is simulated between a few detectors on an ideal cylinder, and
 * interpolated from that table for each line of the real scanner. */
#ifndef SYSMAT_CPU_SCATTER_TABLE_H
#define SYSMAT_CPU_SCATTER_TABLE_H

#include "sysmat/matrix/matrix.h"

/* Detector d of a ring lies d / SM_SCATTER_ANGLES of a turn clockwise from the top. */
enum { SM_SCATTER_ANGLES = 64, SM_MOST_SCATTER_RINGS = 12 };

/* A line as seen along the axis. Its first end lies towards `angle`, in radians clockwise from the
 * top, and it passes `distance` to the right of the axis as one looks that way. */
typedef struct {
    float angle, distance; /* both NaN for an empty bin */
} sm_transaxial_line;

/* Where its two ends lie among a ring's detectors, from 0 up to SM_SCATTER_ANGLES; or NaN. */
typedef struct {
    float ends[2];
} sm_ring_place;

typedef struct {
    const sm_scan *scan;
    sm_transaxial_line *lines; /* [chord of the scan] */
    sm_ring_place *places;     /* likewise */
    double radius, half_length;
    double most_rise; /* along z, of the scan's lines */
    int rings, pairs;
    /* [first][second]: the number of a pair of a ring's detectors, or -1 if no line needs it. */
    int16_t pair_of[SM_SCATTER_ANGLES][SM_SCATTER_ANGLES];
} sm_scatter_detectors;

/* Bin k is centred (k - (count - 1) / 2) widths from a line's middle towards its first end. */
typedef struct {
    double width, sigma;
    int count; /* 0 without time of flight */
} sm_time_bins;

static inline sm_time_bins sm_time_bins_of(const sm_matrix *matrix) {
    return (sm_time_bins){.count = matrix->shape.times,
                          .width = matrix->factors.time_width,
                          .sigma = matrix->factors.time_sigma};
}

/* The scatter on one line, in the units of a line integral of the activity. */
typedef struct {
    const sm_scatter_detectors *detectors;
    float *values; /* [pair][ring of the first][ring of the second][time bin] */
    sm_time_bins times;
} sm_scatter_table;

/* Those that a PET scan's lines need. Fails if its crystals lie far from any cylinder. */
sm_scatter_detectors *sm_new_scatter_detectors(sm_context *context, sm_pool *pool,
                                               const sm_scan *scan);
/* Adds the pairs that one more line needs. Do this before any table is made. */
sm_ring_place sm_add_scatter_line(sm_scatter_detectors *self, sm_transaxial_line line);

static inline double sm_scatter_ring_z(const sm_scatter_detectors *self, int ring) {
    return self->half_length * (2.0 * ring / (self->rings - 1) - 1);
}

/* The mean z of each end of a sinogram's lines. A chord's own is still to be added. */
void sm_sinogram_heights(const sm_scan *scan, int sinogram, double *z);

static inline int64_t sm_scatter_table_length(const sm_scatter_table *table) {
    const sm_scatter_detectors *detectors = table->detectors;
    return (int64_t)detectors->pairs * detectors->rings * detectors->rings *
           SM_MAX(table->times.count, 1);
}

/* All zeros. Its values are NULL on failure. */
sm_scatter_table sm_new_scatter_table(sm_context *context, sm_pool *pool,
                                      const sm_scatter_detectors *detectors, sm_time_bins times);

/* Linear interpolation overshoots where the values curve upwards, as in the tails. This takes that
 * bias out of a table of exact values. */
bool sm_sharpen_scatter_table(sm_context *context, const sm_scatter_table *table);

/* In time bin `time`, which may be fractional, of a line whose ends have the heights `z`. */
float sm_scatter_on_line(const sm_scatter_table *table, sm_ring_place place, const double *z,
                         double time);
/* The same for one line of a row of the scan. */
float sm_scatter_on_row(const sm_scatter_table *table, int64_t row, double time);

/* How much each row of a scan counts: the product of three factors, of which any may be NULL. */
typedef struct {
    const float *of_row, *of_chord, *of_sinogram;
} sm_row_weights;

/* The lines that the matrix adds up in each sinogram's bins, in `pool`. */
const float *sm_lines_of_sinograms(sm_context *context, sm_pool *pool, const sm_scan *scan);

/* Adds the weighted scatter to `data`, which are [time bin][row]. A weight that is no number counts
 * as 0. */
bool sm_add_scatter(sm_context *context, const sm_scatter_table *table, sm_row_weights weights,
                    float *data);

#endif
