/* What goes around cuSPARSE's products with a folded matrix. Part of kernels.h.
 *
 * A lane image is [stored column][slice][lane], and a device batch's values are [row][slice][lane],
 * so neighbouring threads read neighbouring floats. */
#ifndef SYSMAT_GPU_KERNELS_LIBRARY_H
#define SYSMAT_GPU_KERNELS_LIBRARY_H

#include "sysmat/model/symmetry.h"

SM_INLINE int sm_lane_element(const sm_arguments *args, int lane) {
    return args->elements >> 4 * (lane % args->order) & 7;
}

/* A thread for each float of the image's planes in the lane image. The padding stays zero. */
SM_KERNEL spread_lanes(sm_arguments args, sm_floats lane_image, sm_given_floats image) {
    sm_long i = SM_THREAD, area = (sm_long)args.size[0] * args.size[1],
            width = (sm_long)args.lanes * args.slices;
    if (i >= args.threads)
        return;
    int lane = (int)(i % args.lanes), plane = (int)(i / width / area);
    int pixel = sm_move_in_plane(args.size[0], args.size[1], sm_lane_element(&args, lane),
                                 (int)(i / width % area));
    plane = lane < args.order ? plane : args.size[2] - 1 - plane;
    lane_image[args.padding * area * width + i] =
        image[(i % width / args.lanes * args.size[2] + plane) * area + pixel];
}

/* A thread for each pixel of each slice. */
SM_KERNEL gather_lanes(sm_arguments args, sm_floats image, sm_given_floats lane_image) {
    sm_long i = SM_THREAD, area = (sm_long)args.size[0] * args.size[1];
    if (i >= args.threads)
        return;
    int plane = (int)(i / area % args.size[2]), slice = (int)(i / area / args.size[2]);
    float sum = 0;
    for (int lane = 0; lane < args.lanes; lane++) {
        int pixel = sm_move_in_plane(args.size[0], args.size[1],
                                     sm_inverse(sm_lane_element(&args, lane)), (int)(i % area));
        int stored_plane = args.padding + (lane < args.order ? plane : args.size[2] - 1 - plane);
        sum +=
            lane_image[((stored_plane * area + pixel) * args.slices + slice) * args.lanes + lane];
    }
    image[i] = sum;
}

/* Adds a product by columns that a library has made. */
SM_KERNEL add_lists(sm_arguments args, sm_floats out, sm_given_floats sums, sm_given_ints ids) {
    sm_long i = SM_THREAD, width = (sm_long)args.lanes * args.slices;
    if (i < args.threads)
        out[(ids[i / width] + args.first) * width + i % width] += sums[i];
}

/* Turns a device batch's values at one shift from A x into what to backproject. With alpha 0 there
 * is no x. */
SM_KERNEL rule_for_lanes(sm_arguments args, sm_floats values, sm_given_ints stored_rows,
                         sm_given_ints fold, SM_PASS_PARAMETERS) {
    sm_pass_vectors pass = SM_PASS_VECTORS;
    sm_long width = (sm_long)args.lanes * args.slices;
    SM_FOR_SHARE (i) {
        int stored = stored_rows[i / width], row = -1;
        if (args.shift == 0 || args.shift < fold[args.fold[SM_SHIFTS] + stored])
            row = sm_target(&args, fold, sm_targets_of(&args, fold, stored, args.shift),
                            (int)(i % args.lanes));
        float terms[SM_SUMS] = {0};
        values[i] = row < 0 ? 0
                            : sm_rule_for_bin(args.choice, &pass, terms,
                                              i % width / args.lanes * args.rows + row,
                                              args.alpha != 0 ? values[i] : 0);
        sm_add_terms(&pass, terms);
    }
    sm_add_sums(&args, shared, pass.sums, totals);
}

#endif
