/* A scanner and an image grid, checked and ready to trace. */
#ifndef SYSMAT_SCAN_H
#define SYSMAT_SCAN_H

#include "sysmat/base/setting.h"
#include "sysmat/base/shape.h"
#include "sysmat/geometry/crystals.h"
#include "sysmat/model/beam.h"
#include "sysmat/model/planar.h"

/* A scanner of crystals uses the rings and their pairs, and `detectors` only to number crystals. */
typedef struct {
    int rings, detectors, mash;
    int numbered_rings; /* in one layer of crystals; 0 if that is not known */
    int shift_rings;    /* after which the rings repeat, `shift_length` further along; or 0 */
    double shift_length, half_length;
    double radius, tilt, bin_width;
    bool is_arc_corrected;
    int segment_count;
    sm_segment *segments;
    int (*pair_rings)[2]; /* as tables.pair_z */
    int *sinogram_of;     /* [ring 1][ring 2], or -1 */
} sm_cylinder;

/* A SPECT camera blurs by a Gaussian of deviation sigma + slope * distance. */
typedef struct {
    double *radii; /* [view]; NULL for any other scan */
    double sigma, slope;
} sm_gamma_camera;

/* Where a slab's own scan lies in the whole one. */
typedef struct {
    const struct sm_scan *whole; /* borrowed; NULL for a scan that is no slab */
    int first_view, first_plane;
} sm_slab_place;

typedef struct sm_scan {
    sm_pool pool;
    sm_shape shape;
    sm_setup setup;
    sm_beam_tables tables; /* `views` is always there; PET's are those of a parallel scan */
    double *angles;        /* degrees, one for each view */
    sm_cylinder cylinder;  /* PET only */
    sm_crystals crystals;
    sm_gamma_camera camera;
    sm_slab_place slab;
    bool is_fourier; /* products go through Fourier space; a ray that is traced is a strip */
} sm_scan;

/* Of two vectors in the plane. */
static inline double sm_cross(const double *a, const double *b) {
    return a[0] * b[1] - a[1] * b[0];
}

static inline double sm_length(const double *vector) {
    return sqrt(sm_dot(vector, vector));
}

void sm_scan_free(sm_scan *scan);

static inline const sm_scan *sm_whole_scan(const sm_scan *scan) {
    return scan->slab.whole ? scan->slab.whole : scan;
}

static inline bool sm_scan_is_planar(const sm_scan *scan) {
    return scan->shape.data_rank == 2;
}

static inline bool sm_scan_diverges(const sm_scan *scan) {
    return scan->setup.counts.geometry == SM_FAN || scan->setup.counts.geometry == SM_CONE;
}

/* Whether it is a cone whose weights are a fan's times shares along z. Those are never stored. */
bool sm_scan_is_separable(const sm_scan *scan);

static inline bool sm_scan_is_spect(const sm_scan *scan) {
    return scan && scan->camera.radii;
}

/* How far a check lets the fourier model's results be from the strip model's, over their size. */
#define SM_FOURIER_TOLERANCE 0.02

static inline bool sm_scan_is_fourier(const sm_scan *scan) {
    return scan && scan->is_fourier;
}

/* Whether its file holds the geometry alone. */
static inline bool sm_scan_stores_nothing(const sm_scan *scan) {
    return sm_scan_is_separable(scan) || sm_scan_is_spect(scan) || sm_scan_is_fourier(scan);
}

/* How many lines of response add up in a bin of a PET sinogram: 1, but for --merge sum. */
static inline double sm_lines_summed(const sm_scan *scan, int sinogram) {
    double views = scan->setup.lengths.merged_views;
    return views > 0 ? views * sm_beam_count(&scan->setup, &scan->tables, sinogram) : 1;
}

/* Whether some bin of a PET scan is the mean of several lines of response. */
static inline bool sm_scan_averages(const sm_scan *scan) {
    return scan->setup.lengths.merged_views == 0 &&
           (scan->cylinder.mash > 1 ||
            scan->tables.pair_starts[scan->shape.rows] > scan->shape.rows);
}

/* Fails if this scan cannot use `model`. */
bool sm_scan_check_model(sm_context *context, const sm_scan *scan, int model);

/* The beam of one bin of a 2D scan. */
sm_planar_ray sm_scan_ray(const sm_scan *scan, int view, int bin);

/* Exact at multiples of 90 degrees, and exactly symmetric about multiples of 45. */
void sm_sin_cos(double degrees, double *sine, double *cosine);

/* Sets the data's sizes, unless the matrix would have too many rows. */
bool sm_set_data_shape(sm_context *context, sm_scan *scan, int64_t views, int rows, int bins);

#endif
