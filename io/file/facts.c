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

/* The power of ten before "m" or "metre", as a factor; 0 if `prefix` is none. Micro comes as
 * UTF-8's two signs, as Latin-1's, and as ImageJ's escapes. */
static double metric_prefix(const char *prefix) {
    static const struct {
        const char *spellings;
        double size;
    } prefixes[] = {{"||", 1000},
                    {"|d|deci|", 100},
                    {"|c|centi|", 10},
                    {"|m|milli|", 1},
                    {"|u|mu|micro|\xc2\xb5|\xce\xbc|\xb5|\\u00b5|\\u03bc|", 1e-3},
                    {"|n|nano|", 1e-6},
                    {"|p|pico|", 1e-9}};
    sm_label fenced;
    sm_snprintf(fenced.text, sizeof fenced.text, "|%s|", prefix);
    for (int i = 0; i < SM_COUNT(prefixes); i++)
        if (strcasestr(prefixes[i].spellings, fenced.text))
            return prefixes[i].size;
    return 0;
}

double sm_millimetres(const char *unit) {
    static const struct {
        const char *word;
        double size;
    } others[] = {{"micron", 1e-3},    {"microns", 1e-3},  {"inch", 25.4},
                  {"inches", 25.4},    {"in", 25.4},       {"angstrom", 1e-7},
                  {"angstroms", 1e-7}, {"\xc3\x85", 1e-7}, {"\xe2\x84\xab", 1e-7},
                  {"\xc5", 1e-7},      {"\\u00c5", 1e-7},  {"\\u212b", 1e-7}};
    static const char *const metres[] = {"meters", "metres", "meter", "metre", "m"};
    sm_label copy;
    sm_snprintf(copy.text, sizeof copy.text, "%s", unit);
    char *word = sm_trim(copy.text);
    for (int i = 0; i < SM_COUNT(others); i++)
        if (sm_same_word(word, others[i].word))
            return others[i].size;
    for (int i = 0; i < SM_COUNT(metres); i++) {
        if (sm_ends_with(word, metres[i])) {
            word[strlen(word) - strlen(metres[i])] = '\0';
            return metric_prefix(word);
        }
    }
    return 0;
}
