/* The energy window of a PET scan, for its scatter. */
#ifndef SYSMAT_RECON_INPUT_ENERGY_WINDOW_H
#define SYSMAT_RECON_INPUT_ENERGY_WINDOW_H

#include "recon/options/options.h"
#include "sysmat/base/acquisition.h"
#include "sysmat/cpu/scatter/simulation.h"

/* From --energy-window and --energy-resolution, or else from what a header has `stated`, or else
 * from the header of the matrix's template. Fails if
 * one is missing, or if the window does not hold 511 keV. */
sm_energy_window sm_pet_energy_window(sm_context *context, const sm_options *options,
                                      const sm_acquisition *stated, const sm_matrix *matrix);

#endif
