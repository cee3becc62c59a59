/* How the values of a scan's file are to be read, where no flag says: which axes are which. It is
 * the same with a matrix and without. */
#ifndef SYSMAT_RECON_GEOMETRY_SCAN_READING_H
#define SYSMAT_RECON_GEOMETRY_SCAN_READING_H

#include "recon/source/preparation.h"

/* Settles the layout by --axes, the file, the `expected` sizes and, for a tilt series, its frames.
 */
bool sm_choose_layout(sm_context *context, sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_expected_sizes expected,
                      sm_preparation *preparation);

#endif
