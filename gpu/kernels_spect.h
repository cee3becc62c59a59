/* The SPECT model of sm_spect_tables. Part of kernels.h.
 *
 * A launch takes whole views, with rays and values as in kernels_on_the_fly.h. Their layers are
 * [view][cell][z], and a thread has one z, so that neighbours read neighbours. */
#ifndef SYSMAT_GPU_KERNELS_SPECT_H
#define SYSMAT_GPU_KERNELS_SPECT_H

typedef SM_GLOBAL const unsigned short *sm_given_shares;

typedef struct {
    int view; /* of the launch */
    int cell, layer, z;
} sm_layer_place;

SM_INLINE sm_layer_place sm_layer_place_of(const sm_arguments *args, sm_long i) {
    int cells = args->layers * args->span, cell = (int)(i / args->size[2] % cells);
    sm_layer_place at = {(int)(i / args->size[2] / cells), cell, cell / args->span,
                         (int)(i % args->size[2])};
    return at;
}

/* Where the tables of one of the launch's views start, if each view has `each` entries. */
SM_INLINE sm_long sm_view_start(const sm_arguments *args, sm_given_ints views, int view,
                                sm_long each) {
    return each * sm_ray_address(args, views, (sm_long)view * args->size[2] * args->bins).view;
}

SM_INLINE float sm_surviving(sm_given_shares survival, sm_long at) {
    return survival ? (float)survival[at] * (1.0f / 65535) : 1;
}

/* One value of a layer's blur along an axis: number `at` of `count`, which lie `stride` apart. */
SM_INLINE float sm_blurred(const sm_arguments *args, sm_given_floats blurs, sm_given_ints reaches,
                           int layer, int axis, sm_given_floats in, sm_long stride, int at,
                           int count) {
    sm_given_floats taps = blurs + (sm_long)(2 * layer + axis) * args->blur_pitch;
    int reach = reaches[2 * layer + axis];
    float sum = 0;
    for (int k = at > reach ? at - reach : 0; k <= at + reach && k < count; k++)
        sum += taps[k < at ? at - k : k - at] * in[k * stride];
    return sum;
}

/* From [z][pixel] to [pixel][z]. */
SM_KERNEL stand_columns(sm_arguments args, sm_floats columns, sm_given_floats image) {
    sm_long i = SM_THREAD, pixels = (sm_long)args.size[0] * args.size[1];
    if (i < args.threads)
        columns[i] = image[i % args.size[2] * pixels + i / args.size[2]];
}

/* Each view lists its pixels by their first cell: `starts` is [view][cell + 1]. */
SM_KERNEL cast_on_layers(sm_arguments args, sm_floats layers, sm_given_floats columns,
                         sm_given_ints views, sm_given_ints starts, sm_given_ints members,
                         sm_given_floats weights, sm_given_shares survival) {
    if (SM_THREAD >= args.threads)
        return;
    sm_layer_place at = sm_layer_place_of(&args, SM_THREAD);
    sm_long first = sm_view_start(&args, views, at.view, (sm_long)args.size[0] * args.size[1]);
    sm_given_ints lists =
        starts + sm_view_start(&args, views, at.view, args.layers * args.span + 1);
    float sum = 0;
    for (int tap = 0; tap < args.taps && tap <= at.cell; tap++) {
        for (int k = lists[at.cell - tap]; k < lists[at.cell - tap + 1]; k++) {
            sm_long pixel = members[first + k];
            sum += weights[(first + pixel) * args.taps + tap] *
                   columns[pixel * args.size[2] + at.z] *
                   sm_surviving(survival, (first + pixel) * args.size[2] + at.z);
        }
    }
    layers[SM_THREAD] = sum;
}

/* Along the bins. */
SM_KERNEL blur_layers(sm_arguments args, sm_floats out, sm_given_floats in, sm_given_floats blurs,
                      sm_given_ints reaches) {
    if (SM_THREAD >= args.threads)
        return;
    sm_layer_place at = sm_layer_place_of(&args, SM_THREAD);
    int place = at.cell % args.span;
    out[SM_THREAD] = sm_blurred(&args, blurs, reaches, at.layer, 0,
                                in + (SM_THREAD - (sm_long)place * args.size[2]), args.size[2],
                                place, args.span);
}

/* Blurs them along the rows, and adds them up. */
SM_KERNEL merge_layers(sm_arguments args, sm_floats values, sm_given_floats layers,
                       sm_given_floats blurs, sm_given_ints reaches) {
    if (SM_THREAD >= args.threads)
        return;
    int rows = args.size[2], z = (int)(SM_THREAD % rows), bin = (int)(SM_THREAD / rows % args.bins);
    sm_long view = SM_THREAD / rows / args.bins;
    float sum = 0;
    for (int layer = 0; layer < args.layers; layer++)
        sum += sm_blurred(&args, blurs, reaches, layer, 1,
                          layers +
                              ((view * args.layers + layer) * args.span + args.margin + bin) * rows,
                          1, z, rows);
    values[(view * rows + z) * args.bins + bin] = sum;
}

/* The transpose of merge_layers. */
SM_KERNEL split_layers(sm_arguments args, sm_floats layers, sm_given_floats values,
                       sm_given_floats blurs, sm_given_ints reaches) {
    if (SM_THREAD >= args.threads)
        return;
    sm_layer_place at = sm_layer_place_of(&args, SM_THREAD);
    int bin = at.cell % args.span - args.margin;
    layers[SM_THREAD] = bin < 0 || bin >= args.bins
                            ? 0
                            : sm_blurred(&args, blurs, reaches, at.layer, 1,
                                         values + (sm_long)at.view * args.size[2] * args.bins + bin,
                                         args.bins, at.z, args.size[2]);
}

/* Adds to the image. */
SM_KERNEL cast_on_voxels(sm_arguments args, sm_floats image, sm_given_floats layers,
                         sm_given_ints views, sm_given_ints cells, sm_given_floats weights,
                         sm_given_shares survival) {
    if (SM_THREAD >= args.threads)
        return;
    int rows = args.size[2], z = (int)(SM_THREAD % rows);
    sm_long pixel = SM_THREAD / rows, pixels = (sm_long)args.size[0] * args.size[1];
    float sum = 0;
    for (int view = 0; view < args.count / rows / args.bins; view++) {
        sm_long at = sm_view_start(&args, views, view, pixels) + pixel;
        sm_long first = (sm_long)view * args.layers * args.span + cells[at];
        for (int tap = 0; cells[at] >= 0 && tap < args.taps; tap++)
            sum += weights[at * args.taps + tap] * layers[(first + tap) * rows + z] *
                   sm_surviving(survival, at * rows + z);
    }
    image[z * pixels + pixel] += sum;
}

#endif
