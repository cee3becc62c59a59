#include "io/file/facts.h"

#include <string.h>

#define MARK "sysmat image:"

static void put(sm_facts *facts, const char *key, const double *values, int count) {
    size_t used = strlen(facts->text);
    sm_snprintf(facts->text + used, sizeof facts->text - used, "%s %s", used ? "" : MARK, key);
    for (int i = 0; i < count; i++) {
        used = strlen(facts->text);
        sm_snprintf(facts->text + used, sizeof facts->text - used, " %.10g", values[i] + 0.0);
    }
}

sm_facts sm_write_facts(const sm_image_geometry *geometry) {
    sm_facts facts = {""};
    if (geometry->per != SM_PER_OWN_LENGTH)
        put(&facts, geometry->per == SM_PER_CM ? "per-cm" : "per-either", NULL, 0);
    if (geometry->is_pet)
        put(&facts, "pet", NULL, 0);
    if (geometry->has_no_unit)
        put(&facts, "unitless", NULL, 0);
    if (geometry->pixel[0] > 0) {
        put(&facts, "pixel", geometry->pixel, 3);
        put(&facts, "offset", geometry->offset, 3);
    }
    double affine[12];
    memcpy(affine, geometry->affine.m, sizeof affine);
    if (geometry->has_affine)
        put(&facts, "affine", affine, SM_COUNT(affine));
    return facts;
}

/* Leaves `values` as they are unless all are there. */
static bool take(const char *line, const char *key, void *values, int count) {
    const char *at = strstr(line, key);
    double found[12];
    at = at ? at + strlen(key) : NULL;
    for (int i = 0; at && i < count; i++) {
        const char *start = at;
        found[i] = sm_to_double(start, &at);
        at = at > start && fabs(found[i]) < 1e30 ? at : NULL;
    }
    if (at)
        memcpy(values, found, (size_t)count * sizeof(double));
    return at;
}

bool sm_read_facts(const char *text, sm_image_geometry *geometry) {
    const char *start = text ? strstr(text, MARK) : NULL;
    if (!start)
        return false;
    sm_facts line;
    sm_snprintf(line.text, sizeof line.text, "%.*s", (int)strcspn(start, "\n"), start);
    geometry->per = strstr(line.text, " per-cm")       ? SM_PER_CM
                    : strstr(line.text, " per-either") ? SM_PER_EITHER
                                                       : SM_PER_OWN_LENGTH;
    geometry->is_pet = strstr(line.text, " pet");
    geometry->has_no_unit = strstr(line.text, " unitless");
    take(line.text, " pixel", geometry->pixel, 3);
    take(line.text, " offset", geometry->offset, 3);
    geometry->has_affine |= take(line.text, " affine", geometry->affine.m, 12);
    return true;
}

double sm_millimetres(const char *unit) {
    static const struct {
        const char *word;
        double size;
    } units[] = {{"mm", 1},         {"cm", 10},           {"m", 1000},          {"um", 1e-3},
                 {"micron", 1e-3},  {"\xc2\xb5m", 1e-3},  {"\\u00B5m", 1e-3},   {"nm", 1e-6},
                 {"dm", 100},       {"inch", 25.4},       {"\xce\xbcm", 1e-3},  {"microns", 1e-3},
                 {"meter", 1000},   {"metre", 1000},      {"meters", 1000},     {"millimeter", 1},
                 {"millimetre", 1}, {"micrometer", 1e-3}, {"micrometre", 1e-3}, {"nanometer", 1e-6},
                 {"angstrom", 1e-7}};
    for (int i = 0; i < SM_COUNT(units); i++)
        if (sm_same_word(unit, units[i].word))
            return units[i].size;
    return 0;
}
