/* A scan whose views make several volumes, one after another in time. The geometry, the axis and
 * the preparation are settled on the first volume, and serve all. */
#ifndef SYSMAT_RECON_SOURCE_TIME_SERIES_H
#define SYSMAT_RECON_SOURCE_TIME_SERIES_H

#include "recon/source/stored_array.h"

/* {0} for a scan that is no time series. */
typedef struct {
    int64_t volumes;
    int64_t first_view,
        stride;  /* where the first volume's stored views begin, and each next one's */
    double turn; /* the degrees from each volume to the next; NaN if no one figure will do */
    /* [volume][view that is kept], in degrees. NULL for a volume at the first one's angles, and may
     * be NULL if all are. */
    const double *const *angles;
} sm_time_series;

static inline const double *sm_own_angles(const sm_time_series *series, int64_t volume) {
    return series->angles ? series->angles[volume] : NULL;
}

/* Cuts the stored `views` that are kept into volumes, if the array had four axes or
 * --views-per-volume is given, and leaves those of the first. */
sm_time_series sm_divide_into_volumes(sm_context *context, const sm_stored_array *stored,
                                      sm_setting views_per_volume, sm_setting take_views,
                                      sm_selection *views);

#endif
