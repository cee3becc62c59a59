/* Parallel, fan and cone scans. */
#ifndef SYSMAT_GEOMETRY_TRAJECTORY_H
#define SYSMAT_GEOMETRY_TRAJECTORY_H

#include "sysmat/geometry/geometry.h"
#include "sysmat/geometry/scan.h"

/* Fills in a scan that has its grid and model. */
bool sm_build_trajectory(sm_context *context, sm_scan *scan, const sm_geometry *geometry);

/* Sets a view's steps, for a detector with this roll, tilt and yaw, at `angle`. A width or height
 * is negative along a reversed axis. */
void sm_pose_detector(double width, double height, const double *pose, double angle, sm_view *view);

#endif
