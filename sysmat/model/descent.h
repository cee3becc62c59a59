/* The fused operations of L-BFGS with bounds, at one pixel; solvers/iterative/lbfgs.c has the
 * method. The `pull` is minus the gradient of the data term. A pixel whose data curvature is
 * negative is not an unknown, and stays as it is. */
#ifndef SYSMAT_MODEL_DESCENT_H
#define SYSMAT_MODEL_DESCENT_H

#include "sysmat/model/pyramid.h"

/* The sums of the operations that have several. */
enum { SM_STEPS_BY_GRADIENT = 0, SM_STEPS_BY_CHANGE = SM_PAIRS, SM_PLAIN_SQUARES = 2 * SM_PAIRS };
enum { SM_TRIAL_SLOPE, SM_UNBOUNDED_SLOPE, SM_BEYOND_BOUNDS, SM_TRIAL_SUMS };
enum { SM_LINE_SLOPE, SM_LINE_CURVATURE, SM_LINE_SQUARES, SM_IMAGE_SQUARES, SM_LINE_SUMS };
enum { SM_SOFT_STEPS, SM_SOFT_DATA, SM_SOFT_PRIOR, SM_SOFT_IMAGE, SM_SOFT_SUMS };

/* A pixel is held where a fraction of the plain step, gradient / curvature, would reach a bound. */
SM_INLINE int sm_is_held(const sm_coefficients *all, const sm_slice_coefficients *own, float x,
                         float plain, float data_curvature) {
    float room = plain > 0 ? x - own->low : own->high - x;
    return (data_curvature < 0) | (room <= all->margin * sm_magnitude(plain));
}

/* The least value that a pixel may take in one step. */
SM_INLINE float sm_floor_of(const sm_coefficients *all, const sm_slice_coefficients *own, float x) {
    float share = sm_larger(all->least_share * x, own->low);
    return all->least_share > 0 ? share : own->low;
}

/* Renews the gradient and notes its change. `work` comes as the prior's gradient, and leaves as the
 * change in the pixels that are not held, which `is_free` marks. The sums are the products of the
 * remembered steps with the free gradient and with the change, and the plain step's squares. */
SM_INLINE void sm_renew_gradient(const sm_coefficients *all, const sm_slice_coefficients *own,
                                 sm_long at, sm_given_floats x, sm_given_floats pull,
                                 sm_given_floats data_curvature, sm_given_floats prior_curvature,
                                 sm_floats work, sm_floats gradient, sm_floats is_free,
                                 sm_floats change, const sm_floats *steps, float *sums) {
    float fresh = all->beta * work[at] - pull[at];
    fresh = data_curvature[at] < 0 ? 0 : fresh;
    float moved = fresh - gradient[at];
    float plain = sm_over_curvature(all, fresh, data_curvature[at], prior_curvature[at]);
    float share = sm_is_held(all, own, x[at], plain, data_curvature[at]) ? 0.0f : 1.0f;
    float step = x[at] - sm_between(x[at] - plain, own->low, own->high);
    step = data_curvature[at] < 0 ? 0 : step;
    for (int pair = 0; pair < SM_PAIRS; pair++) {
        sums[SM_STEPS_BY_GRADIENT + pair] = steps[pair][at] * share * fresh;
        sums[SM_STEPS_BY_CHANGE + pair] = steps[pair][at] * moved;
    }
    sums[SM_PLAIN_SQUARES] = step * step;
    gradient[at] = fresh;
    change[at] = moved;
    is_free[at] = share;
    work[at] = share * moved;
}

SM_INLINE float sm_mix_of_pairs(const sm_slice_coefficients *own, sm_long at,
                                const sm_floats *vectors) {
    float sum = 0;
    for (int pair = 0; pair < SM_PAIRS; pair++)
        sum += own->pairs[pair] * vectors[pair][at];
    return sum;
}

/* out = the gradient less a mix of the remembered changes, in the free pixels. */
SM_INLINE void sm_take_off_changes(const sm_slice_coefficients *own, sm_long at, sm_floats out,
                                   sm_given_floats gradient, sm_given_floats is_free,
                                   const sm_floats *changes) {
    out[at] = is_free[at] * (gradient[at] - sm_mix_of_pairs(own, at, changes));
}

/* The sums are the products of the remembered changes with `in`, in the free pixels. */
SM_INLINE void sm_multiply_changes(sm_long at, sm_given_floats in, sm_given_floats is_free,
                                   const sm_floats *changes, float *sums) {
    for (int pair = 0; pair < SM_PAIRS; pair++)
        sums[pair] = changes[pair][at] * is_free[at] * in[at];
}

/* trial = x - length z, within the bounds. z is scale times `filtered` plus a mix of the remembered
 * steps; but it is the plain step in held pixels, and in a slice whose scale is 0. The last sum
 * counts the pixels that twice the step would take out of bounds. */
SM_INLINE void sm_propose(const sm_coefficients *all, const sm_slice_coefficients *own, sm_long at,
                          sm_floats trial, sm_given_floats x, sm_given_floats gradient,
                          sm_given_floats filtered, sm_given_floats data_curvature,
                          sm_given_floats prior_curvature, const sm_floats *steps, float *sums) {
    const float now = x[at], slope = gradient[at], of_data = data_curvature[at];
    float plain = sm_over_curvature(all, slope, of_data, prior_curvature[at]);
    /* Choices go by numbers, as GCC will not vectorise a mix of a pixel's and a slice's conditions.
     */
    float scale = sm_is_held(all, own, now, plain, of_data) ? 0 : own->scale;
    float length = of_data < 0 ? 0 : own->length;
    float newton = own->scale * filtered[at] + sm_mix_of_pairs(own, at, steps);
    float z = own->length * (scale == 0 ? plain : newton), least = sm_floor_of(all, own, now);
    float next = sm_between(now - z, least, own->high);
    next = length == 0 ? now : next;
    float twice = next + (next - now);
    float beyond = twice < least ? 1.0f : 0.0f;
    beyond = twice > own->high ? 1.0f : beyond;
    sums[SM_TRIAL_SLOPE] = slope * (next - now);
    sums[SM_UNBOUNDED_SLOPE] = scale == 0 ? 0 : -slope * z;
    sums[SM_BEYOND_BOUNDS] = length == 0 ? 0 : beyond;
    trial[at] = next;
}

/* The sums are the data term's slope from x towards the trial, how much that grows on the way, and
 * the squares of the step and of x. */
SM_INLINE void sm_measure_line(sm_long at, sm_given_floats x, sm_given_floats trial,
                               sm_given_floats pull, sm_given_floats trial_pull, float *sums) {
    float step = trial[at] - x[at];
    sums[SM_LINE_SLOPE] = -step * pull[at];
    sums[SM_LINE_CURVATURE] = step * (pull[at] - trial_pull[at]);
    sums[SM_LINE_SQUARES] = step * step;
    sums[SM_IMAGE_SQUARES] = x[at] * x[at];
}

/* The soft curvature is the data's, but no more than `scale`. The sums are the squares of the
 * gradient over it, in the pixels that are not held; it and the prior's curvature, each weighted by
 * the square of x; and that square. */
SM_INLINE void sm_measure_soft(const sm_coefficients *all, const sm_slice_coefficients *own,
                               sm_long at, sm_given_floats x, sm_given_floats gradient,
                               sm_given_floats data_curvature, sm_given_floats prior_curvature,
                               float *sums) {
    float plain = sm_over_curvature(all, gradient[at], data_curvature[at], prior_curvature[at]);
    float soft = sm_between(data_curvature[at], 1e-30f, own->scale), square = x[at] * x[at];
    float step = sm_is_held(all, own, x[at], plain, data_curvature[at]) ? 0 : gradient[at] / soft;
    sums[SM_SOFT_STEPS] = step * step;
    sums[SM_SOFT_DATA] = soft * square;
    sums[SM_SOFT_PRIOR] = all->prior_share * prior_curvature[at] * square;
    sums[SM_SOFT_IMAGE] = square;
}

/* Exact at a length of 0 or 1, whatever the other end holds. */
SM_INLINE float sm_on_the_way(float from, float to, float length) {
    float between = from + length * (to - from);
    between = length == 1 ? to : between;
    return length == 0 ? from : between;
}

/* Moves x and its pull towards the trial's, and remembers the step. */
SM_INLINE void sm_advance(const sm_slice_coefficients *own, sm_long at, sm_floats x, sm_floats pull,
                          sm_floats step, sm_given_floats trial, sm_given_floats trial_pull) {
    float next = sm_between(sm_on_the_way(x[at], trial[at], own->length), own->low, own->high);
    next = trial[at] == x[at] ? x[at] : next;
    step[at] = next - x[at];
    x[at] = next;
    pull[at] = sm_on_the_way(pull[at], trial_pull[at], own->length);
}

/* Turns A' W A 1 into the data curvature of least squares: scale times it, and at least the offset.
 * A pixel that is no unknown gets a typical value, which the sign marks. */
SM_INLINE void sm_settle_curvature(const sm_slice_coefficients *own, sm_long at,
                                   sm_floats curvature, sm_given_floats support) {
    float value = sm_larger(own->scale * sm_magnitude(curvature[at]), 0.01f * own->offset);
    curvature[at] = support[at] != 0 ? value : -own->offset;
}

#endif
