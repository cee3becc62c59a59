/* How far the object reaches: on the detector, and past its ends. */
#ifndef SYSMAT_RECON_EVIDENCE_EXTENT_H
#define SYSMAT_RECON_EVIDENCE_EXTENT_H

#include "recon/evidence/edges.h"

/* A box of rows and bins in one view. It is empty if `last_bin` is below `first_bin`. */
typedef struct {
    int64_t first_bin, last_bin, first_row, last_row;
} sm_shadow;

/* Both take line integrals as [view, row, bin], in which air reads 0. */

/* The box that holds the object's shadow in that view. */
sm_shadow sm_find_shadow(const sm_array *frames, const sm_edges *edges, int64_t view);

/* The attenuation, per bin, of a round object about the axis at bin `center` that would thin
 * towards the detector's ends as these lines do. 0 if they do not. */
double sm_overhang_attenuation(sm_context *context, const sm_array *frames, const sm_edges *edges,
                               double center);

#endif
