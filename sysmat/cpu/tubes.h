/* The Gaussian tube of an event, as windows of voxels on each plane that it crosses. A window's
 * rows lie across the tube, so a tube along x takes them from a second copy of the image, in which
 * x and y have changed places. */
#ifndef SYSMAT_CPU_TUBES_H
#define SYSMAT_CPU_TUBES_H

#include <stdint.h>

enum { SM_TUBE_RUN = 8, SM_MOST_TUBE_WINDOWS = 1 << 11, SM_MOST_TUBE_RUNS = 1 << 14 };

/* A window has `rows` runs of neighbouring voxels, `stride` apart. */
typedef struct {
    float weights[SM_MOST_TUBE_RUNS * SM_TUBE_RUN];
    int32_t starts[SM_MOST_TUBE_WINDOWS];
    int count, rows, stride, is_turned;
} sm_tube_runs;

typedef struct {
    /* Weighs a tube, and projects one of `images`, the plain and the turned. `backs` are where it
     * will be backprojected. `setup` is an sm_setup in floats. Returns 0 for a tube that is too
     * wide for the image or the runs. */
    int (*project)(const void *setup, const float *event, const float *const *images,
                   const float *const *backs, sm_tube_runs *out, float *sum);
    void (*backproject)(const sm_tube_runs *runs, float value, float *image);
} sm_tube_kernels;

#endif
