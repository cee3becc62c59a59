/* Opposite rays that lie in other rows of the detector: on a helix, and about an axis that leans.
 */
#ifndef SYSMAT_RECON_EVIDENCE_OPPOSITE_RAYS_H
#define SYSMAT_RECON_EVIDENCE_OPPOSITE_RAYS_H

#include "recon/prepare/center.h"
#include "sysmat/base/array.h"

/* How line integrals [view, row, bin] were taken, in units of their own bins and rows. */
typedef struct {
    const double *angles; /* degrees */
    double center, center_row;
    double row_aspect; /* a row's height over a bin's width */
    double fan_pitch;  /* as in sm_sinograms */
    bool is_curved;
    double rows_per_turn; /* how far a helix rises, in rows at the axis; else 0 */
} sm_beam_layout;

/* On a circle, each row is taken as a slice. A helix's search starts from `layout->center`. */
sm_axis sm_search_axis(sm_context *context, const sm_array *frames, const sm_beam_layout *layout);

/* On a circle: the disagreement of opposite rays about the best axis near `layout->center`. */
double sm_disagreement_about(sm_context *context, const sm_array *frames,
                             const sm_beam_layout *layout);

/* The --detector-roll, in degrees, at which opposite rays agree clearly better than at 0; else 0.
 */
double sm_find_roll(sm_context *context, const sm_array *frames, const sm_beam_layout *layout);

/* Bilinear. Past the frame, its edge goes on. */
float sm_frame_value_at(const sm_array *frames, int64_t view, double row, double bin);
/* A new array, with each frame's gaps bridged and its noise evened out. */
sm_array *sm_smoothed_frames(sm_context *context, const sm_array *frames);

#endif
