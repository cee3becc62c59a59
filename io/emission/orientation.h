/* Turns an image that has an affine into STIR's axes, which are all that Interfile has, and back.
 */
#ifndef SYSMAT_IO_EMISSION_ORIENTATION_H
#define SYSMAT_IO_EMISSION_ORIENTATION_H

#include "sysmat/base/array.h"

/* Reorders the values, and gives the image the pixel size and offset that keep each in its place.
 */
bool sm_turn_to_stir(sm_context *context, sm_array *image);

/* Undoes that, if the image is still placed as `first` implies; then it is placed by `first`. */
bool sm_turn_from_stir(sm_context *context, sm_array *image, const sm_image_geometry *first);

#endif
