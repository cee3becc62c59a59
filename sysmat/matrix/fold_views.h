/* Which view a symmetry of the grid turns each view into. */
#ifndef SYSMAT_FOLD_VIEWS_H
#define SYSMAT_FOLD_VIEWS_H

#include "sysmat/matrix/fold.h"

/* Bin b becomes bin offset[0] + sign[0] * b, and likewise [1] for detector rows. */
typedef struct {
    int32_t view; /* -1 if the scan has no such view */
    int32_t offset[2];
    int8_t sign[2];
    bool is_reversed; /* parallel rays run the other way */
} sm_view_image;

/* The view under a symmetry, with its points taken from the image's centre. */
sm_view sm_move_view(const sm_scan *scan, int index, int element, int mirror);

/* A table [view][mirror][element] in `pool`, for mirror < `mirrors`. */
sm_view_image *sm_map_views(sm_context *context, sm_pool *pool, const sm_scan *scan, int mirrors);

#endif
