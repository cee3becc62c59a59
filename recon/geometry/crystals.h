/* From the files of a scanner's crystals to a recipe that needs none. */
#ifndef SYSMAT_RECON_GEOMETRY_CRYSTALS_H
#define SYSMAT_RECON_GEOMETRY_CRYSTALS_H

#include "io/list_mode/crystal_files.h"
#include "recon/options/options.h"

/* Sets --crystals to a table's numbers, and the options that the table knows and the user has not
 * given. */
bool sm_take_crystal_table(sm_context *context, sm_options *options, const sm_crystal_table *table);

/* The same where --crystals names a file. */
bool sm_inline_crystals(sm_context *context, sm_options *options);

/* Lets the header of --events say what the scanner is, where the options do not. */
bool sm_take_scanner_of_events(sm_context *context, sm_options *options);

/* Gives a recipe with --crystals the grid that it lacks. */
bool sm_complete_crystal_recipe(sm_context *context, sm_options *recipe);

#endif
