/* The scanner of a list-mode run that has no matrix. */
#ifndef SYSMAT_RECON_GEOMETRY_EVENT_SCANNER_H
#define SYSMAT_RECON_GEOMETRY_EVENT_SCANNER_H

#include "recon/geometry/fields.h"

/* Adds to the flags' geometry what --template, or else the header of --events, says. Fails if
 * nothing says what the scanner is. */
bool sm_take_scanner_of_events(sm_context *context, sm_pool *pool, const sm_options *options,
                               sm_geometry *geometry);

#endif
