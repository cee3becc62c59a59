/* The lines of a PET scanner as pairs of crystals. In a cylinder, crystal d of ring r has the
 * number r * detectors + d. */
#ifndef SYSMAT_GEOMETRY_CRYSTAL_LINES_H
#define SYSMAT_GEOMETRY_CRYSTAL_LINES_H

#include "sysmat/geometry/scan.h"

/* Fills in a scan that has its grid and model, from --crystals. */
bool sm_build_crystal_lines(sm_context *context, sm_scan *scan, const sm_geometry *geometry);

static inline int sm_column_count(const sm_scan *scan) {
    return scan->crystals.count ? scan->crystals.columns : scan->cylinder.detectors;
}

static inline int sm_crystal_count(const sm_scan *scan) {
    return sm_column_count(scan) * scan->cylinder.rings;
}

static inline int sm_crystal_at(const sm_scan *scan, int ring, int column) {
    int index = ring * sm_column_count(scan) + column;
    return scan->crystals.count ? scan->crystals.at[index] : index;
}

void sm_place_crystal(const sm_scan *scan, int crystal, float *place);

/* The columns that chord view * bins + bin joins, in one of its mashed views. Returns false for an
 * empty bin. Arc-corrected bins join none. */
bool sm_chord_columns(const sm_scan *scan, int chord, int mashed, int *columns);

/* For each row, the mean over its lines of the product of their two crystals' values. */
void sm_pair_values(sm_context *context, const sm_scan *scan, const float *values, float *rows);

/* Finds a value for each crystal, so that a pair's product is its expected count, from each
 * crystal's count over all of its lines. */
bool sm_fit_fans(sm_context *context, const sm_scan *scan, const double *counts, float *values);

#endif
