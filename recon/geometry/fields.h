/* Between a typed geometry and text: options are read into it once, and a recipe is printed from
 * it. A value from anywhere else is held to the limits of the flag of its name. */
#ifndef SYSMAT_RECON_GEOMETRY_FIELDS_H
#define SYSMAT_RECON_GEOMETRY_FIELDS_H

#include "recon/options/options.h"
#include "sysmat/geometry/geometry.h"

/* What `options`, or NULL, state. It borrows from them and from `pool`. A list that names a file
 * has no values yet. */
sm_geometry sm_geometry_of(sm_context *context, sm_pool *pool, const sm_options *options);

/* A copy in `pool` that borrows nothing. */
const sm_geometry *sm_keep_geometry(sm_context *context, sm_pool *pool,
                                    const sm_geometry *geometry);

/* The stated fields as text, in the order of the table of options. */
sm_keys sm_recipe_of(sm_context *context, sm_pool *pool, const sm_geometry *geometry);

/* The flag of a stated field that only PET has, or NULL. */
const char *sm_stated_pet_flag(const sm_geometry *geometry);

/* Gives a field of any kind its default again. */
void sm_reset_field(void *field);

/* These replace a field's value. */
void sm_set_integer(sm_context *context, sm_integer_field *field, double value, sm_origin origin);
void sm_set_number(sm_context *context, sm_number_field *field, double value, sm_origin origin);
void sm_set_word(sm_context *context, sm_integer_field *field, const char *word, sm_origin origin);
/* Each value is rounded to its `digits`. */
void sm_set_triple(sm_context *context, sm_triple_field *field, sm_triple value, sm_origin origin);

/* These do so only where nothing has stated the field, and the value is not NaN or NULL. */
void sm_offer_integer(sm_context *context, sm_integer_field *field, double value, sm_origin origin);
void sm_offer_number(sm_context *context, sm_number_field *field, double value, sm_origin origin);
void sm_offer_word(sm_context *context, sm_integer_field *field, const char *word,
                   sm_origin origin);

/* A change of unit leaves a length off by a rounding, and lengths that should be in a whole ratio
 * then are not, which would cost a matrix its symmetries. So lengths that are read from a file or
 * worked out are rounded to this many digits. */
enum { SM_LENGTH_DIGITS = 12 };
double sm_round_length(double value);

/* As its flag takes it. */
sm_label sm_triple_label(sm_triple triple);

/* For messages: "flag", "file", "data" or "default". */
const char *sm_origin_name(sm_origin origin);

/* The flags of the detector's roll, tilt and yaw. */
extern const char *const sm_pose_flags[SM_POSE_ANGLES];
/* Whether any of those three fields is stated. `pose` may be NULL. */
bool sm_states_pose(const sm_number_field *pose);

#endif
