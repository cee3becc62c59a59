/* What is said of an image in its file, beside its values. */
#ifndef SYSMAT_RECON_PLAN_PRESENTATION_H
#define SYSMAT_RECON_PLAN_PRESENTATION_H

#include "recon/options/options.h"
#include "sysmat/base/array.h"

typedef struct {
    double millimetres; /* in the user's unit of length; 0 if lengths count detector bins */
    double window[2];   /* a picture's black and white, or the ends of the codes; or {0} */
    int code_bits;      /* of the whole numbers that the file holds; 0 for floats */
    bool is_scaled_robustly;
} sm_presentation;

/* From --unit and --window. */
sm_presentation sm_presentation_of(sm_context *context, const sm_options *options);

/* From --type, for the file `path`; an error if that is NULL. A series of PNG files has codes
 * unless it is told which, so that all have one scale. */
int sm_code_bits_of(sm_context *context, const sm_options *options, const char *path);

/* Writes a whole image as --type and --window say. It changes what the image says of those. */
bool sm_export_image(sm_context *context, const sm_options *options, sm_array *image,
                     const char *path);

/* All but the codes, which only a job's result has. */
void sm_present(sm_presentation presentation, sm_array *image);

#endif
