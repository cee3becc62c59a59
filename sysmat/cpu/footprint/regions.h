/* Rectangles of the image's plane, which are projected apart so that threads can share one view.
 *
 * A region's shadow meets only some of a view's bins, and has lines of its own for them. How the
 * image is cut sets the order of a bin's sum, so it never depends on the threads. */
#ifndef SYSMAT_CPU_FOOTPRINT_REGIONS_H
#define SYSMAT_CPU_FOOTPRINT_REGIONS_H

#include "sysmat/geometry/scan.h"

/* In columns and rows of the image. */
typedef struct {
    int first[2], end[2];
} sm_region;

typedef struct {
    int first_bin, end_bin;
    int first_line; /* among those of all the regions, in this view */
} sm_region_shadow;

typedef struct {
    int image[2], size[2]; /* pixels of the plane, and of a whole region */
    int count;
    int lines;                 /* the most that a view's shadows have together */
    sm_region_shadow *shadows; /* [view][region] */
} sm_regions;

/* The fewer `views` are projected at once, the more regions there are. */
bool sm_cut_into_regions(sm_context *context, sm_pool *pool, const sm_scan *scan, int views,
                         sm_regions *out);

sm_region sm_region_at(const sm_regions *regions, int index);

static inline sm_region_shadow sm_shadow_of_region(const sm_regions *regions, int view, int index) {
    return regions->shadows[(int64_t)view * regions->count + index];
}

#endif
