#include "sysmat/base/print.h"

#include <math.h>
#include <string.h>

char *sm_print(sm_context *context, sm_pool *pool, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    size_t length = sm_vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    char *text = sm_new(context, pool, length + 1, char);
    va_start(arguments, format);
    if (text)
        sm_vsnprintf(text, length + 1, format, arguments);
    va_end(arguments);
    return text;
}

void sm_append(sm_context *context, sm_text *text, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    size_t length = sm_vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    char *bytes = sm_reserve(context, &text->buffer, text->length + length + 1, char);
    va_start(arguments, format);
    if (bytes)
        text->length += sm_vsnprintf(bytes + text->length, length + 1, format, arguments);
    va_end(arguments);
}

double *sm_parse_list(sm_context *context, sm_pool *pool, const char *text, int64_t *count) {
    *count = 0;
    if (!text || text[strspn(text, "0123456789+-.eE, \t")] != '\0')
        return NULL;
    double *values = sm_new(context, pool, strlen(text) / 2 + 1, double);
    while (values && *text) {
        const char *end = NULL;
        double value = sm_to_double(text, &end);
        if (end == text || !isfinite(value) || (*end && !strchr(", \t", *end)))
            return NULL;
        values[(*count)++] = value;
        text = end + strspn(end, " \t");
        text += *text == ',';
        text += strspn(text, " \t");
    }
    return *count > 0 ? values : NULL;
}
