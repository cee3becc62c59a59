/* The priors R(x), at one pixel. The slices of a 2D stack are not neighbours. */
#ifndef SYSMAT_MODEL_PRIOR_H
#define SYSMAT_MODEL_PRIOR_H

#include "sysmat/model/site.h"

/* In the order of the --prior choices. In the first three, each pair among a pixel's 8 or 26
 * neighbours, d apart in value, costs this over their distance. */
enum {
    SM_QUADRATIC,           /* d^2 / 2 */
    SM_RELATIVE_DIFFERENCE, /* d^2 / (their sum + delta |d|) */
    SM_HUBER,               /* d^2 / 2 up to delta, and delta |d| - delta^2 / 2 beyond */
    SM_TOTAL_VARIATION,     /* each pixel costs sqrt(|its forward differences|^2 + delta^2) */
    SM_TIKHONOV,            /* each pixel costs x^2 / 2 */
    SM_PRIOR_COUNT
};

/* The sums of sm_prior_along: R, its derivative along the line, and the curvature of a parabola
 * that touches R there and lies above it. */
enum { SM_ALONG_COST, SM_ALONG_SLOPE, SM_ALONG_CURVATURE, SM_ALONG_SUMS };

typedef struct {
    int kind, is_guided, is_volume; /* the CPU has a loop for each combination */
    float delta;
    sm_long row, plane;               /* from a pixel to the next along y and z */
    sm_given_floats guide, over_edge; /* and 1 over the step in it that counts as an edge there */
    /* The image is from + length (to - from), or just `from` if it is not on a line. */
    int is_on_line;
    sm_given_floats from, to;
    float length;
} sm_prior;

typedef struct {
    float cost, slope, curvature;
} sm_prior_terms;

SM_INLINE float sm_prior_direction(const sm_prior *prior, sm_long at) {
    return prior->to[at] - prior->from[at];
}

SM_INLINE float sm_prior_image(const sm_prior *prior, sm_long at) {
    if (prior->is_on_line)
        return prior->from[at] + prior->length * sm_prior_direction(prior, at);
    return prior->from[at];
}

/* The share of the smoothing between two pixels that the guide leaves: 1 where it is flat, and
 * almost none across its edges. */
SM_INLINE float sm_guide_weight(const sm_prior *prior, sm_long own, sm_long other) {
    if (!prior->is_guided)
        return 1;
    float step = (prior->guide[own] - prior->guide[other]) *
                 sm_smaller(prior->over_edge[own], prior->over_edge[other]);
    return sm_larger(1 / (1 + step * step * (step * step)), 0.01f);
}

/* ---- Pairs of neighbours ---- */

/* Adds the pair's terms: for the pixel `own`, or along the line. */
SM_INLINE void sm_add_pair(sm_prior_terms *sum, const sm_prior *prior, sm_long own, sm_long other,
                           float nearness) {
    float x = sm_prior_image(prior, own), neighbour = sm_prior_image(prior, other);
    float d = x - neighbour, apart = sm_magnitude(d);
    float weight = nearness * sm_guide_weight(prior, own, other);
    float cost = d * d / 2, pull = d, other_pull = -d, stiffness = 1;
    if (prior->kind == SM_HUBER) {
        stiffness = prior->delta / sm_larger(apart, prior->delta);
        pull = stiffness * d;
        other_pull = -pull;
        cost = pull * (d - pull / 2);
    } else if (prior->kind == SM_RELATIVE_DIFFERENCE) {
        float size = x + neighbour + prior->delta * apart, over = 1 / sm_larger(size, 1e-30f);
        over = size > 1e-30f ? over : 0;
        cost = d * over * d;
        pull = d * over * (1 + 2 * neighbour * over);
        other_pull = -d * over * (1 + 2 * x * over);
        stiffness = 2 * over;
    }
    if (prior->is_on_line) {
        float moves = sm_prior_direction(prior, own),
              other_moves = sm_prior_direction(prior, other);
        sum->cost += weight * cost;
        sum->slope += weight * (pull * moves + other_pull * other_moves);
        sum->curvature += weight * stiffness * (moves - other_moves) * (moves - other_moves);
    } else {
        sum->slope += weight * pull;
        sum->curvature += 2 * weight * stiffness;
    }
}

/* 1 over the distance to a neighbour that is a step away along so many axes. */
SM_INLINE float sm_nearness(int axes) {
    if (axes == 1)
        return 1;
    return axes == 2 ? 0.70710678f : 0.57735027f;
}

/* The three neighbours about `middle`, which is a step away along so many axes. Those that do not
 * exist have no weight, and are read from a place that does. */
SM_INLINE void sm_add_line(sm_prior_terms *sum, const sm_prior *prior, sm_site site, sm_long middle,
                           int axes, int exists) {
    float straight = (float)exists * sm_nearness(axes);
    float slanted = (float)exists * sm_nearness(axes + 1);
    sm_add_pair(sum, prior, site.at, middle - site.left, slanted * (float)site.left);
    sm_add_pair(sum, prior, site.at, middle, straight);
    sm_add_pair(sum, prior, site.at, middle + site.right, slanted * (float)site.right);
}

SM_INLINE void sm_add_plane(sm_prior_terms *sum, const sm_prior *prior, sm_site site,
                            sm_long middle, int exists) {
    sm_add_line(sum, prior, site, middle - site.above * prior->row, 2, exists * site.above);
    sm_add_line(sum, prior, site, middle, 1, exists);
    sm_add_line(sum, prior, site, middle + site.below * prior->row, 2, exists * site.below);
}

/* Half of the neighbours, so that the sum over all pixels has each pair once. */
SM_INLINE void sm_add_later_pairs(sm_prior_terms *sum, const sm_prior *prior, sm_site site) {
    sm_add_pair(sum, prior, site.at, site.at + site.right, (float)site.right);
    sm_add_line(sum, prior, site, site.at + site.below * prior->row, 1, site.below);
    if (prior->is_volume)
        sm_add_plane(sum, prior, site, site.at + site.behind * prior->plane, site.behind);
}

SM_INLINE void sm_add_earlier_pairs(sm_prior_terms *sum, const sm_prior *prior, sm_site site) {
    sm_add_pair(sum, prior, site.at, site.at - site.left, (float)site.left);
    sm_add_line(sum, prior, site, site.at - site.above * prior->row, 1, site.above);
    if (prior->is_volume)
        sm_add_plane(sum, prior, site, site.at - site.before * prior->plane, site.before);
}

/* ---- Total variation ---- */

/* One forward difference of a pixel. */
typedef struct {
    float weight; /* the square of the guide's; 0 at the far edge */
    float value, moves;
} sm_difference;

typedef struct {
    sm_difference x, y, z;
    float length, over; /* the pixel's cost, and 1 over it */
} sm_variation;

SM_INLINE sm_difference sm_difference_at(const sm_prior *prior, sm_long at, sm_long stride,
                                         int exists) {
    sm_long next = at + exists * stride;
    float weight = sm_guide_weight(prior, at, next);
    sm_difference out = {(float)exists * weight * weight,
                         sm_prior_image(prior, next) - sm_prior_image(prior, at), 0};
    if (prior->is_on_line)
        out.moves = sm_prior_direction(prior, next) - sm_prior_direction(prior, at);
    return out;
}

SM_INLINE sm_variation sm_variation_at(const sm_prior *prior, sm_long at, int right, int below,
                                       int behind) {
    sm_variation out = {sm_difference_at(prior, at, 1, right),
                        sm_difference_at(prior, at, prior->row, below),
                        {0, 0, 0},
                        0,
                        0};
    float squares = out.x.weight * out.x.value * out.x.value +
                    out.y.weight * out.y.value * out.y.value + prior->delta * prior->delta;
    if (prior->is_volume) {
        out.z = sm_difference_at(prior, at, prior->plane, behind);
        squares += out.z.weight * out.z.value * out.z.value;
    }
    out.length = sm_root(sm_larger(squares, 1e-37f));
    out.over = 1 / out.length;
    return out;
}

SM_INLINE void sm_add_difference(sm_prior_terms *sum, const sm_prior *prior,
                                 sm_difference difference, float over, float sign) {
    float stiffness = difference.weight * over;
    if (prior->is_on_line) {
        sum->slope += stiffness * difference.value * difference.moves;
        sum->curvature += stiffness * difference.moves * difference.moves;
    } else {
        sum->slope += sign * stiffness * difference.value;
        sum->curvature += 2 * stiffness;
    }
}

SM_INLINE void sm_add_own_variation(sm_prior_terms *sum, const sm_prior *prior, sm_site site) {
    sm_variation own = sm_variation_at(prior, site.at, site.right, site.below, site.behind);
    sum->cost += own.length;
    sm_add_difference(sum, prior, own.x, own.over, -1);
    sm_add_difference(sum, prior, own.y, own.over, -1);
    if (prior->is_volume)
        sm_add_difference(sum, prior, own.z, own.over, -1);
}

/* The differences of the pixels before this one that end in it. */
SM_INLINE void sm_add_earlier_variation(sm_prior_terms *sum, const sm_prior *prior, sm_site site) {
    sm_variation left =
        sm_variation_at(prior, site.at - site.left, site.left, site.below, site.behind);
    sm_add_difference(sum, prior, left.x, left.over, 1);
    sm_variation above = sm_variation_at(prior, site.at - site.above * prior->row, site.right,
                                         site.above, site.behind);
    sm_add_difference(sum, prior, above.y, above.over, 1);
    if (prior->is_volume) {
        sm_variation before = sm_variation_at(prior, site.at - site.before * prior->plane,
                                              site.right, site.below, site.before);
        sm_add_difference(sum, prior, before.z, before.over, 1);
    }
}

/* ---- The two operations ---- */

/* R's gradient, and the curvature of a parabola that lies above R when all pixels move at once. */
SM_INLINE void sm_prior_slope(const sm_prior *prior, sm_site site, sm_floats gradient,
                              sm_floats curvature) {
    sm_prior_terms sum = {0, 0, 0};
    if (prior->kind == SM_TIKHONOV) {
        sum.slope = prior->from[site.at];
        sum.curvature = 1;
    } else if (prior->kind == SM_TOTAL_VARIATION) {
        sm_add_earlier_variation(&sum, prior, site);
        sm_add_own_variation(&sum, prior, site);
    } else {
        sm_add_earlier_pairs(&sum, prior, site);
        sm_add_later_pairs(&sum, prior, site);
    }
    gradient[site.at] = sum.slope;
    curvature[site.at] = sum.curvature;
}

SM_INLINE void sm_prior_along(const sm_prior *prior, sm_site site, float *sums) {
    sm_prior_terms sum = {0, 0, 0};
    if (prior->kind == SM_TIKHONOV) {
        float x = sm_prior_image(prior, site.at), moves = sm_prior_direction(prior, site.at);
        sum.cost = x * x / 2;
        sum.slope = x * moves;
        sum.curvature = moves * moves;
    } else if (prior->kind == SM_TOTAL_VARIATION) {
        sm_add_own_variation(&sum, prior, site);
    } else {
        sm_add_later_pairs(&sum, prior, site);
    }
    sums[SM_ALONG_COST] = sum.cost;
    sums[SM_ALONG_SLOPE] = sum.slope;
    sums[SM_ALONG_CURVATURE] = sum.curvature;
}

/* out = L in, at one row of a matrix L in compressed rows, which all slices share. */
SM_INLINE void sm_sparse_product(const sm_coefficients *all, sm_site site, sm_floats out,
                                 sm_given_floats in, sm_given_ints starts, sm_given_ints columns,
                                 sm_given_floats weights) {
    sm_long row = site.at - site.slice * all->sites;
    float sum = 0;
    for (int entry = starts[row]; entry < starts[row + 1]; entry++)
        sum += weights[entry] * in[site.slice * all->inputs + columns[entry]];
    out[site.at] = sum;
}

#endif
