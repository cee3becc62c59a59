/* Vector operations, sums, and the rule of a pass. Part of kernels.h. */
#ifndef SYSMAT_GPU_KERNELS_VECTOR_H
#define SYSMAT_GPU_KERNELS_VECTOR_H

#include "sysmat/model/element.h"
#include "sysmat/model/fused.h"
#include "sysmat/model/rule.h"
#include "sysmat/model/stencil.h"

SM_INLINE float sm_value_or(sm_given_floats values, sm_long at, float otherwise) {
    return values ? values[at] : otherwise;
}

SM_INLINE void sm_map_at(const sm_arguments *args, sm_long i, sm_floats out, sm_given_floats a,
                         sm_given_floats b, sm_given_floats c) {
    out[i] =
        sm_map_element(args->choice, args->choice == SM_FILL ? 0 : out[i], sm_value_or(a, i, 0),
                       sm_value_or(b, i, 0), sm_value_or(c, i, 0), args->alpha, args->beta);
}

SM_KERNEL map_vector(sm_arguments args, sm_floats out, sm_given_floats a, sm_given_floats b,
                     sm_given_floats c) {
    if (SM_THREAD < args.threads)
        sm_map_at(&args, SM_THREAD, out, a, b, c);
}

SM_KERNEL apply_stencil(sm_arguments args, sm_floats out, sm_given_floats in) {
    sm_long i = SM_THREAD, pixels = (sm_long)args.size[0] * args.size[1] * args.size[2];
    if (i >= args.threads)
        return;
    sm_volume image = {in + (i - i % pixels), args.size[0], args.size[1], args.size[2]};
    int at = (int)(i % pixels), x = at % image.nx, y = at / image.nx % image.ny,
        z = at / image.nx / image.ny;
    if (args.choice >= SM_BLUR) {
        int axis = args.choice - SM_BLUR, reach = sm_blur_reach(args.alpha);
        float blurred = 0, all = 0;
        for (int k = -reach; k <= reach; k++) {
            int dx = axis == 0 ? k : 0, dy = axis == 1 ? k : 0, dz = axis == 2 ? k : 0;
            float tap = sm_blur_tap(args.alpha, k);
            all += tap;
            blurred += sm_is_inside(image, x + dx, y + dy, z + dz)
                           ? tap * sm_voxel(image, x + dx, y + dy, z + dz)
                           : 0;
        }
        out[i] = blurred / all;
        return;
    }
    out[i] = sm_variation_gradient(image, x, y, z, args.alpha);
}

/* Shares the launch's `count` things among its gangs. */
#define SM_FOR_SHARE(i)                                                                            \
    for (sm_long start = (sm_long)SM_GROUP * SM_GANG; start < args.count; start += args.threads)   \
        for (sm_long i = start + SM_MEMBER; (i) < start + SM_GANG && (i) < args.count;             \
             (i) += SM_GROUP_SIZE)

/* A sum, and what rounding has taken from it. CGLS feels even that. */
typedef struct {
    float value, lost;
} sm_sum;

SM_INLINE void sm_add_to(sm_sum *sum, float term) {
    term += sum->lost;
    float value = sum->value + term;
    sum->lost = isinf(value) ? 0 : term - (value - sum->value);
    sum->value = value;
}

/* Adds up a gang's sums in `totals`, which is [gang][SM_SUMS], or null. All of its threads call
 * this. */
SM_INLINE void sm_add_sums(const sm_arguments *args, SM_LOCAL float4 *room, const sm_sum *own,
                           sm_floats totals) {
    SM_LOCAL float *all = (SM_LOCAL float *)room;
    for (int k = 0; k < SM_SUMS; k++)
        all[SM_MEMBER * SM_SUMS + k] = own[k].value;
    sm_barrier();
    for (int k = SM_MEMBER; totals && k < SM_SUMS; k += SM_GROUP_SIZE) {
        sm_sum sum = {0};
        for (int member = 0; member < SM_GROUP_SIZE; member++)
            sm_add_to(&sum, all[member * SM_SUMS + k]);
        int at = SM_GROUP * SM_SUMS + k;
        totals[at] = SM_GROUP < args->kept_sums ? totals[at] + sum.value : sum.value;
    }
}

SM_KERNEL multiply_pairs(sm_arguments args, sm_floats totals, sm_given_floats a,
                         sm_given_floats b SM_SHARED_PARAMETER) {
    sm_sum sums[SM_SUMS] = {{0}};
    SM_FOR_SHARE (i)
        sm_add_to(sums, a[i] * b[i]);
    sm_add_sums(&args, shared, sums, totals);
}

/* One of fused.h's operations. Each slice has `count` gangs, whose sums go to `totals`, which is
 * [gang][SM_FUSED_SUMS], or null. */
SM_KERNEL fuse_vectors(sm_arguments args, sm_floats totals, sm_given_floats each, sm_floats v0,
                       sm_floats v1, sm_floats v2, sm_floats v3, sm_floats v4, sm_floats v5,
                       sm_floats v6, sm_floats v7, sm_floats v8, sm_floats v9,
                       sm_floats v10 SM_SHARED_PARAMETER) {
    const sm_floats vectors[SM_FUSED_VECTORS] = {v0, v1, v2, v3, v4, v5, v6, v7, v8, v9, v10};
    const sm_coefficients all = args.fused;
    const sm_variant variant = sm_variant_of(&all, vectors);
    const int gangs = (int)args.count, slice = SM_GROUP / gangs;
    const sm_slice_coefficients own = ((SM_GLOBAL const sm_slice_coefficients *)each)[slice];
    const int reads_neighbours = sm_reads_neighbours(all.operation);
    sm_sum sums[SM_FUSED_SUMS] = {{0}};
    for (sm_long start = (sm_long)(SM_GROUP % gangs) * SM_GANG; start < all.sites;
         start += (sm_long)gangs * SM_GANG) {
        for (sm_long i = start + SM_MEMBER; i < start + SM_GANG && i < all.sites;
             i += SM_GROUP_SIZE) {
            sm_site site = {slice * all.sites + i, slice};
            if (reads_neighbours) {
                int line = (int)i / all.size[0];
                site = sm_site_at(&all, slice, (int)i % all.size[0], line % all.size[1],
                                  line / all.size[1]);
            }
            float terms[SM_FUSED_SUMS] = {0};
            sm_fuse_at(variant, &all, &own, vectors, site, terms);
            for (int k = 0; k < SM_FUSED_SUMS; k++)
                sm_add_to(&sums[k], terms[k]);
        }
    }
    SM_LOCAL float *members = (SM_LOCAL float *)shared;
    for (int k = 0; k < SM_FUSED_SUMS; k++)
        members[SM_MEMBER * SM_FUSED_SUMS + k] = sums[k].value;
    sm_barrier();
    for (int k = SM_MEMBER; totals && k < SM_FUSED_SUMS; k += SM_GROUP_SIZE) {
        sm_sum sum = {0};
        for (int member = 0; member < SM_GROUP_SIZE; member++)
            sm_add_to(&sum, members[member * SM_FUSED_SUMS + k]);
        totals[(sm_long)SM_GROUP * SM_FUSED_SUMS + k] = sum.value;
    }
}

/* The data vectors of a pass, in [slice][row] order, any of which may be null; and a thread's sums.
 */
typedef struct {
    sm_given_floats data, factor, additive, scale;
    sm_floats expected, totals;
    sm_sum sums[SM_SUMS];
} sm_pass_vectors;

#define SM_PASS_PARAMETERS                                                                         \
    sm_given_floats data, sm_given_floats factor, sm_given_floats additive, sm_given_floats scale, \
        sm_floats expected, sm_floats totals SM_SHARED_PARAMETER
#define SM_PASS_VECTORS                                                                            \
    {                                                                                              \
        data, factor, additive, scale, expected, totals, {                                         \
            { 0 }                                                                                  \
        }                                                                                          \
    }

/* Applies the rule to bin `at`, and returns what to backproject. Adds to `terms`, [SM_SUMS]. */
SM_INLINE float sm_rule_at(int rule, const sm_pass_vectors *pass, float *terms, sm_long at,
                           float data, float additive, int is_event, float forward) {
    float factor = sm_value_or(pass->factor, at, 1),
          expected = sm_expected(data, forward, factor, additive);
    float scale = sm_value_or(pass->scale, at, 1);
    if (pass->expected)
        pass->expected[at] = expected;
    if (pass->totals) {
        float difference = sm_counted(data) - expected;
        terms[SM_SUM_LIKELIHOOD] +=
            sm_likelihood(rule, data, expected, scale) + (is_event ? expected : 0);
        terms[SM_SUM_MISFIT] += difference * difference;
        terms[SM_SUM_ENERGY] += expected * expected;
    }
    return sm_to_backproject(rule, data, expected, factor, scale);
}

SM_INLINE float sm_rule_for_bin(int rule, const sm_pass_vectors *pass, float *terms, sm_long at,
                                float forward) {
    return sm_rule_at(rule, pass, terms, at, sm_value_or(pass->data, at, 0),
                      sm_value_or(pass->additive, at, 0), 0, forward);
}

/* Takes the terms of one bin, or of a few, into the thread's sums. */
SM_INLINE void sm_add_terms(sm_pass_vectors *pass, const float *terms) {
    for (int k = 0; k < SM_SUMS; k++)
        sm_add_to(&pass->sums[k], terms[k]);
}

/* The matrix rows of a stored row, at a shift that it has. */
typedef struct {
    sm_given_ints unshifted; /* [lane] */
    int offset;              /* which the mirror lanes subtract */
} sm_targets;

SM_INLINE sm_targets sm_targets_of(const sm_arguments *args, sm_given_ints fold, int stored,
                                   int shift) {
    sm_targets targets = {fold + args->fold[SM_TARGETS] + (sm_long)stored * args->lanes,
                          shift ? shift * fold[args->fold[SM_SHIFT_STEPS] + stored] : 0};
    return targets;
}

/* One lane's; -1 if there is none in the subset. */
SM_INLINE int sm_target(const sm_arguments *args, sm_given_ints fold, sm_targets targets,
                        int lane) {
    int row = targets.unshifted[lane];
    if (row < 0)
        return -1;
    if (args->fold[SM_SUBSET_OF_VIEW]) {
        int line = row / args->bins,
            view = args->is_pet ? line % args->views : line / args->detector_rows;
        if (fold[args->fold[SM_SUBSET_OF_VIEW] + view] != args->subset)
            return -1;
    }
    return lane < args->order ? row + targets.offset : row - targets.offset;
}

#endif
