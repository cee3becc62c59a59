/* Angles, vectors, segments, radii and crystals that a file holds. */
#ifndef SYSMAT_RECON_GEOMETRY_GEOMETRY_TABLES_H
#define SYSMAT_RECON_GEOMETRY_GEOMETRY_TABLES_H

#include "io/file/format.h"
#include "recon/geometry/fields.h"

/* The geometry that `options` state, with the numbers of each file that a list names, in `pool`,
 * and with its angles in degrees. */
sm_geometry sm_read_geometry(sm_context *context, sm_pool *pool, const sm_options *options);

/* Gives the geometry the angles that a file lists, as they stand there. */
bool sm_read_angle_file(sm_context *context, sm_pool *pool, const char *text, sm_reading reading,
                        sm_origin origin, sm_geometry *geometry);

/* The one rule for the unit of listed angles, from a flag or a file: that of --angle-unit; and
 * without it degrees, unless they look like radians. `name` says whose they are. */
void sm_angles_to_degrees(sm_context *context, sm_pool *pool, const char *name,
                          sm_geometry *geometry);

/* Whether a list with no unit is taken as radians. */
bool sm_look_like_radians(sm_list angles);

#endif
