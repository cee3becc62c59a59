/* From the files of a scanner's crystals to a geometry that needs none. Lists go into `pool`. */
#ifndef SYSMAT_RECON_GEOMETRY_CRYSTALS_H
#define SYSMAT_RECON_GEOMETRY_CRYSTALS_H

#include "io/list_mode/crystal_files.h"
#include "recon/geometry/fields.h"

/* Gives the geometry a table's crystals, and what else the table knows and nothing has stated. */
bool sm_take_crystal_table(sm_context *context, sm_pool *pool, const sm_crystal_table *table,
                           sm_origin origin, sm_geometry *geometry);

/* The same for the table in a file. */
bool sm_take_crystal_file(sm_context *context, sm_pool *pool, const char *text, sm_reading reading,
                          sm_origin origin, sm_geometry *geometry);

/* Lets CASToR's header of some events say what the scanner is, where the geometry does not. */
bool sm_take_castor_scanner(sm_context *context, sm_pool *pool, const char *header,
                            sm_reading reading, sm_geometry *geometry);

/* Whether the geometry says which PET scanner it is. */
bool sm_names_scanner(const sm_geometry *geometry);

/* Gives a geometry of crystals the grid that it lacks. */
bool sm_complete_crystal_geometry(sm_context *context, sm_geometry *geometry);

#endif
