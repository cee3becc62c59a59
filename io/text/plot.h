/* Curves from solvers' reports, or from regions' means, as SVG. */
#ifndef SYSMAT_IO_PLOT_H
#define SYSMAT_IO_PLOT_H

#include "sysmat/base/context.h"

/* Draws `figure` against `against` over the iterations of each report, and names each curve after
 * its file. "2.contrast" is the contrast of region 2. Files named .csv are tables of
 * regions instead, and each region is drawn against time. */
bool sm_plot_reports(sm_context *context, const char *const *reports, int count, const char *figure,
                     const char *against, const char *path);

#endif
