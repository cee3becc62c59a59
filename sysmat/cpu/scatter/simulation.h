/* Watson's single-scatter simulation. The scatter between detectors A and B is a sum over points S
 * of the body, at which one photon of a pair turns towards its detector:
 *
 *   rAB² / (cAB cBA) Σ mu V (dσ/dΩ) / σ  ε(E) / ε(511)  cA cB / (rA² rB²)
 *                      [XA exp(-MA - k MB) + XB exp(-MB - k MA)]
 *
 * The legs from S to A and B have lengths r, cosines of incidence c, and line integrals M of mu and
 * X of the activity. The scattered photon has energy E, at which mu is k times as high, and ε is
 * the chance that it falls in the energy window. The first factor puts the sum in the units of the
 * line integral from A to B. */
#ifndef SYSMAT_CPU_SCATTER_SIMULATION_H
#define SYSMAT_CPU_SCATTER_SIMULATION_H

#include "sysmat/cpu/scatter/compton.h"
#include "sysmat/cpu/scatter/table.h"

typedef struct {
    double low, high;  /* in keV */
    double resolution; /* the FWHM at 511 keV, as a share */
} sm_energy_window;

/* The chance that an unscattered photon is counted. */
double sm_photopeak_share(sm_energy_window window);

/* Where the scatter points lie. Beyond the scanner's ends, the activity and the mu-map are taken to
 * go on as in their last planes. The first three add up to a whole body. */
typedef enum {
    SM_WITHIN_SCANNER,
    SM_BELOW_SCANNER,
    SM_ABOVE_SCANNER,
    SM_BODY_REGIONS,
    SM_WHOLE_MAP = SM_BODY_REGIONS /* and nothing beyond it */
} sm_body_region;

/* A mu-map: `unit` times its values are per unit of length. */
typedef struct {
    const sm_shape *shape;
    const float *values;
    double unit;
    sm_body_region region;
} sm_scattering_body;

typedef struct sm_scatter_simulation sm_scatter_simulation;

/* Chooses the scatter points, and does all that depends on the body alone. */
sm_scatter_simulation *sm_new_scatter_simulation(sm_context *context, sm_pool *pool,
                                                 const sm_scatter_detectors *detectors,
                                                 sm_scattering_body body, sm_energy_window window,
                                                 sm_compton_kernel *kernel);

/* Overwrites a table of those detectors. The activity may have any grid; negative values are 0. */
bool sm_simulate_scatter(sm_context *context, sm_scatter_simulation *self, const sm_shape *shape,
                         const float *activity, const sm_scatter_table *table);

/* The least value of the map, before its unit, that counts as part of the body. */
double sm_least_matter(const sm_scatter_simulation *self);

#endif
