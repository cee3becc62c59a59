/* Files by name. Every error here names the file. */
#ifndef SYSMAT_IO_H
#define SYSMAT_IO_H

#include "sysmat/base/array.h"
#include "sysmat/base/json.h"
#include "sysmat/operator/operator.h"

/* `source` is FILE[:NAME]. Both read the options of SM_FOR_READING. */
sm_array *sm_read_array(sm_context *context, const char *source, const sm_options *options);
sm_array *sm_read_precise(sm_context *context, const char *source, const sm_options *options);
bool sm_write_array(sm_context *context, const sm_array *array, const char *path);

/* The array that an option holds or names. A number gives an array of no axes. The caller frees
 * `*owned`, which is NULL if the array is the option's own. NULL if the option is not given. */
const sm_array *sm_option_input(sm_context *context, const sm_options *options, const char *name,
                                sm_array **owned);

/* An .smx file, a recipe, or another program's matrix. */
sm_matrix *sm_read_matrix(sm_context *context, const char *source, const sm_options *options);
bool sm_write_matrix(sm_context *context, const sm_matrix *matrix, const char *path,
                     const sm_options *options);

/* sm_generate, after reading the files that `options` name. */
sm_matrix *sm_generate_from_files(sm_context *context, const sm_options *options);

/* Options that are already set keep their values. */
bool sm_read_recipe(sm_context *context, sm_options *options, const char *path);
bool sm_read_template(sm_context *context, sm_options *options, const char *path);

/* Finds out, before any work, whether a result could be written there. */
bool sm_check_destination(sm_context *context, const char *path, bool is_matrix);
/* Whether writing `output` would replace a file that reading `source` needs. */
bool sm_would_replace(sm_context *context, const char *output, const char *source);

/* Whether FILE[:NAME] is, or chiefly holds, a sparse matrix. */
bool sm_holds_matrix(const char *source, const sm_options *options);

/* What any readable file holds. The caller deletes the result. */
cJSON *sm_describe_file(sm_context *context, const char *source, const sm_options *options);

/* Turns counts into -ln((counts - dark) / (white - dark)), in place. Each of `white` and `dark` is
 * one number, one frame, or a stack of frames to average; `dark` may be NULL. */
bool sm_flat_field(sm_context *context, sm_array *counts, const sm_array *white,
                   const sm_array *dark);

#endif
