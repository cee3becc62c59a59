/* The fused operations of svrg, at one pixel or bin; solvers/iterative/svrg.c has the method. b is
 * A' (y / A x), and s is the sensitivity. A slice's offset is its flat image. */
#ifndef SYSMAT_MODEL_POISSON_H
#define SYSMAT_MODEL_POISSON_H

#include "sysmat/model/element.h"
#include "sysmat/model/site.h"

/* Turns a bin's expected counts q into q - y - y ln(q / y). That is minus the log-likelihood but
 * for a constant, and is small enough for sums in float to tell close images apart. It is 0 where
 * q is, so a bin that no pass writes stays 0. */
SM_INLINE void sm_deviance(sm_long at, sm_floats expected, sm_given_floats data, float *sums) {
    float q = expected[at], y = data[at];
    float ratio = sm_between(q / (y > 0 ? y : 1), 1e-30f, 1e30f);
    float cost = y * ((ratio - 1) - sm_log(ratio));
    cost = ratio < 1e30f ? cost : q;
    cost = y > 0 ? cost : q;
    cost = q == 0 ? 0 : cost;
    expected[at] = cost;
    sums[0] = cost;
}

/* out = in, kept within the bounds, and above a share of `before`; or 0 where s is. */
SM_INLINE void sm_keep_positive(const sm_coefficients *all, const sm_slice_coefficients *own,
                                sm_long at, sm_floats image, sm_given_floats before,
                                sm_given_floats s) {
    float least = sm_larger(all->least_share * before[at], own->low);
    image[at] = s[at] != 0 ? sm_between(image[at], least, own->high) : 0;
}

/* The data curvature for L-BFGS, from the pull b - s. */
SM_INLINE void sm_poisson_curvature(const sm_slice_coefficients *own, sm_long at,
                                    sm_floats curvature, sm_given_floats x, sm_given_floats pull,
                                    sm_given_floats s) {
    float value = sm_quotient(s[at] + sm_larger(pull[at], 0), x[at] + own->offset);
    curvature[at] = s[at] != 0 ? value : -1;
}

/* The least curvature for the steps about an anchor. Its second term has no offset: it stiffens
 * just the pixels that a line with counts and almost no expectation pulls at. */
SM_INLINE void sm_anchor_curvature(const sm_slice_coefficients *own, sm_long at,
                                   sm_floats curvature, sm_given_floats anchor, sm_given_floats b,
                                   sm_given_floats s) {
    curvature[at] = sm_quotient(sm_larger(s[at], b[at]), anchor[at] + own->offset) +
                    3 * sm_quotient(sm_larger(b[at] - s[at], 0), anchor[at] + own->low);
}

/* `slope` comes as a group's b_k at u. The full b is estimated as the anchor's, corrected by how
 * far b_k has moved from `kept`. That gives the data term's curvature, and its gradient, which is
 * mixed with the running mean of the earlier ones. */
SM_INLINE void sm_estimate_gradient(const sm_coefficients *all, const sm_slice_coefficients *own,
                                    sm_long at, sm_floats slope, sm_floats curvature,
                                    sm_floats mean_slope, sm_given_floats kept,
                                    sm_given_floats anchor_b, sm_given_floats anchor_curvature,
                                    sm_given_floats mean, sm_given_floats s) {
    float most = sm_larger(s[at], anchor_b[at]) / 2;
    float b = anchor_b[at] + sm_between(all->groups * (slope[at] - kept[at]), -most, most);
    float fresh = s[at] - b;
    float running = all->fresh * fresh + (1 - all->fresh) * mean_slope[at];
    float stiffness = sm_quotient(sm_larger(s[at], b), mean[at] + own->offset);
    curvature[at] = all->rho * sm_larger(stiffness, anchor_curvature[at]);
    mean_slope[at] = running;
    slope[at] = all->rho * fresh + (1 - all->rho) * running;
}

/* Moves u to the lowest point of a parabola, whose `slope` follows, and renews u's running mean. */
SM_INLINE void sm_momentum_step(const sm_coefficients *all, const sm_slice_coefficients *own,
                                sm_long at, sm_floats u, sm_floats mean, sm_floats slope,
                                sm_given_floats curvature, sm_given_floats prior_gradient,
                                sm_given_floats prior_curvature, sm_given_floats s) {
    float step = sm_quotient(slope[at] + all->beta * prior_gradient[at],
                             curvature[at] + all->prior_share * prior_curvature[at]);
    float least = sm_larger(all->least_share * u[at], own->low);
    float next = s[at] != 0 ? sm_between(u[at] - step, least, own->high) : 0;
    float renewed = sm_between(mean[at] + all->renewal * (next - mean[at]), own->low, own->high);
    slope[at] += curvature[at] * (next - u[at]);
    mean[at] = s[at] != 0 ? renewed : 0;
    u[at] = next;
}

#endif
