#include "io/emission/orientation.h"

#include <string.h>

/* For each of STIR's axes, the stored axis that runs nearest to it, and whether it runs against it.
 */
typedef struct {
    int from[3];
    bool is_reversed[3], is_oblique;
    double pixel[3];
} turning;

static turning turning_of(const sm_affine *affine) {
    static const int orders[][3] = {{0, 1, 2}, {1, 0, 2}, {0, 2, 1},
                                    {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
    turning best = {{0, 1, 2}};
    double most = -1;
    for (int i = 0; i < SM_COUNT(orders); i++) {
        turning tried = {0};
        double score = 0;
        for (int axis = 0; axis < 3; axis++) {
            int from = tried.from[axis] = orders[i][axis];
            tried.pixel[axis] =
                hypot(hypot(affine->m[0][from], affine->m[1][from]), affine->m[2][from]);
            tried.is_reversed[axis] = affine->m[axis][from] > 0;
            score += tried.pixel[axis] > 0 ? fabs(affine->m[axis][from]) / tried.pixel[axis] : 1;
        }
        tried.is_oblique = score < 3 - 1e-6;
        best = score > most ? tried : best;
        most = fmax(most, score);
    }
    return best;
}

static void reverse_axes(sm_array *image, const bool *is_reversed) {
    int64_t sizes[3], stride = 1, count = sm_array_count(image);
    sm_image_sizes(image, sizes);
    for (int axis = 0; axis < 3; stride *= sizes[axis++]) {
        for (int64_t i = 0; is_reversed[axis] && i < count; i++) {
            int64_t other = i + (sizes[axis] - 1 - 2 * (i / stride % sizes[axis])) * stride;
            float value = image->values[SM_MAX(i, other)];
            image->values[SM_MAX(i, other)] = image->values[i];
            image->values[i] = value;
        }
    }
}

static void give_three_axes(sm_array *image) {
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    for (image->rank = 0; image->rank < 3; image->rank++)
        image->shape[image->rank] = sizes[2 - image->rank];
}

static sm_image_geometry stir_geometry(const sm_image_geometry *first, const turning *turn,
                                       const int64_t *first_sizes) {
    sm_image_geometry out = {.is_pet = true, .per = first->per};
    for (int axis = 0; axis < 3; axis++) {
        double centre = first->affine.m[axis][3];
        for (int i = 0; i < 3; i++)
            centre += first->affine.m[axis][i] * (double)(first_sizes[i] - 1) / 2;
        out.pixel[axis] = turn->pixel[axis];
        out.offset[axis] = axis == 1 ? centre : -centre;
    }
    return out;
}

bool sm_turn_to_stir(sm_context *context, sm_array *image) {
    turning turn = turning_of(&image->geometry.affine);
    if (turn.is_oblique)
        sm_warn(
            context,
            "%s lies at a slant, which other readers of Interfile will not see; keep it as NIfTI",
            image->name);
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    give_three_axes(image);
    image->geometry = stir_geometry(&image->geometry, &turn, sizes);
    if (sm_array_permute(context, image,
                         (int[]){2 - turn.from[2], 2 - turn.from[1], 2 - turn.from[0]}))
        reverse_axes(image, turn.is_reversed);
    return sm_ok(context);
}

bool sm_turn_from_stir(sm_context *context, sm_array *image, const sm_image_geometry *first) {
    turning turn = turning_of(&first->affine);
    int64_t sizes[3], first_sizes[3];
    int order[3];
    sm_image_sizes(image, sizes);
    for (int axis = 0; axis < 3; axis++) {
        first_sizes[turn.from[axis]] = sizes[axis];
        order[2 - turn.from[axis]] = 2 - axis;
    }
    sm_image_geometry implied = stir_geometry(first, &turn, first_sizes);
    for (int axis = 0; axis < 3; axis++)
        if (image->precise || fabs(implied.pixel[axis] - image->geometry.pixel[axis]) +
                                      fabs(implied.offset[axis] - image->geometry.offset[axis]) >
                                  1e-3 * implied.pixel[axis])
            return true;
    give_three_axes(image);
    reverse_axes(image, turn.is_reversed);
    image->geometry = *first;
    return sm_array_permute(context, image, order);
}
