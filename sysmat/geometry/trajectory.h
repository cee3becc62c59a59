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

/* Parallel rays that rise by more degrees than this are those of a laminography. */
#define SM_LEVEL_RAYS 0.573

/* A view of a laminography, whose rays rise by `tilt` degrees. The rest is as above. */
sm_view sm_tilted_view(double width, double height, const double *pose, double tilt, double angle);

/* Whether a scan, which may be NULL, is of parallel rays that go through the planes of a volume. */
bool sm_scan_is_tilted(const sm_scan *scan);

/* Whether it also has so many voxels that a method should hold as few copies of them as it can. */
bool sm_is_large_laminography(const sm_scan *scan);

/* A view of parallel rays through a volume, as that of a cone whose source is so far off that the
 * rays are the same. Its rows run along z if the view's rise straight above one another, as a
 * laminography's do. The footprint model takes parallel rays in this way. */
sm_view sm_view_from_afar(const sm_scan *scan, int index);

/* From a row of --vectors, whose points have 2 or 3 `axes`. */
sm_view sm_view_of_vectors(const double *values, int axes);

/* Fails if a flag states what --vectors do. */
bool sm_refuse_beside_vectors(sm_context *context, const sm_geometry *geometry);

/* Whether its bins are level, and its rows run along z. */
bool sm_is_view_upright(const sm_view *view);

#endif
