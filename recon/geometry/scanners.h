/* Fills the gaps in the options of a PET scan. Those that are set keep their values. */
#ifndef SYSMAT_RECON_GEOMETRY_SCANNERS_H
#define SYSMAT_RECON_GEOMETRY_SCANNERS_H

#include "recon/options/options.h"

/* From the header of STIR projection data. */
bool sm_read_template(sm_context *context, sm_options *options, const char *path);

/* From the preset, and with an image grid that suits the scanner. */
bool sm_complete_pet_recipe(sm_context *context, sm_options *recipe);

/* Gives a SPECT recipe the grid, the rows and the range that it lacks. */
bool sm_complete_spect_recipe(sm_context *context, sm_options *recipe);

#endif
