/* How strongly Paganin's filter smooths: by --paganin, or from --delta-beta and the beam. */
#ifndef SYSMAT_RECON_SOURCE_PHASE_H
#define SYSMAT_RECON_SOURCE_PHASE_H

#include "recon/source/stored_array.h"

typedef struct {
    sm_setting paganin, delta_beta, energy, propagation_distance, unit;
} sm_phase_settings;

/* The prepared detector, as the object sees it. */
typedef struct {
    double bin_width;                      /* at the axis */
    double row_aspect;                     /* a row's height over that; or 0 to go by the file */
    double source_origin, source_detector; /* 0 for parallel rays */
    bool is_length;                        /* and no mere count of bins */
} sm_object_scale;

/* The filter's ALPHA in square bins, which it prints; 0 for no filter. */
double sm_phase_alpha(sm_context *context, const sm_stored_array *stored,
                      const sm_phase_settings *settings, sm_object_scale scale);

#endif
