/* The table of fused operations. coefficients.h says what they are. */
#ifndef SYSMAT_MODEL_FUSED_H
#define SYSMAT_MODEL_FUSED_H

#include "sysmat/model/descent.h"
#include "sysmat/model/poisson.h"
#include "sysmat/model/prior.h"

/* Rows are (the operation, how many sums it has, whether it reads neighbours). Its vectors are
 * those of the function that sm_fuse_at calls for it, in that order. The priors come first. */
#define SM_PRIOR_OPERATIONS(X)                                                                     \
    X(SM_PRIOR_SLOPE, 0, 1)             /* guide, over_edge, image, gradient, curvature */         \
    X(SM_PRIOR_ALONG, SM_ALONG_SUMS, 1) /* guide, over_edge, from, to */
#define SM_OTHER_OPERATIONS(X)                                                                     \
    X(SM_SPARSE_PRODUCT, 0, 0)                                                                     \
    X(SM_INNER_PRODUCT, 2, 0) /* a, b; the sums are of a b and of |a| */                           \
    X(SM_GO_TOWARDS, 0, 0)    /* out, from, to; out = from + length (to - from) */                 \
    X(SM_COARSE_MEAN, 0, 1)   /* coarse, fine; coarse = scale times the mean magnitude */          \
    X(SM_COARSEN, 0, 1)       /* coarse, fine; coarse = down fine */                               \
    X(SM_TAKE_OFF_FINE, 0, 1) /* coarse, fine; coarse = coarse - down fine */                      \
    X(SM_KEEP_DETAIL, 1, 1)                                                                        \
    X(SM_ADD_COARSE, 0, 1)                                                                         \
    X(SM_KEEP_ALL, 1, 0)                                                                           \
    X(SM_RENEW_GRADIENT, SM_FUSED_SUMS, 0)                                                         \
    X(SM_TAKE_OFF_CHANGES, 0, 0)                                                                   \
    X(SM_MULTIPLY_CHANGES, SM_PAIRS, 0)                                                            \
    X(SM_PROPOSE, SM_TRIAL_SUMS, 0)                                                                \
    X(SM_MEASURE_LINE, SM_LINE_SUMS, 0)                                                            \
    X(SM_MEASURE_SOFT, SM_SOFT_SUMS, 0)                                                            \
    X(SM_ADVANCE, 0, 0)                                                                            \
    X(SM_SETTLE_CURVATURE, 0, 0)                                                                   \
    X(SM_DEVIANCE, 1, 0)                                                                           \
    X(SM_KEEP_POSITIVE, 0, 0)                                                                      \
    X(SM_POISSON_CURVATURE, 0, 0)                                                                  \
    X(SM_ANCHOR_CURVATURE, 0, 0)                                                                   \
    X(SM_ESTIMATE_GRADIENT, 0, 0)                                                                  \
    X(SM_MOMENTUM_STEP, 0, 0)
#define SM_FUSED_OPERATIONS(X) SM_PRIOR_OPERATIONS(X) SM_OTHER_OPERATIONS(X)

#define SM_OPERATION_NAME(name, sums, reads_neighbours) name,
enum { SM_FUSED_OPERATIONS(SM_OPERATION_NAME) SM_FUSED_OPERATION_COUNT };

#define SM_OPERATION_SUMS(name, sums, reads_neighbours) sums,
SM_INLINE int sm_sums_of(int operation) {
    const int counts[] = {SM_FUSED_OPERATIONS(SM_OPERATION_SUMS)};
    return counts[operation];
}

#define SM_OPERATION_READS(name, sums, reads_neighbours) reads_neighbours,
SM_INLINE int sm_reads_neighbours(int operation) {
    const int reads[] = {SM_FUSED_OPERATIONS(SM_OPERATION_READS)};
    return reads[operation];
}

/* What selects the code at a site. The CPU makes each a constant of its loops. */
typedef struct {
    int operation, prior, is_guided, is_volume;
} sm_variant;

SM_INLINE sm_variant sm_variant_of(const sm_coefficients *all, const sm_floats *v) {
    sm_variant variant = {all->operation, all->prior, v[0] != 0, all->size[2] > 1};
    return variant;
}

SM_INLINE sm_prior sm_prior_of(sm_variant variant, const sm_coefficients *all,
                               const sm_slice_coefficients *own, const sm_floats *v) {
    sm_prior prior;
    prior.kind = variant.prior;
    prior.is_guided = variant.is_guided;
    prior.is_volume = variant.is_volume;
    prior.delta = all->delta;
    prior.row = all->size[0];
    prior.plane = (sm_long)all->size[0] * all->size[1];
    prior.guide = v[0];
    prior.over_edge = v[1];
    prior.is_on_line = variant.operation == SM_PRIOR_ALONG;
    prior.from = v[2];
    prior.to = v[3];
    prior.length = own->length;
    return prior;
}

/* Does an operation at one site, on the vectors `v`, and sets the site's terms of its sums. */
SM_INLINE void sm_fuse_at(sm_variant variant, const sm_coefficients *all,
                          const sm_slice_coefficients *own, const sm_floats *v, sm_site site,
                          float *sums) {
    const sm_prior prior = sm_prior_of(variant, all, own, v);
    const sm_long at = site.at;
    switch (variant.operation) {
    case SM_PRIOR_SLOPE:
        sm_prior_slope(&prior, site, v[3], v[4]);
        break;
    case SM_PRIOR_ALONG:
        sm_prior_along(&prior, site, sums);
        break;
    case SM_SPARSE_PRODUCT:
        sm_sparse_product(all, site, v[0], v[1], (sm_given_ints)v[2], (sm_given_ints)v[3], v[4]);
        break;
    case SM_INNER_PRODUCT:
        sums[0] = v[0][at] * v[1][at];
        sums[1] = sm_magnitude(v[0][at]);
        break;
    case SM_GO_TOWARDS:
        v[0][at] = sm_on_the_way(v[1][at], v[2][at], own->length);
        break;
    case SM_COARSE_MEAN:
        v[0][at] = own->scale * sm_down(all, site, v[1], 1);
        break;
    case SM_COARSEN:
        v[0][at] = sm_down(all, site, v[1], 0);
        break;
    case SM_TAKE_OFF_FINE:
        v[0][at] -= sm_down(all, site, v[1], 0);
        break;
    case SM_KEEP_DETAIL:
        sm_keep_detail(all, site, v[0], v[1], v[2], v[3], sums);
        break;
    case SM_ADD_COARSE:
        sm_add_coarse(all, site, v[0], v[1]);
        break;
    case SM_KEEP_ALL:
        sm_keep_all(all, at, v[0], v[1], v[2], sums);
        break;
    case SM_RENEW_GRADIENT:
        sm_renew_gradient(all, own, at, v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v + 8,
                          sums);
        break;
    case SM_TAKE_OFF_CHANGES:
        sm_take_off_changes(own, at, v[0], v[1], v[2], v + 3);
        break;
    case SM_MULTIPLY_CHANGES:
        sm_multiply_changes(at, v[0], v[1], v + 2, sums);
        break;
    case SM_PROPOSE:
        sm_propose(all, own, at, v[0], v[1], v[2], v[3], v[4], v[5], v + 6, sums);
        break;
    case SM_MEASURE_LINE:
        sm_measure_line(at, v[0], v[1], v[2], v[3], sums);
        break;
    case SM_MEASURE_SOFT:
        sm_measure_soft(all, own, at, v[0], v[1], v[2], v[3], sums);
        break;
    case SM_ADVANCE:
        sm_advance(own, at, v[0], v[1], v[2], v[3], v[4]);
        break;
    case SM_SETTLE_CURVATURE:
        sm_settle_curvature(own, at, v[0], v[1]);
        break;
    case SM_DEVIANCE:
        sm_deviance(at, v[0], v[1], sums);
        break;
    case SM_KEEP_POSITIVE:
        sm_keep_positive(all, own, at, v[0], v[1], v[2]);
        break;
    case SM_POISSON_CURVATURE:
        sm_poisson_curvature(own, at, v[0], v[1], v[2], v[3]);
        break;
    case SM_ANCHOR_CURVATURE:
        sm_anchor_curvature(own, at, v[0], v[1], v[2], v[3]);
        break;
    case SM_ESTIMATE_GRADIENT:
        sm_estimate_gradient(all, own, at, v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]);
        break;
    default:
        sm_momentum_step(all, own, at, v[0], v[1], v[2], v[3], v[4], v[5], v[6]);
    }
}

#endif
