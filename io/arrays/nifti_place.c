#include "io/arrays/nifti_place.h"

#include "io/file/facts.h"
#include "sysmat/base/turning.h"

#include <string.h>

/* What earlier versions wrote of an array that had no voxel size. */
#define NO_PLACE "sysmat: an array with no place in space"

/* Whether the stored order is that of a matrix's image in this orientation. */
static bool has_order_of(sm_orientation orientation, const sm_affine *affine,
                         const int64_t *sizes) {
    const sm_image_geometry usual = {.orientation = orientation};
    sm_affine relation =
        sm_affine_product(sm_affine_inverse(sm_patient_affine(&usual, sizes)), *affine);
    sm_turning turning = sm_nearest_turning(&relation);
    return !turning.is_oblique && !sm_turns_anything(turning);
}

/* STIR signs nothing, but its images are known by their place. They keep the scanner's order,
 * stand on its axis, and count z from their first plane, which a projector does not. */
static void recognize_stir(const sm_affine *affine, const int64_t *sizes, sm_image_geometry *out) {
    if (sizes[0] < 2 || sizes[1] < 2 || sizes[2] < 2 || affine->m[2][3] != 0)
        return;
    bool has_stir_centre = true, is_centred = true;
    for (int axis = 0; axis < 2; axis++) {
        double on_axis = -affine->m[axis][3] / affine->m[axis][axis];
        has_stir_centre &= fabs(on_axis - floor((double)sizes[axis] / 2)) < 0.01;
        is_centred &= fabs(on_axis - (double)(sizes[axis] - 1) / 2) < 0.01;
    }
    if (!has_stir_centre && !is_centred)
        return;
    const sm_patient_position positions[] = {SM_HFS, SM_HFP, SM_FFS, SM_FFP};
    for (int i = 0; i < SM_COUNT(positions); i++) {
        sm_orientation orientation = {SM_STIR_AXES, positions[i]};
        if (!has_order_of(orientation, affine, sizes))
            continue;
        out->anchor = SM_IN_SCANNER;
        out->orientation = orientation;
        out->patient_origin = -sm_affine_step(affine, 2) * (double)(sizes[2] - 1) / 2;
        out->has_stir_centre = has_stir_centre;
        out->per = SM_PER_EITHER;
    }
}

void sm_take_nifti_place(const sm_nifti_place *place, sm_array *image) {
    sm_image_geometry *out = &image->geometry;
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    sm_facts_kind kind = sm_read_facts(place->description, out);
    if (!place->has_affine || strcmp(place->description, NO_PLACE) == 0) {
        out->anchor = SM_UNPLACED;
        out->orientation = (sm_orientation){0};
        return;
    }
    if (kind == SM_FACTS_WITH_PLACE) {
        /* Another program may have given it a place since, and kept our description. */
        if (out->anchor == SM_UNPLACED && !has_order_of(out->orientation, &place->affine, sizes))
            out->anchor = SM_IN_PATIENT;
    } else if (strncmp(place->description, "YRT-PET", strlen("YRT-PET")) == 0) {
        out->anchor = SM_IN_SCANNER;
        out->orientation.axes = SM_YRT_AXES;
        out->per = SM_PER_CM;
    } else {
        out->anchor = SM_IN_PATIENT;
        out->may_be_early =
            place->has_our_habits && (kind != SM_NO_FACTS || !place->description[0]);
        if (kind == SM_NO_FACTS)
            recognize_stir(&place->affine, sizes, out);
    }
    sm_take_patient_affine(out, sizes, place->affine);
}
