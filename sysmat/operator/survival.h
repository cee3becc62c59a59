/* The share of a voxel's photons that reach a camera. */
#ifndef SYSMAT_OPERATOR_SURVIVAL_H
#define SYSMAT_OPERATOR_SURVIVAL_H

#include "sysmat/geometry/scan.h"

/* `mu` and `out` are [pixel][depth], and `out` is a share of UINT16_MAX. */
void sm_find_survival(sm_context *context, const sm_scan *scan, int view, const float *mu,
                      int64_t depth, uint16_t *out);

#endif
