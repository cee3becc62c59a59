/* Products with a folded matrix. Part of kernels.h.
 *
 * A lane image is [stored column][slice][lane], and a parcel's values are [row][slice][lane], so
 * neighbouring threads read neighbouring floats. */
#ifndef SYSMAT_GPU_KERNELS_STORED_H
#define SYSMAT_GPU_KERNELS_STORED_H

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

/* A thread for each float of each list. By rows, `ids` is null and `out` is overwritten; by
 * columns, it is added to. `first` moves the columns by a shift. */
SM_KERNEL multiply_lists(sm_arguments args, sm_floats out, sm_given_floats in, sm_given_ints ids,
                         sm_given_ints starts, sm_given_ints indices, sm_given_floats weights) {
    sm_long i = SM_THREAD, width = (sm_long)args.lanes * args.slices, list = i / width;
    if (i >= args.threads)
        return;
    in += (ids ? 0 : args.first) * width + i % width;
    float sum = 0;
    for (int entry = starts[list]; entry < starts[list + 1]; entry++)
        sum += weights[entry] * in[indices[entry] * width];
    if (ids)
        out[(ids[list] + args.first) * width + i % width] += sum;
    else
        out[i] = sum;
}

/* Adds a product by columns that a library has made. */
SM_KERNEL add_lists(sm_arguments args, sm_floats out, sm_given_floats sums, sm_given_ints ids) {
    sm_long i = SM_THREAD, width = (sm_long)args.lanes * args.slices;
    if (i < args.threads)
        out[(ids[i / width] + args.first) * width + i % width] += sums[i];
}

/* Turns a parcel's values at one shift from A x into what to backproject. With alpha 0 there is no
 * x. */
SM_KERNEL rule_for_lanes(sm_arguments args, sm_floats values, sm_given_ints stored_rows,
                         sm_given_ints targets, sm_given_ints shifts, sm_given_ints steps,
                         sm_given_ints subset_of_view, sm_given_floats data, sm_given_floats factor,
                         sm_given_floats additive, sm_given_floats scale, sm_floats expected,
                         sm_floats partial) {
    sm_pass_vectors pass = {data, factor, additive, scale, expected, partial};
    sm_long width = (sm_long)args.lanes * args.slices;
    for (sm_long i = SM_THREAD; SM_THREAD < args.threads && i < args.count; i += args.threads) {
        int lane = (int)(i % args.lanes), stored = stored_rows[i / width];
        int row = targets[(sm_long)stored * args.lanes + lane];
        int counts = row >= 0 && (!shifts || args.shift < shifts[stored]);
        if (counts && subset_of_view) {
            int line = row / args.bins;
            counts = subset_of_view[args.is_pet ? line % args.views : line / args.detector_rows] ==
                     args.subset;
        }
        if (counts && shifts)
            row += (lane < args.order ? args.shift : -args.shift) * steps[stored];
        values[i] =
            counts ? sm_rule_for_bin(args.choice, &pass, i % width / args.lanes * args.rows + row,
                                     args.alpha != 0 ? values[i] : 0)
                   : 0;
    }
}

#endif
