#include "solvers/image/resample.h"

#include "sysmat/matrix/placement.h"
#include "sysmat/model/beam.h"

bool sm_lies_elsewhere(const sm_array *image, const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    double pixel[3];
    sm_voxel_size(image, matrix, pixel);
    bool has_origin = sm_states_origin(image),
         has_size = pixel[0] > 0 && pixel[1] > 0 && pixel[2] > 0;
    if (image->rank != 3 || shape->image_rank != 3 || image->geometry.has_no_unit)
        return false;
    if (!has_size && !(has_origin && !image->geometry.is_from_interfile))
        return false;
    for (int axis = 0; axis < 3; axis++)
        if (image->shape[2 - axis] != shape->image[axis])
            return true;
    /* Voxels of 1 are what a writer leaves when it knows no size. */
    if (pixel[0] == 1 && pixel[1] == 1 && pixel[2] == 1 && shape->pixel[0] != 1 &&
        (!has_origin || image->geometry.is_from_interfile))
        return false;
    sm_affine relation = sm_grid_to_image(image, matrix);
    for (int axis = 0; axis < 3; axis++)
        for (int column = 0; column < 4; column++)
            if (fabs(relation.m[axis][column] - (axis == column)) > (column == 3 ? 1e-2 : 1e-3))
                return true;
    return false;
}

/* From the grid's voxels to the image's, once that has been moved by `shift`. */
static sm_affine relate(const sm_array *image, const sm_matrix *matrix, const double *shift) {
    const double *pixel = matrix->shape.pixel;
    const sm_affine back = {{{1, 0, 0, -shift[0] / pixel[0]},
                             {0, 1, 0, shift[1] / pixel[1]},
                             {0, 0, 1, -shift[2] / pixel[2]}}};
    return sm_affine_product(sm_grid_to_image(image, matrix), back);
}

/* Linear between the voxels' centres, and level beyond the outer ones. */
static double value_at(const sm_array *image, const double *place, bool *is_inside) {
    int64_t low[3], sizes[3];
    double part[3], sum = 0;
    sm_image_sizes(image, sizes);
    *is_inside = true;
    for (int axis = 0; axis < 3; axis++) {
        double within = sm_clamp(place[axis], 0, (double)sizes[axis] - 1);
        *is_inside &= fabs(within - place[axis]) <= 0.5;
        part[axis] = within - (double)(low[axis] = (int64_t)within);
    }
    for (int corner = 0; corner < 8; corner++) {
        double weight = 1;
        int64_t index = 0;
        for (int axis = 2; axis >= 0; axis--) {
            weight *= corner >> axis & 1 ? part[axis] : 1 - part[axis];
            index = index * sizes[axis] + low[axis] + (corner >> axis & 1);
        }
        sum += weight > 0 ? weight * image->values[index] : 0;
    }
    return sum;
}

bool sm_resample(sm_context *context, const sm_array *image, const sm_matrix *matrix,
                 const double *shift, float *out) {
    const sm_shape *shape = &matrix->shape;
    const sm_affine relation = relate(image, matrix, shift);
    if (!isfinite(sm_affine_determinant(relation) + sm_affine_step(&relation, 3)))
        return sm_bad_input(context, "%s states an impossible place in space", image->name);
    sm_compare_orientations(context, image, matrix);
    int samples[3], all = 1;
    for (int axis = 0; axis < 3; axis++)
        all *= samples[axis] = (int)sm_clamp(ceil(sm_affine_step(&relation, axis) - 0.01), 1, 6);
    double kept = 0, cut = 0; /* the second is what the image's edges would give beyond them */
#pragma omp parallel for reduction(+ : kept, cut) num_threads(sm_threads(context))
    for (int64_t voxel = 0; voxel < sm_columns(shape); voxel++) {
        double sum = 0;
        for (int sample = 0; sample < all; sample++) {
            double point[3], place[3];
            int64_t rest = voxel;
            for (int axis = 0, which = sample; axis < 3;
                 rest /= shape->image[axis], which /= samples[axis++])
                point[axis] = (double)(rest % shape->image[axis]) +
                              (which % samples[axis] + 0.5) / samples[axis] - 0.5;
            for (int axis = 0; axis < 3; axis++)
                place[axis] = sm_dot(relation.m[axis], point) + relation.m[axis][3];
            bool is_inside = false;
            double value = value_at(image, place, &is_inside) / all;
            sum += is_inside ? value : 0;
            cut += is_inside ? 0 : value;
        }
        kept += out[voxel] = (float)sum;
    }
    if (!isfinite(kept))
        return sm_bad_input(context, "%s holds NaN or infinity", image->name);
    sm_note(context, "%s is resampled onto the image's grid%s", image->name,
            sm_states_origin(image) ? "" : "; it states no origin, so it is centred");
    if (kept <= 0 || cut > 0.02 * kept)
        sm_warn(context,
                "%s does not cover the object: %s, and there is no attenuation beyond; check its "
                "origin and size, or move it with --mu-offset",
                image->name,
                kept <= 0 ? "none of its matter lies in the image"
                          : "its matter reaches its edge inside the image");
    return sm_ok(context);
}
