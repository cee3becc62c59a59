/* The analytic methods' backprojection. Part of kernels.h. */
#ifndef SYSMAT_GPU_KERNELS_VOXEL_DRIVEN_H
#define SYSMAT_GPU_KERNELS_VOXEL_DRIVEN_H

#include "sysmat/model/voxel_driven.h"

/* Where a sample falls on a view's lines. */
typedef struct {
    sm_given_floats left; /* the bin before it, in the first line */
    float share;          /* of the bin after it */
    float row, weight;
} sm_reading;

SM_INLINE sm_reading sm_reading_of(const sm_arguments *args, sm_given_floats lines,
                                   SM_GLOBAL const sm_projection_matrix *projection, float x,
                                   float y, float z) {
    sm_landing spot = sm_landing_of(projection, 1, projection->pitch > 0, args->bins, x, y, z);
    float bin = spot.bin + projection->tail, left = floor(bin);
    sm_reading out = {lines + SM_VOXEL_DRIVEN_MARGIN + (int)left, bin - left, spot.row,
                      spot.weight};
    return out;
}

SM_INLINE float sm_interpolate(float from, float to, float share) {
    return from + share * (to - from);
}

SM_INLINE float sm_read_line(const sm_arguments *args, sm_reading at, int line) {
    if (line < 0 || line >= args->detector_rows)
        return 0;
    sm_given_floats left = at.left + line * args->rows;
    return sm_interpolate(left[0], left[1], at.share);
}

SM_INLINE float sm_read_row(const sm_arguments *args, sm_reading at, float row) {
    row = sm_clamp(row, -1, (float)args->detector_rows);
    float line = floor(row);
    return sm_interpolate(sm_read_line(args, at, (int)line), sm_read_line(args, at, (int)line + 1),
                          row - line);
}

/* The same, for a row that is known to lie between two lines. */
SM_INLINE float sm_read_inner_row(const sm_arguments *args, sm_reading at, float row) {
    int line = (int)row, pitch = (int)(args->rows * sizeof(float));
    SM_GLOBAL const char *bytes = (SM_GLOBAL const char *)at.left + (sm_long)line * pitch;
    sm_given_floats low = (sm_given_floats)bytes, high = (sm_given_floats)(bytes + pitch);
    return sm_interpolate(sm_interpolate(low[0], low[1], at.share),
                          sm_interpolate(high[0], high[1], at.share), row - (float)line);
}

/* In an upright scan, a column of samples falls on one bin, and on evenly spaced rows. */
SM_INLINE void sm_add_upright(const sm_arguments *args, sm_reading at, float rise, float *sums) {
    float last = at.row + (SM_VOXEL_RUN - 1) * rise, lowest = sm_least(at.row, last),
          highest = sm_most(at.row, last), lines = (float)args->detector_rows;
    if (highest <= -1 || lowest >= lines)
        return;
    /* The margins allow for rounding. */
    if (lowest > 0.01f && highest < lines - 1.01f) {
        SM_UNROLL(SM_VOXEL_RUN)
        for (int k = 0; k < SM_VOXEL_RUN; k++)
            sums[k] += at.weight * sm_read_inner_row(args, at, at.row + (float)k * rise);
        return;
    }
    SM_UNROLL(SM_VOXEL_RUN)
    for (int k = 0; k < SM_VOXEL_RUN; k++)
        sums[k] += at.weight * sm_read_row(args, at, at.row + (float)k * rise);
}

/* Adds one view to the run of voxels from plane `first` on, whose first sample is at `point`. */
SM_INLINE void sm_add_view(const sm_arguments *args, sm_given_floats lines,
                           SM_GLOBAL const sm_projection_matrix *projection, const float *point,
                           int first, float *sums) {
    float apart = (float)args->samples[2];
    if (args->choice == SM_TILTED_VOLUME) {
        SM_UNROLL(SM_VOXEL_RUN)
        for (int k = 0; k < SM_VOXEL_RUN; k++) {
            sm_reading at = sm_reading_of(args, lines, projection, point[0], point[1],
                                          point[2] + (float)k * apart);
            sums[k] += at.weight * sm_read_row(args, at, at.row);
        }
        return;
    }
    sm_reading at = sm_reading_of(args, lines, projection, point[0], point[1],
                                  args->choice == SM_STACK_OF_SLICES ? 0 : point[2]);
    if (args->choice == SM_UPRIGHT_VOLUME) {
        /* The weight is the square of the magnification. */
        sm_add_upright(args, at, projection->up[2] * apart * sqrt(at.weight), sums);
        return;
    }
    SM_UNROLL(SM_VOXEL_RUN)
    for (int k = 0; k < SM_VOXEL_RUN; k++) {
        if (first + k >= args->detector_rows)
            return;
        sums[k] += at.weight * sm_read_line(args, at, first + k);
    }
}

/* A thread for each pixel and run of planes. `image` has `count` planes, from plane `first` on.
 * `rows` is the pitch of a line. */
SM_KERNEL backproject_voxels(sm_arguments args, sm_floats image, sm_given_floats filtered,
                             SM_GLOBAL const sm_projection_matrix *projections) {
    if (SM_THREAD >= args.threads)
        return;
    sm_long area = (sm_long)args.size[0] * args.size[1], pixel = SM_THREAD % area;
    int plane = (int)(SM_THREAD / area) * SM_VOXEL_RUN;
    int at[] = {(int)(pixel % args.size[0]), (int)(pixel / args.size[0]), (int)args.first + plane};
    int samples = args.samples[0] * args.samples[1] * args.samples[2];
    float sums[SM_VOXEL_RUN] = {0};
    for (int sample = 0; sample < samples; sample++) {
        float point[3];
        for (int axis = 0, rest = sample; axis < 3; rest /= args.samples[axis++])
            point[axis] = sm_cell_centre(at[axis] * args.samples[axis] + rest % args.samples[axis],
                                         args.size[axis] * args.samples[axis]);
        for (int view = 0; view < args.views; view++)
            sm_add_view(&args, filtered + view * args.rows * args.detector_rows, projections + view,
                        point, at[2], sums);
    }
    float share = 1 / (float)samples;
    for (int k = 0; k < SM_VOXEL_RUN; k++)
        if (plane + k < args.count)
            image[(plane + k) * area + pixel] += share * sums[k];
}

#endif
