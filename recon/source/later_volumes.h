/* What must be settled of a time series' volumes after the first: their angles, and their blank
 * views. */
#ifndef SYSMAT_RECON_SOURCE_LATER_VOLUMES_H
#define SYSMAT_RECON_SOURCE_LATER_VOLUMES_H

#include "recon/source/preparation.h"

/* What is known of a series' angles, in degrees. */
typedef struct {
    const double *first; /* [view that is kept], of the first volume; or NULL if it has none */
    double offset;       /* that the geometry adds to those */
    const double *all;   /* [stored view]; or NULL */
    double all_scale;    /* turns a difference of those into one of `first` */
} sm_series_angles;

/* Once the steps are settled, finds the angles of the later volumes and, if it `finds_blanks`,
 * their blank views. It does nothing for a scan that is no series. */
bool sm_settle_later_volumes(sm_context *context, sm_stored_array *stored,
                             const sm_preparation_settings *settings, sm_series_angles angles,
                             bool finds_blanks, sm_preparation *preparation);

#endif
