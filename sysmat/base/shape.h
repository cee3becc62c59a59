/* How a matrix's columns form an image, and its rows a data set. */
#ifndef SYSMAT_SHAPE_H
#define SYSMAT_SHAPE_H

#include "sysmat/base/context.h"

typedef struct {
    int image[3];   /* NX, NY, NZ; column = (slice * NY + row) * NX + col */
    int image_rank; /* 1 if it was not stated for an imported matrix: `image` is then a guess */
    int views, rows, bins; /* rows: of the detector, or PET's sinograms */
    int data_rank;         /* 1 if not known: each matrix row is then a view of one bin */
    bool is_pet;           /* data are [sinogram, view, bin], and not [view, row, bin] */
    int times;             /* time-of-flight bins, each a whole set of rows; or 0 */
    double pixel[3], offset[3];
} sm_shape;

static inline int64_t sm_plane(const sm_shape *shape) {
    return (int64_t)shape->image[0] * shape->image[1];
}

static inline int64_t sm_columns(const sm_shape *shape) {
    return sm_plane(shape) * shape->image[2];
}

static inline int64_t sm_rows(const sm_shape *shape) {
    return (int64_t)shape->views * shape->rows * shape->bins;
}

static inline int64_t sm_data_count(const sm_shape *shape) {
    return sm_rows(shape) * SM_MAX(shape->times, 1);
}

/* In mm for each ps between the two photons. */
#define SM_HALF_LIGHT 0.149896229

/* A group of PET sinograms, by the ring differences (ring 2 - ring 1) that it holds. */
typedef struct {
    int least, most, sinograms;
} sm_segment;

/* One bin of the data. */
typedef struct {
    int view, row, bin;
} sm_bin;

static inline int64_t sm_row_of(const sm_shape *shape, sm_bin at) {
    int line = shape->is_pet ? at.row * shape->views + at.view : at.view * shape->rows + at.row;
    return (int64_t)line * shape->bins + at.bin;
}

static inline sm_bin sm_bin_of(const sm_shape *shape, int64_t row) {
    int line = (int)(row / shape->bins), bin = (int)(row % shape->bins);
    return shape->is_pet ? (sm_bin){line % shape->views, line / shape->views, bin}
                         : (sm_bin){line / shape->rows, line % shape->rows, bin};
}

/* These write the array's sizes, slowest first, and return how many. Time bins and sinograms share
 * an axis. */
static inline int sm_image_axes(const sm_shape *shape, int64_t *sizes) {
    for (int axis = 0; axis < shape->image_rank; axis++)
        sizes[axis] =
            shape->image_rank == 1 ? sm_columns(shape) : shape->image[shape->image_rank - 1 - axis];
    return shape->image_rank;
}

static inline int sm_data_axes(const sm_shape *shape, int64_t *sizes) {
    int rank = 0;
    if (shape->is_pet)
        sizes[rank++] = (int64_t)shape->rows * SM_MAX(shape->times, 1);
    sizes[rank++] = shape->views;
    if (!shape->is_pet && shape->data_rank == 3)
        sizes[rank++] = shape->rows;
    if (shape->data_rank > 1)
        sizes[rank++] = shape->bins;
    return rank;
}

#endif
