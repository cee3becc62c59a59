/* What ImageJ, tifffile and sysmat write in a TIFF file's description. */
#ifndef SYSMAT_IO_ARRAYS_TIFF_DESCRIPTION_H
#define SYSMAT_IO_ARRAYS_TIFF_DESCRIPTION_H

#include "sysmat/base/array.h"

typedef struct {
    bool is_from_imagej;
    int64_t images, values; /* in the file, as ImageJ and as tifffile state it; or 0 */
    int terms;              /* of the polynomial that turns a stored code into a value; or 0 */
    double polynomial[5];
    sm_image_geometry geometry;
} sm_tiff_description;

/* `text` may be NULL. `resolution` is the pixels in a unit, across and down. */
sm_tiff_description sm_read_tiff_description(sm_context *context, const char *text,
                                             const float *resolution);

/* Turns `count` codes, from element `at` on, into values. */
void sm_tiff_calibrate(const sm_tiff_description *description, sm_array *array, int64_t at,
                       int64_t count);

#endif
