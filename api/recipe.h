/* Options from a recipe file. */
#ifndef SYSMAT_API_RECIPE_H
#define SYSMAT_API_RECIPE_H

#include "api/options.h"

/* Options that are already set keep their values. */
bool sm_read_recipe(sm_context *context, sm_options *options, const char *path);

#endif
