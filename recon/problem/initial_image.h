/* The images that need no iteration: a method's start, and a direct method's result. */
#ifndef SYSMAT_RECON_PROBLEM_INITIAL_IMAGE_H
#define SYSMAT_RECON_PROBLEM_INITIAL_IMAGE_H

#include "recon/problem/problem.h"

/* The slices that one rank solves, and where. */
typedef struct {
    sm_problem *problem;
    sm_vector_ops *vector_ops;
    int first, slices;
    sm_direct_cache *cache; /* or NULL */
} sm_portion;

/* This is [slice][column], in `pool` unless the problem has it. `sensitivity` is laid out likewise.
 */
const float *sm_start_image(sm_portion part, sm_pool *pool, const float *sensitivity);
/* For each slice, in the problem's pool, the value of the uniform image whose projections add up as
 * its data do, or else as its additive term does. */
double *sm_find_levels(sm_portion part, bool is_of_data, const float *sensitivity);

/* Fills `image`, which starts as zeros, and applies the mask and the bounds. */
bool sm_direct_image(sm_portion part, float *image);

#endif
