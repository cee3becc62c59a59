/* Operations between a fine image and one of half its size in the plane. Their sites are the coarse
 * pixels, each of which stands for 2 x 2 fine ones, or fewer at the far edge of an odd size.
 *
 * `up` interpolates linearly, with the edges repeated. `down` is its transpose, over 4. */
#ifndef SYSMAT_MODEL_PYRAMID_H
#define SYSMAT_MODEL_PYRAMID_H

#include "sysmat/model/element.h"
#include "sysmat/model/site.h"

/* The fine pixels of a site. Those that do not exist are the same as those that do. */
typedef struct {
    sm_long first, across, down; /* the place of the first, and the steps to the others */
    int has_column, has_row;     /* a second one */
} sm_block_of_four;

typedef struct {
    float first, across, down, both;
} sm_four_values;

SM_INLINE sm_block_of_four sm_block_at(const sm_coefficients *all, sm_site site) {
    sm_long plane = (sm_long)site.slice * all->size[2] + site.z;
    sm_block_of_four block;
    block.has_column = site.right | (all->fine[0] % 2 == 0);
    block.has_row = site.below | (all->fine[1] % 2 == 0);
    block.first = (plane * all->fine[1] + 2 * (sm_long)site.y) * all->fine[0] + 2 * (sm_long)site.x;
    block.across = block.has_column;
    block.down = block.has_row * (sm_long)all->fine[0];
    return block;
}

SM_INLINE sm_four_values sm_read_block(sm_block_of_four block, sm_given_floats fine) {
    sm_four_values out = {fine[block.first], fine[block.first + block.across],
                          fine[block.first + block.down],
                          fine[block.first + block.down + block.across]};
    return out;
}

SM_INLINE void sm_write_block(sm_block_of_four block, sm_floats fine, sm_four_values values) {
    fine[block.first] = values.first;
    fine[block.first + block.across] = values.across;
    fine[block.first + block.down] = values.down;
    fine[block.first + block.down + block.across] = values.both;
}

SM_INLINE float sm_fine_value(sm_given_floats fine, sm_long at, int is_mean) {
    return is_mean ? sm_magnitude(fine[at]) : fine[at];
}

SM_INLINE float sm_down_a_row(sm_given_floats fine, sm_long at, sm_site site,
                              sm_block_of_four block, int is_mean) {
    sm_long second = at + block.across;
    float near =
        sm_fine_value(fine, at - site.left, is_mean) + 3 * sm_fine_value(fine, at, is_mean);
    float far = 3 * sm_fine_value(fine, second, is_mean) +
                sm_fine_value(fine, second + site.right, is_mean);
    return near + (float)(block.has_column | is_mean) * far;
}

/* With `is_mean` it is of magnitudes, and its weights add up to 1 at an odd edge too. */
SM_INLINE float sm_down(const sm_coefficients *all, sm_site site, sm_given_floats fine,
                        int is_mean) {
    sm_block_of_four block = sm_block_at(all, site);
    sm_long row = all->fine[0], second = block.first + block.down;
    float near = sm_down_a_row(fine, block.first - site.above * row, site, block, is_mean) +
                 3 * sm_down_a_row(fine, block.first, site, block, is_mean);
    float far = 3 * sm_down_a_row(fine, second, site, block, is_mean) +
                sm_down_a_row(fine, second + site.below * row, site, block, is_mean);
    return (near + (float)(block.has_row | is_mean) * far) * (1.0f / 64);
}

SM_INLINE float sm_towards(sm_given_floats coarse, sm_long at, sm_long across, sm_long down) {
    return (9 * coarse[at] + 3 * (coarse[at + across] + coarse[at + down]) +
            coarse[at + down + across]) *
           (1.0f / 16);
}

SM_INLINE sm_four_values sm_up(const sm_coefficients *all, sm_site site, sm_block_of_four block,
                               sm_given_floats coarse) {
    sm_long left = -site.left, above = -site.above * (sm_long)all->size[0];
    sm_long right = block.has_column ? site.right : left;
    sm_long below = block.has_row ? site.below * (sm_long)all->size[0] : above;
    sm_four_values out = {
        sm_towards(coarse, site.at, left, above), sm_towards(coarse, site.at, right, above),
        sm_towards(coarse, site.at, left, below), sm_towards(coarse, site.at, right, below)};
    return out;
}

/* `value` over the objective's curvature, from the data's and the prior's. */
SM_INLINE float sm_over_curvature(const sm_coefficients *all, float value, float of_data,
                                  float of_prior) {
    return sm_quotient(value,
                       all->data_share * sm_magnitude(of_data) + all->prior_share * of_prior);
}

/* fine = (fine - up coarse) / curvature. The sum is of (fine - up coarse)^2 / curvature. */
SM_INLINE void sm_keep_detail(const sm_coefficients *all, sm_site site, sm_floats fine,
                              sm_given_floats coarse, sm_given_floats data_curvature,
                              sm_given_floats prior_curvature, float *sums) {
    sm_block_of_four block = sm_block_at(all, site);
    sm_four_values own = sm_read_block(block, fine), smooth = sm_up(all, site, block, coarse);
    sm_four_values data = sm_read_block(block, data_curvature);
    sm_four_values prior = sm_read_block(block, prior_curvature);
    sm_four_values detail = {own.first - smooth.first, own.across - smooth.across,
                             own.down - smooth.down, own.both - smooth.both};
    sm_four_values out = {sm_over_curvature(all, detail.first, data.first, prior.first),
                          sm_over_curvature(all, detail.across, data.across, prior.across),
                          sm_over_curvature(all, detail.down, data.down, prior.down),
                          sm_over_curvature(all, detail.both, data.both, prior.both)};
    sm_write_block(block, fine, out);
    float column = (float)block.has_column, row = (float)block.has_row;
    sums[0] = out.first * detail.first + column * out.across * detail.across +
              row * (out.down * detail.down + column * out.both * detail.both);
}

/* fine = fine + up coarse */
SM_INLINE void sm_add_coarse(const sm_coefficients *all, sm_site site, sm_floats fine,
                             sm_given_floats coarse) {
    sm_block_of_four block = sm_block_at(all, site);
    sm_four_values own = sm_read_block(block, fine), smooth = sm_up(all, site, block, coarse);
    sm_four_values out = {own.first + smooth.first, own.across + smooth.across,
                          own.down + smooth.down, own.both + smooth.both};
    sm_write_block(block, fine, out);
}

/* At the coarsest level, whose sites are its own pixels: image = image / curvature. The sum is of
 * image^2 / curvature. */
SM_INLINE void sm_keep_all(const sm_coefficients *all, sm_long at, sm_floats image,
                           sm_given_floats data_curvature, sm_given_floats prior_curvature,
                           float *sums) {
    float out = sm_over_curvature(all, image[at], data_curvature[at], prior_curvature[at]);
    sums[0] = out * image[at];
    image[at] = out;
}

#endif
