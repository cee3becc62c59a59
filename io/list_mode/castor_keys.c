#include "io/list_mode/castor_keys.h"

#include <string.h>

/* CASToR drops what follows a number, and its own files count on that, as with "72.5.". More
 * digits would be a mistake. Returns the rest of the list, or NULL. */
static const char *next_number(const sm_scan_keys *keys, const char *name, const char *text,
                               double *value) {
    const char *end = NULL;
    *value = sm_to_double(text, &end);
    if (end == text || !(fabs(*value) < 1e15))
        return NULL;
    int extra = (int)strcspn(end, ", \t0123456789");
    if (extra > 0 && end[extra] >= '0' && end[extra] <= '9')
        return NULL;
    const char *rest = end + strcspn(end, ",0123456789+-");
    if (end + strspn(end, ". \t") < rest)
        sm_warn(keys->context, "'%s' is taken as %g, as in CASToR, without its '%.*s'", name,
                *value, (int)SM_MIN(rest - end, 20), end);
    return rest + (*rest == ',');
}

double sm_castor_layer_number(const sm_scan_keys *keys, const char *name, int layer,
                              double otherwise) {
    const char *text = sm_key_text(keys, name, NULL);
    if (!text && isnan(otherwise))
        return sm_bad_input(keys->context, "it lacks '%s'", name);
    if (!text)
        return otherwise;
    double found = 0;
    int count = 0;
    for (const char *at = text; *at; count++) {
        double value = 0;
        at = next_number(keys, name, at, &value);
        if (!at)
            return sm_bad_input(keys->context, "its '%s' is '%.40s', which is no number", name,
                                text);
        if (count == 0 || count == layer)
            found = value;
    }
    if (count > 1 && layer >= count)
        return sm_bad_input(keys->context, "'%s' must have a number for layer %d", name, layer);
    return found;
}

double sm_castor_number(const sm_scan_keys *keys, const char *name, double otherwise) {
    /* A comma is then a decimal mark. */
    if (strchr(sm_key_text(keys, name, ""), ','))
        return sm_key_number(keys, name, otherwise);
    return sm_castor_layer_number(keys, name, 0, otherwise);
}

double sm_castor_length(const sm_scan_keys *keys, const char *name, int layer) {
    double value = layer < 0 ? sm_castor_number(keys, name, NAN)
                             : sm_castor_layer_number(keys, name, layer, NAN);
    if (value > 1e-12)
        return value;
    sm_bad_input(keys->context, "its '%s' is %g, and must be positive", name, value);
    return 1;
}
