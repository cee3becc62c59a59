/* Cylindrical PET scanners. */
#ifndef SYSMAT_GEOMETRY_CYLINDER_H
#define SYSMAT_GEOMETRY_CYLINDER_H

#include "sysmat/geometry/geometry.h"
#include "sysmat/geometry/scan.h"

/* The ring's own figures, with no tables. Fails unless the geometry describe one. */
bool sm_read_cylinder(sm_context *context, const sm_geometry *geometry, sm_cylinder *cylinder);

/* Fills in a scan that has its grid and model. */
bool sm_build_cylinder(sm_context *context, sm_scan *scan, const sm_geometry *geometry);

void sm_refuse_transmission(sm_context *context, const sm_geometry *geometry);

/* Makes the tables of segments and ring pairs, and returns the count of sinograms. Without
 * `ring_z`, the rings are evenly spaced. */
int sm_pair_rings(sm_context *context, sm_scan *scan, const sm_geometry *geometry,
                  const double *ring_z);

/* The two detectors of an unmashed view's bin, which is counted from the middle one. */
static inline void sm_detectors_of_bin(int detectors, int view, int bin, int *out) {
    int twice = bin + 2 * detectors;
    out[0] = (view + twice / 2) % detectors;
    out[1] = (view - (twice + 1) / 2 + detectors / 2 + 2 * detectors) % detectors;
}

#endif
