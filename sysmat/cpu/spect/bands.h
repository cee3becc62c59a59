/* A band is a run of a view's layers, with the pixels that are cast on them: a stripe of the image,
 * parallel to the camera's face. Bands are projected apart, so that threads can share one view. */
#ifndef SYSMAT_CPU_SPECT_BANDS_H
#define SYSMAT_CPU_SPECT_BANDS_H

#include "sysmat/operator/spect_tables.h"

/* It sets the order of a bin's sum, so it is fixed. */
enum { SM_SPECT_BANDS = 16 };

typedef struct {
    int64_t first, end;
} sm_pixel_run;

typedef struct {
    int first_layer, end_layer;
    sm_pixel_run *runs; /* [row of the image]: among its pixels are all of the band's */
} sm_spect_band;

/* [view][SM_SPECT_BANDS]. A view's bands cost about the same, and cover the layers that it uses. */
sm_spect_band *sm_cut_into_bands(sm_context *context, sm_pool *pool, const sm_shape *shape,
                                 const sm_spect_tables *tables);

#endif
