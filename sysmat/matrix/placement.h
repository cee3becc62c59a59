/* Where an image lies on a matrix's grid. */
#ifndef SYSMAT_MATRIX_PLACEMENT_H
#define SYSMAT_MATRIX_PLACEMENT_H

#include "sysmat/base/array.h"
#include "sysmat/matrix/matrix.h"

/* The geometry of the images that a matrix gives. */
sm_image_geometry sm_grid_geometry(const sm_matrix *matrix);

/* Whether it says where it lies. One that does not is centred on the grid, in its stored order. */
bool sm_states_origin(const sm_array *image);

/* An image's place in the patient, in the coordinates of a scanner that has this orientation. */
sm_image_geometry sm_lay_down(const sm_image_geometry *geometry, const int64_t *sizes,
                              sm_orientation orientation);

/* Its own, or zeros. The steps of an affine with no unit count as mm, where it cannot be the grid's
 * own image. */
void sm_voxel_size(const sm_array *image, const sm_matrix *matrix, double *pixel);

/* From the grid's column, row and slice to the image's. */
sm_affine sm_grid_to_image(const sm_array *image, const sm_matrix *matrix);

/* Whether it says that its axes run otherwise than the grid's. */
bool sm_is_turned(const sm_array *image, const sm_matrix *matrix);

/* Says what was assumed in that, and where the image's orientation is not the matrix's. */
void sm_compare_orientations(sm_context *context, const sm_array *image, const sm_matrix *matrix);

/* If the image fills the grid, but with its axes in another order or sense, `turned` becomes a view
 * of it in the grid's order, with values in `pool`. Returns the one to use. */
const sm_array *sm_turn_onto_grid(sm_context *context, sm_pool *pool, const sm_array *image,
                                  const sm_matrix *matrix, sm_array *turned);

#endif
