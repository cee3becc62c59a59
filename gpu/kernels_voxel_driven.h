/* The analytic methods' backprojection. Part of kernels.h. */
#ifndef SYSMAT_GPU_KERNELS_VOXEL_DRIVEN_H
#define SYSMAT_GPU_KERNELS_VOXEL_DRIVEN_H

#include "sysmat/model/voxel_driven.h"

SM_INLINE float sm_read_line(const sm_arguments *args, sm_given_floats view, int line, float bin) {
    if (line < 0 || line >= args->detector_rows)
        return 0;
    int left = (int)(bin + 1) - 1;
    sm_given_floats at = view + line * args->rows + SM_VOXEL_DRIVEN_MARGIN + left;
    return at[0] + (bin - (float)left) * (at[1] - at[0]);
}

/* A thread for each pixel, from pixel `first` on. `rows` is the pitch of a line, and `choice` is 1
 * for a volume. */
SM_KERNEL backproject_voxels(sm_arguments args, sm_floats image, sm_given_floats filtered,
                             SM_GLOBAL const sm_projection_matrix *projections) {
    if (SM_THREAD >= args.threads)
        return;
    sm_long pixel = args.first + SM_THREAD;
    int at[] = {(int)(pixel % args.size[0]), (int)(pixel / args.size[0] % args.size[1]),
                (int)(pixel / args.size[0] / args.size[1])};
    int samples = args.samples[0] * args.samples[1] * args.samples[2];
    float sum = 0;
    for (int sample = 0; sample < samples; sample++) {
        float point[3];
        for (int axis = 0, rest = sample; axis < 3; rest /= args.samples[axis++])
            point[axis] = sm_cell_centre(at[axis] * args.samples[axis] + rest % args.samples[axis],
                                         args.size[axis] * args.samples[axis]);
        for (int view = 0; view < args.views; view++) {
            sm_landing spot =
                sm_landing_of(projections + view, 1, projections->pitch > 0, args.bins, point[0],
                              point[1], args.choice ? point[2] : 0);
            sm_given_floats lines = filtered + view * args.rows * args.detector_rows;
            float row =
                args.choice ? sm_clamp(spot.row, -1, (float)args.detector_rows) : (float)at[2];
            int line = (int)(row + 1) - 1;
            float bin = spot.bin + projections->tail;
            float value = sm_read_line(&args, lines, line, bin);
            if (args.choice)
                value += (row - (float)line) * (sm_read_line(&args, lines, line + 1, bin) - value);
            sum += spot.weight * value;
        }
    }
    image[SM_THREAD] += sum / (float)samples;
}

#endif
