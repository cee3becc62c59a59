#include "sysmat/geometry/geometry.h"

const char *sm_geometry_name(const sm_geometry *geometry) {
    static const char *const names[] = {"parallel", "fan", "cone", "pet", "spect"};
    return names[geometry->kind.value];
}

bool sm_is_laminography(const sm_geometry *geometry) {
    return sm_value_or(geometry->laminography, 0) != 0;
}

double sm_usual_range(const sm_geometry *geometry) {
    return geometry->kind.value == SM_PARALLEL && !sm_is_laminography(geometry) ? 180 : 360;
}

bool sm_is_volume(const sm_geometry *geometry) {
    int kind = sm_value(geometry->kind);
    if (kind == SM_PARALLEL)
        return sm_is_stated(geometry->rows) || sm_is_laminography(geometry);
    return kind > SM_FAN;
}

/* Every kind of field begins with its provenance. */

bool sm_need_each(sm_context *context, const sm_geometry *geometry, const void *const *fields) {
    for (; *fields; fields++) {
        const sm_provenance *from = *fields;
        if (from->origin == SM_FROM_DEFAULT)
            return sm_bad_usage(context, "a %s scan needs --%s", sm_geometry_name(geometry),
                                from->flag);
    }
    return sm_ok(context);
}

bool sm_refuse_each(sm_context *context, const char *reason, const void *const *fields) {
    for (; *fields; fields++) {
        const sm_provenance *from = *fields;
        if (from->origin != SM_FROM_DEFAULT)
            return sm_bad_usage(context, "--%s %s", from->flag, reason);
    }
    return sm_ok(context);
}
