/* Options from a recipe file. */
#ifndef SYSMAT_RECON_OPTIONS_RECIPE_H
#define SYSMAT_RECON_OPTIONS_RECIPE_H

#include "recon/options/options.h"

/* Options that are already set keep their values. */
bool sm_read_recipe(sm_context *context, sm_options *options, const char *path);

/* The same for what stands under [solve], which that leaves out. Returns whether anything does. */
bool sm_read_solve_section(sm_context *context, sm_options *options, const char *path);

/* Writes a matrix's recipe, and under [solve] how `options` read, prepare and solve. */
bool sm_write_recipe(sm_context *context, sm_keys geometry, const sm_options *options,
                     const char *path);

#endif
