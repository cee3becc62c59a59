#include "sysmat/base/json.h"

#include <math.h>

static cJSON *attach(sm_context *context, cJSON *parent, const char *name, cJSON *item) {
    if (item && sm_ok(context) &&
        (!parent ||
         (name ? cJSON_AddItemToObject(parent, name, item) : cJSON_AddItemToArray(parent, item))))
        return item;
    cJSON_Delete(item);
    sm_set_error(context, SYSMAT_ERROR_MEMORY, "out of memory");
    return NULL;
}

cJSON *sm_json_object(sm_context *context, cJSON *parent, const char *name) {
    return attach(context, parent, name, cJSON_CreateObject());
}

cJSON *sm_json_array(sm_context *context, cJSON *parent, const char *name) {
    return attach(context, parent, name, cJSON_CreateArray());
}

void sm_json_number(sm_context *context, cJSON *parent, const char *name, double value) {
    attach(context, parent, name, isfinite(value) ? cJSON_CreateNumber(value) : cJSON_CreateNull());
}

void sm_json_text(sm_context *context, cJSON *parent, const char *name, const char *text) {
    cJSON *item = attach(context, parent, name, cJSON_CreateString(text));
    if (item)
        sm_make_printable(item->valuestring);
}

void sm_json_flag(sm_context *context, cJSON *parent, const char *name, bool value) {
    attach(context, parent, name, cJSON_CreateBool(value));
}

void sm_json_counts(sm_context *context, cJSON *parent, const char *name, const int64_t *values,
                    int count) {
    cJSON *list = sm_json_array(context, parent, name);
    for (int i = 0; i < count; i++)
        sm_json_number(context, list, NULL, (double)values[i]);
}

char *sm_json_print(sm_context *context, sm_pool *pool, const cJSON *root) {
    char *text = sm_ok(context) ? cJSON_Print(root) : NULL;
    if (!text)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "out of memory");
    char *copy = text ? sm_print(context, pool, "%s\n", text) : NULL;
    cJSON_free(text);
    return copy;
}

double sm_json_get(const cJSON *object, const char *name) {
    const cJSON *item = cJSON_GetObjectItemCaseSensitive(object, name);
    return cJSON_IsNumber(item) ? item->valuedouble : NAN;
}
