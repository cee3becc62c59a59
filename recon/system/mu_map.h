/* The attenuation map of --mu-map, and its unit. */
#ifndef SYSMAT_RECON_SYSTEM_MU_MAP_H
#define SYSMAT_RECON_SYSTEM_MU_MAP_H

#include "recon/problem/problem.h"

/* What turns the map's values into ones per unit of length. Warns of values unlike tissue's. */
double sm_unit_of_map(sm_problem *self, const float *map, sm_per_length per);

/* The map for a SPECT camera, per unit of length, in the problem's pool; or NULL. */
const float *sm_problem_camera_map(sm_problem *self);

#endif
