/* What the header of STIR projection data says of its scanner. */
#ifndef SYSMAT_IO_EMISSION_INTERFILE_TEMPLATE_H
#define SYSMAT_IO_EMISSION_INTERFILE_TEMPLATE_H

#include "io/emission/interfile_header.h"

/* Lengths are in mm. A figure that the header leaves out is NaN. */
typedef struct {
    sm_interfile_layout layout;
    const char *kind;   /* its 'Scanner geometry', or NULL for a cylinder */
    const char *preset; /* the word for --scanner, or NULL */
    double rings, detectors, radius, pitch, tilt, bin_width, time_width, time_fwhm;
    /* STIR has applied the view offset, and the one that mashing implies, only since version 5.
     * This is the tilt that undoes them, for an older header of mashed data. */
    double old_tilt;
} sm_template;

bool sm_interfile_read_template(sm_context *context, sm_interfile *header, sm_template *out);

#endif
