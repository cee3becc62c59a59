/* Options from a recipe file. */
#ifndef SYSMAT_RECON_OPTIONS_RECIPE_H
#define SYSMAT_RECON_OPTIONS_RECIPE_H

#include "recon/options/options.h"

/* Options that are already set keep their values. */
bool sm_read_recipe(sm_context *context, sm_options *options, const char *path);

/* The same for what stands under [solve], which that leaves out. Returns whether anything does. */
bool sm_read_solve_section(sm_context *context, sm_options *options, const char *path);

/* Writes a matrix's recipe, and under [solve] those of `solving` that belong there. */
bool sm_write_recipe(sm_context *context, sm_keys geometry, sm_keys solving, const char *path);

#endif
