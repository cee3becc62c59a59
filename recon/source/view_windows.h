/* A slab of a helix needs all rows of some views, and most steps give some rows of all views. */
#ifndef SYSMAT_RECON_SOURCE_VIEW_WINDOWS_H
#define SYSMAT_RECON_SOURCE_VIEW_WINDOWS_H

#include "recon/source/projections.h"

/* A last step that takes a window of views, whatever the steps before it. It holds only a few rows
 * of all views at once. If it `is_read_often`, those are prepared once, into a scratch file. */
sm_projections *sm_with_view_windows(sm_context *context, sm_projections *inner,
                                     bool is_read_often);

#endif
