/* Parallel-beam views of an image, through Fourier space, and the exact transpose of that.
 *
 * A view's spectrum is the image's spectrum along a spoke through the origin, times a gain. So a
 * projection has three stages, and a backprojection takes their transposes in the other order:
 *
 *   columns  The image is divided by the transform of the interpolation kernel, padded to 1.5 times
 *            its size, and transformed along y. It is real, so half of the rows say all.
 *   bands    16 rows are transformed along x, and each sample of a spoke that lies among them is
 *            interpolated from 5 x 5 cells with a Kaiser-Bessel kernel. The whole grid never
 * exists. views    The samples are multiplied by their gains, folded at the length of a line, and
 *            transformed.
 *
 * A vector holds neighbouring columns, rows or views of one slice. So one slice is as quick as each
 * of many, and no bit of its result depends on another slice, or on the threads. */
#ifndef SYSMAT_CPU_FOURIER_GRIDDING_H
#define SYSMAT_CPU_FOURIER_GRIDDING_H

#include "sysmat/cpu/fourier/fourier.h"

enum {
    /* So many real columns, or views, are the real and imaginary parts of the lanes. */
    SM_GRID_GROUP = 2 * SM_FOURIER_LANES,
    SM_GRID_TAPS = 5,
    /* Bands overlap, so that all of a sample's rows lie in one. */
    SM_BAND_STRIDE = SM_FOURIER_LANES - (SM_GRID_TAPS - 1),
    /* Places in a run have so many bits below a cell, of which the first few choose the taps. */
    SM_CELL_BITS = 22,
    SM_TAP_STEP_BITS = 11,
    SM_LONGEST_RUN = 16,
    /* A window is 8 of a band's rows in one column, from a multiple of 4 on, as so many floats of
     * complex numbers. One of a column's windows holds all of a sample's rows. */
    SM_WINDOW = 16,
    SM_WINDOWS = SM_BAND_STRIDE / 4,
    /* A view's samples are moved so many at a time. */
    SM_SAMPLE_BLOCK = SM_FOURIER_LANES / 2
};

/* Where the image falls on a view's line, in bins. */
typedef struct {
    double origin;  /* the centre of the pixel (columns / 2, rows / 2) */
    double step[2]; /* from there to the next column, and to the next row */
} sm_spoke;

/* Samples of one spoke that follow one another in one band. */
typedef struct {
    int64_t sample; /* the first, among those of a slice */
    int32_t column; /* of the band, that x counts from */
    int32_t x, y;   /* of the first sample's first tap */
    int32_t dx, dy;
    int16_t count;
    int16_t sign; /* -1 in the other half of the grid, whose mirror image is the conjugate */
} sm_spoke_run;

/* A group's views all have the samples of its longest spoke. */
typedef struct {
    int64_t first; /* of its samples, which are [view][pitch], among those of a slice */
    int64_t pitch;
    int samples, views;
} sm_view_group;

/* Views that are projected together. */
typedef struct {
    sm_view_group *groups;
    sm_complexes *gains; /* [group][sample][half of the group] */
    sm_spoke_run *runs;  /* in the order of their bands */
    int64_t *band_starts;
    int64_t samples; /* of a slice */
    int views, group_count;
} sm_view_set;

typedef struct sm_gridding sm_gridding;

/* Each does one stage for one group of columns, one band or one group of views. `work` is a
 * thread's own. Lines are [view of the group][line_pitch]. All outputs are overwritten. */
typedef struct {
    void (*transform_columns)(const sm_gridding *self, int group, const float *image,
                              sm_complexes *bands, sm_complexes *work);
    void (*restore_columns)(const sm_gridding *self, int group, const sm_complexes *bands,
                            float *image, sm_complexes *work);
    void (*sample_band)(const sm_gridding *self, const sm_view_set *set, int band,
                        const sm_complexes *bands, sm_complex *samples, sm_complexes *work);
    void (*spread_band)(const sm_gridding *self, const sm_view_set *set, int band,
                        const sm_complex *samples, sm_complexes *bands, sm_complexes *work);
    void (*make_lines)(const sm_gridding *self, const sm_view_set *set, int group,
                       const sm_complex *samples, float *lines, sm_complexes *work);
    void (*take_lines)(const sm_gridding *self, const sm_view_set *set, int group,
                       const float *lines, sm_complex *samples, sm_complexes *work);
} sm_gridding_kernels;

/* What a gridding is made for. */
typedef struct {
    const sm_gridding_kernels *kernels;
    sm_transformer *transform;
    sm_fourier line; /* a view repeats itself after this length */
    int size[2];     /* of the image */
    int bins;        /* at the start of a line, that are read or written */
} sm_gridding_sizes;

struct sm_gridding {
    sm_gridding_sizes sizes;
    sm_fourier axes[2];
    float *corrections[2]; /* for each column, and each row */
    int32_t *places[2];    /* where those lie in a transform's input */
    const float *taps;     /* [step][SM_WINDOW]: each tap twice, and zeros; also before step 0 */
    int64_t band_pitch, line_pitch, work_pitch;
    int column_groups, band_count;

    /* So many slices go through each stage together, to give all threads enough to do. */
    int batch, threads;
    int64_t slice_samples;
    sm_complexes *bands; /* [slice of the batch][band][band_pitch] */
    sm_complex *samples; /* [slice of the batch][slice_samples] */
    sm_complexes *work;  /* [thread][work_pitch] */
    float *lines;        /* [thread][SM_GRID_GROUP][line_pitch] */
};

/* To open: plan the gridding, then each set of views, and then make room for them. */
bool sm_plan_gridding(sm_context *context, sm_pool *pool, sm_gridding_sizes sizes,
                      sm_gridding *self);

/* The views of a set, by their places in it. Both calls come from several threads at once. */
typedef struct {
    int count;
    /* Sample k of a spoke is of k cycles in the length of a line. */
    int (*count_samples)(const void *user, int view);
    /* gains[k] is the real factor from the image's spectrum to the line's, over a line's length. */
    sm_spoke (*describe)(const void *user, int view, int samples, float *gains);
    const void *user;
} sm_view_source;

bool sm_plan_view_set(sm_context *context, sm_pool *pool, const sm_gridding *self,
                      sm_view_source views, sm_view_set *set);

bool sm_make_gridding_room(sm_context *context, sm_pool *pool, const sm_view_set *sets, int count,
                           int most_slices, sm_gridding *self);

/* An odd count of units, so that lines do not compete for one set of the cache. */
static inline int64_t sm_odd_pitch(int64_t count, int unit) {
    return (sm_divide_up(count, unit) | 1) * unit;
}

typedef struct {
    const float *image; /* [slice][row][column]; without it, the lines come as zeros */
    float *back;        /* likewise, and overwritten; or NULL */
    int slices;
    /* Gets each view's projection, and leaves what is to be backprojected, in `bins` floats. Called
     * from several threads at once. */
    void (*visit)(const void *user, int slice, int view, float *line);
    const void *user;
} sm_gridding_pass;

void sm_run_gridding(const sm_gridding *self, const sm_view_set *set, sm_gridding_pass pass);

#endif
