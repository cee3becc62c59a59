/* The backprojection of a helix's filtered views, once they are rebinned to parallel fans.
 *
 * View j looks along direction j % half_turn, from behind where j / half_turn is odd. In each
 * direction, a sample takes the weighted mean of the views that see it. Lengths in the plane are
 * shares of the helix's radius, and heights are in detector rows at the axis. */
#ifndef SYSMAT_CPU_HELIX_HELIX_JOB_H
#define SYSMAT_CPU_HELIX_HELIX_JOB_H

#include "sysmat/operator/voxel_driven.h"

/* The kernel may load so many floats past the last filtered view. */
enum { SM_HELIX_OVERREAD = 64 };

typedef struct {
    /* The image and its samples. Here `filtered` is [view][bin][row], `lines` counts the rows, and
     * `pitch` is the floats from one bin to the next. A tile's job points to this member. */
    sm_voxel_driven_job voxels;
    const float (*normals)[2];       /* [direction]: the unit vector along which the bins grow */
    double first_sample[3], step[3]; /* the samples' places */
    double source_height, climb;     /* of view 0's central ray, and from one view to the next */
    double lean;                     /* the source's rise for a radian of fan angle */
    double axis_bin, bins_per_radius;
    double level_row;          /* of the filtered views, that is level with the source */
    double bottom, top;        /* the detector's edges, above the source */
    double lowest, highest;    /* the same for any sample's own distance from the source */
    int half_turn, first_view; /* `filtered` starts at that view */
    bool is_flat;
} sm_helix_job;

#endif
