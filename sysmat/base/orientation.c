#include "sysmat/base/orientation.h"

const char *const sm_position_words[] = {"",    "HFS", "HFP",  "HFDR", "HFDL",
                                         "FFS", "FFP", "FFDR", "FFDL"};
const char *const sm_axes_words[] = {"", "stir", "castor", "yrt-pet"};

void sm_take_orientation(sm_orientation *orientation, sm_integer_field position,
                         sm_integer_field axes) {
    if (sm_is_stated(position))
        orientation->position = (sm_patient_position)(SM_HFS + sm_value(position));
    if (sm_is_stated(axes))
        orientation->axes = (sm_scanner_axes)(SM_STIR_AXES + sm_value(axes));
}

static sm_affine turn_to_patient(sm_orientation orientation) {
    /* Where the patient's right, front and head point, in STIR's axes with y up. */
    static const sm_affine positions[SM_POSITIONS] = {
        [SM_HFS] = {{{-1, 0, 0}, {0, 1, 0}, {0, 0, -1}}},
        [SM_HFP] = {{{1, 0, 0}, {0, -1, 0}, {0, 0, -1}}},
        [SM_HFDR] = {{{0, -1, 0}, {-1, 0, 0}, {0, 0, -1}}},
        [SM_HFDL] = {{{0, 1, 0}, {1, 0, 0}, {0, 0, -1}}},
        [SM_FFS] = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}},
        [SM_FFP] = {{{-1, 0, 0}, {0, -1, 0}, {0, 0, 1}}},
        [SM_FFDR] = {{{0, -1, 0}, {1, 0, 0}, {0, 0, 1}}},
        [SM_FFDL] = {{{0, 1, 0}, {-1, 0, 0}, {0, 0, 1}}}};
    sm_affine to_stir = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
    if (orientation.axes == SM_SAMPLE_AXES && orientation.position == SM_UNSTATED_POSITION)
        return to_stir;
    if (orientation.axes == SM_YRT_AXES)
        to_stir.m[1][1] = -1;
    if (orientation.axes == SM_YRT_AXES || orientation.axes == SM_CASTOR_AXES)
        to_stir.m[2][2] = -1;
    return sm_affine_product(positions[orientation.position ? orientation.position : SM_HFS],
                             to_stir);
}

sm_affine sm_to_patient(sm_orientation orientation) {
    sm_affine affine = turn_to_patient(orientation);
    affine.m[0][3] -= orientation.isocenter[0];
    affine.m[1][3] -= orientation.isocenter[1];
    affine.m[2][3] += orientation.isocenter[2];
    return affine;
}

bool sm_same_orientation(sm_orientation a, sm_orientation b) {
    sm_affine first = sm_to_patient(a), second = sm_to_patient(b);
    for (int i = 0; i < 9; i++)
        if (first.m[i / 3][i % 3] != second.m[i / 3][i % 3])
            return false;
    return true;
}
