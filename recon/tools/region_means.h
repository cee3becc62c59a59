/* Each region's mean, frame by frame: time-activity curves. */
#ifndef SYSMAT_RECON_TOOLS_REGION_MEANS_H
#define SYSMAT_RECON_TOOLS_REGION_MEANS_H

#include "sysmat/base/array.h"

/* [frame, label - 1], up to the greatest label, with NaN for one that no voxel has. `image` is one
 * of the shape of `labels`, or several along its first axis. Label 0 is no region. The result has
 * the image's unit and times. */
sm_array *sm_region_means(sm_context *context, const sm_array *image, const sm_array *labels);

/* As CSV, with a row for each frame and a column for each label that some voxel has. */
bool sm_write_region_means(sm_context *context, const sm_array *means, const char *path);

#endif
