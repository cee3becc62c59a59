/* SPECT's scatter, from the energy windows on either side of the photopeak. */
#ifndef SYSMAT_RECON_INPUT_WINDOW_SCATTER_H
#define SYSMAT_RECON_INPUT_WINDOW_SCATTER_H

#include "recon/input/inputs.h"

/* For --scatter auto, once the corrections are open: adds the estimate to the additive term, and
 * keeps it in the inputs for --save-scatter. */
bool sm_open_window_scatter(sm_context *context, sm_inputs *inputs, const sm_options *options);

#endif
