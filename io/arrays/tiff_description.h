/* What ImageJ, OME, tifffile and sysmat write in a TIFF file's description. */
#ifndef SYSMAT_IO_ARRAYS_TIFF_DESCRIPTION_H
#define SYSMAT_IO_ARRAYS_TIFF_DESCRIPTION_H

#include "sysmat/base/array.h"

enum { SM_PAGE_AXES = 3 };

typedef struct {
    const char *text;    /* the description; or NULL */
    float resolution[2]; /* the pixels in a unit, across and down; or 0 */
    bool is_per_cm;      /* that unit, where the description names none */
    bool is_turned;      /* its Orientation is not the usual one */
} sm_tiff_tags;

typedef struct {
    bool is_from_imagej;
    int64_t images, values; /* in the file, as ImageJ and as tifffile state it; or 0 */
    int terms;              /* of the polynomial that turns a stored code into a value; or 0 */
    double polynomial[5];
    sm_image_geometry geometry;
    sm_value_meaning meaning; /* with no times */
    /* The axes that the pages fill, slowest first: C, Z and T in some order, and their sizes. */
    char page_order[SM_PAGE_AXES + 1];
    int64_t page_sizes[SM_PAGE_AXES];
    sm_label ignored; /* what it states that is not used */
} sm_tiff_description;

sm_tiff_description sm_read_tiff_description(sm_context *context, const sm_tiff_tags *tags);

/* The pages that its axes call for; 1 if it states none. */
int64_t sm_stated_pages(const sm_tiff_description *description);

/* Whether more than one of those axes is longer than 1. */
bool sm_is_hyperstack(const sm_tiff_description *description);

/* Turns `count` codes, from element `at` on, into values. */
void sm_tiff_calibrate(const sm_tiff_description *description, sm_array *array, int64_t at,
                       int64_t count);

#endif
