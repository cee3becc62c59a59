#include "solvers/image/resample.h"

#include "sysmat/model/beam.h"

/* An affine that moves nothing is what a writer leaves when it knows no origin. */
static bool has_origin(const sm_image_geometry *geometry) {
    return geometry->has_affine && (geometry->affine.m[0][3] != 0 ||
                                    geometry->affine.m[1][3] != 0 || geometry->affine.m[2][3] != 0);
}

/* From the grid's column, row and slice to the image's. */
static sm_affine relate(const sm_array *image, const sm_shape *shape) {
    sm_image_geometry own = image->geometry, grid = {.is_pet = shape->is_pet};
    int64_t sizes[3], grid_sizes[3];
    sm_image_sizes(image, sizes);
    for (int axis = 0; axis < 3; axis++) {
        grid_sizes[axis] = shape->image[axis];
        grid.pixel[axis] = shape->pixel[axis];
        grid.offset[axis] = shape->offset[axis];
        own.offset[axis] = own.has_offset || own.is_pet ? own.offset[axis] : shape->offset[axis];
    }
    own.has_affine = has_origin(&own);
    own.is_pet = grid.is_pet;
    sm_affine from = sm_affine_of(&grid, grid_sizes), to = sm_affine_of(&own, sizes), out;
    double axes[3][3], step[3];
    for (int i = 0; i < 9; i++)
        axes[i / 3][i % 3] = to.m[i % 3][i / 3];
    for (int column = 0; column < 4; column++) {
        for (int axis = 0; axis < 3; axis++)
            step[axis] = from.m[axis][column] - (column == 3 ? to.m[axis][3] : 0);
        for (int axis = 0; axis < 3; axis++)
            out.m[axis][column] = sm_determinant(step, axes[(axis + 1) % 3], axes[(axis + 2) % 3]) /
                                  sm_determinant(axes[0], axes[1], axes[2]);
    }
    return out;
}

bool sm_lies_elsewhere(const sm_array *image, const sm_shape *shape) {
    const double *pixel = image->geometry.pixel;
    if (image->rank != 3 || shape->image_rank != 3 ||
        !(has_origin(&image->geometry) || (pixel[0] > 0 && pixel[1] > 0 && pixel[2] > 0)) ||
        image->geometry.has_no_unit)
        return false;
    sm_affine relation = relate(image, shape);
    bool differs = false, is_unit = !has_origin(&image->geometry);
    for (int axis = 0; axis < 3; axis++) {
        differs |= image->shape[2 - axis] != shape->image[axis];
        is_unit &= pixel[axis] == 1;
    }
    /* Voxels of 1 are what a writer leaves when it knows no size. */
    if (is_unit && !differs)
        return false;
    for (int axis = 0; axis < 3; axis++) {
        for (int column = 0; column < 4; column++)
            differs |=
                fabs(relation.m[axis][column] - (axis == column)) > (column == 3 ? 1e-2 : 1e-3);
    }
    return differs;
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

bool sm_resample(sm_context *context, const sm_array *image, const sm_shape *shape, float *out) {
    const sm_affine relation = relate(image, shape);
    int samples[3], all = 1;
    for (int axis = 0; axis < 3; axis++)
        all *= samples[axis] = (int)sm_clamp(
            ceil(hypot(hypot(relation.m[0][axis], relation.m[1][axis]), relation.m[2][axis]) -
                 0.01),
            1, 6);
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
            has_origin(&image->geometry) || image->geometry.has_offset
                ? ""
                : "; it states no origin, so it is centred");
    if (kept <= 0 || cut > 0.02 * kept)
        sm_warn(context,
                "%s does not cover the object: %s, and there is no attenuation beyond; check its "
                "origin and size",
                image->name,
                kept <= 0 ? "none of its matter lies in the image"
                          : "its matter reaches its edge inside the image");
    return sm_ok(context);
}
