/* What the edges of frames say of the beam. */
#ifndef SYSMAT_RECON_PREPARE_AIR_H
#define SYSMAT_RECON_PREPARE_AIR_H

#include "sysmat/base/array.h"

typedef struct {
    double brighter, darker; /* the medians of the two ends of the lines */
    double mean;             /* of all */
    /* How far the values at the ends of the lines, and in the first and last rows, stray from those
     * medians on average. */
    double stray[2];
} sm_air;

/* Of a few frames as [view, row, bin]. */
sm_air sm_find_air(sm_context *context, const sm_array *frames);

/* Whether the object is darker than an open beam, as in counts or a transmission. */
static inline bool sm_looks_like_counts(const sm_air *air) {
    return air->brighter > air->mean && air->mean > 0 &&
           (air->brighter > 50 || (fabs(air->brighter - 1) < 0.1 && air->darker > 0.9));
}

#endif
