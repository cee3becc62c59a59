/* Lets threads backproject into one image, with a result that does not depend on them.
 *
 * A bundle is the rows of a few neighbouring lines of one view. A wave is bundles that share no
 * pixel, so they can be done at once and in any order. The waves follow each other. */
#ifndef SYSMAT_CPU_TIME_OF_FLIGHT_WAVES_H
#define SYSMAT_CPU_TIME_OF_FLIGHT_WAVES_H

#include "sysmat/operator/operator.h"

typedef struct {
    int32_t first_row, end_row;
    int32_t view;
    int64_t first_pixel, end_pixel; /* in the list of the pixels that bundles touch */
} sm_bundle;

/* `bundles` are in the order of their views, and `pixels` are below `area`. Lists the bundles of
 * each wave in `waves`, and returns how many waves there are. */
int sm_plan_waves(sm_context *context, sm_pool *pool, const sm_bundle *bundles, int32_t count,
                  const int32_t *pixels, int64_t area, sm_lists *waves);

#endif
