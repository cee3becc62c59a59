/* Estimates a PET scan's scatter from its own counts: a coarse image, a simulation from that, a fit
 * to the tails, and again. */
#ifndef SYSMAT_RECON_PROBLEM_SCATTER_ESTIMATE_H
#define SYSMAT_RECON_PROBLEM_SCATTER_ESTIMATE_H

#include "recon/problem/scatter_cells.h"
#include "sysmat/cpu/scatter/coarse_volume.h"
#include "sysmat/cpu/scatter/simulation.h"

/* All that depends on the scanner and the body alone, and so serves every frame. */
typedef struct {
    sm_scatter_cells cells;
    sm_scatter_simulation *simulations[SM_BODY_REGIONS];
    sm_coarse_volume map; /* before its unit */
    sm_setting isa;
} sm_scatter_estimator;

/* The body's region is not read. */
sm_scatter_estimator *sm_new_scatter_estimator(sm_context *context, sm_pool *pool,
                                               const sm_scan *scan, sm_scattering_body body,
                                               sm_energy_window window, sm_setting isa);

typedef struct {
    const sm_cell_sums *sums;
    sm_time_bins measured; /* one bin for the times that the sums hold, or none for all */
    sm_time_bins wanted;
    const char *label; /* that its notes and warnings begin with */
} sm_scatter_request;

/* Both tables are in `pool`, in the data's counts for a line of efficiency 1. */
typedef struct {
    sm_scatter_table measured, wanted;
    double fraction; /* of the counts less the randoms; NaN if there are none */
} sm_scatter_estimate;

/* Notes the scatter fraction, and warns of a fit that cannot be trusted. */
bool sm_estimate_scatter(sm_context *context, sm_pool *pool, sm_scatter_estimator *self,
                         sm_scatter_request request, sm_scatter_estimate *out);

#endif
