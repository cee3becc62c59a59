/* Finds the correction of beam hardening that makes an object of one material flat, after
 * Kachelriess, Sourbelle and Kalender (2006).
 *
 * Reconstruction is linear. So the image of p + c2 p² + c3 p³ is the same sum of the images of p,
 * p² and p³, and the coefficients are a least-squares fit of that sum to 1 inside the object and 0
 * outside it. That needs no spectrum, and serves a round object too. */
#ifndef SYSMAT_RECON_EVIDENCE_FLATNESS_H
#define SYSMAT_RECON_EVIDENCE_FLATNESS_H

#include "sysmat/base/array.h"

enum { SM_POWERS = 3 };

/* The mean of some pixels that lie close together, well inside the object or well outside it. */
typedef struct {
    double of_power[SM_POWERS];
    int pixels;
    bool is_inside;
} sm_flat_patch;

/* Starts as {0}. */
typedef struct {
    sm_buffer buffer;
    int64_t count;
} sm_flat_patches;

/* The value that half of an image's attenuation lies above: that of its main material. */
double sm_material_level(sm_context *context, const sm_array *image, double radius);

/* Adds the patches of one slice, from its square images of each power. Only pixels within `radius`
 * of the middle count, and the object is what reads over half of `level`. */
void sm_add_patches(sm_context *context, sm_flat_patches *patches, sm_array *const *images,
                    double radius, double level);

typedef struct {
    double c2, c3;
    int64_t pixels;        /* inside the object */
    double cupping;        /* before: the rim's value over the core's, less 1 */
    double unevenness;     /* after: the spread of the inside's values, over their level */
    double other_material; /* the share of the inside that was left out of the fit */
} sm_flatness_fit;

/* The polynomial rises for line integrals up to `longest`. */
sm_flatness_fit sm_fit_flatness(sm_context *context, const sm_flat_patches *patches,
                                double longest);

#endif
