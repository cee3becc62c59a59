/* What is said of an image in its file, beside its values. */
#ifndef SYSMAT_RECON_PLAN_PRESENTATION_H
#define SYSMAT_RECON_PLAN_PRESENTATION_H

#include "recon/options/options.h"
#include "sysmat/base/array.h"

typedef struct {
    double millimetres; /* in the user's unit of length; 0 if lengths count detector bins */
    double window[2];   /* a picture's black and white, or {0} */
    bool is_scaled_robustly;
} sm_presentation;

/* From --unit and --window. */
sm_presentation sm_presentation_of(sm_context *context, const sm_options *options);

void sm_present(sm_presentation presentation, sm_array *image);

#endif
