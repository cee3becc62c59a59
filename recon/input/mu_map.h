/* The attenuation map of --mu-map or --ct, and its unit. */
#ifndef SYSMAT_RECON_INPUT_MU_MAP_H
#define SYSMAT_RECON_INPUT_MU_MAP_H

#include "recon/input/input.h"

bool sm_gives_map(const sm_options *options);
/* Which of the two flags gives it, without its dashes. */
const char *sm_map_flag(const sm_options *options);

/* Opens it, and moves it by --mu-offset. NULL, with no error, if the options give none. */
sm_input *sm_open_map(sm_context *context, const sm_matrix *matrix, const sm_options *options);

/* What turns the map's values into ones per unit of length. Warns of values unlike tissue's. */
double sm_unit_of_map(sm_context *context, const sm_input *map, const sm_matrix *matrix);

/* The map for a SPECT camera, per unit of length, in `pool`; NULL if the options give none. The
 * matrix may adopt its patient position. */
const float *sm_load_spect_map(sm_context *context, sm_pool *pool, sm_matrix *matrix,
                               const sm_options *options);

#endif
