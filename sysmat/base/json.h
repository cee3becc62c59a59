/* cJSON, with failures to allocate reported to the context. Each call does nothing after an error,
 * and a NULL `name` appends to an array. */
#ifndef SYSMAT_JSON_H
#define SYSMAT_JSON_H

#include "sysmat/base/print.h"

#include <cJSON.h>

/* With a NULL parent these make a root, which the caller frees with cJSON_Delete. */
cJSON *sm_json_object(sm_context *context, cJSON *parent, const char *name);
cJSON *sm_json_array(sm_context *context, cJSON *parent, const char *name);

/* NaN and infinities become null. */
void sm_json_number(sm_context *context, cJSON *parent, const char *name, double value);
/* Made printable. */
void sm_json_text(sm_context *context, cJSON *parent, const char *name, const char *text);
void sm_json_flag(sm_context *context, cJSON *parent, const char *name, bool value);
void sm_json_counts(sm_context *context, cJSON *parent, const char *name, const int64_t *values,
                    int count);

/* The text, in `pool`. */
char *sm_json_print(sm_context *context, sm_pool *pool, const cJSON *root);

/* NaN if there is no such number. */
double sm_json_get(const cJSON *object, const char *name);

#endif
