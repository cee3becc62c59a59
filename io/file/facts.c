#include "io/file/facts.h"

#include "io/file/codes.h"

#include <string.h>

#define MARK "sysmat image:"

static const char *const per_words[] = {"", "per-cm", "per-either"};
static const char *const anchor_words[] = {"unplaced", "scanner", "patient"};

static void put_word(sm_facts *facts, const char *word) {
    size_t used = strlen(facts->text);
    if (*word)
        sm_snprintf(facts->text + used, sizeof facts->text - used, " %s", word);
}

static void put_numbers(sm_facts *facts, const char *key, const double *values, int count) {
    put_word(facts, key);
    for (int i = 0; i < count; i++) {
        size_t used = strlen(facts->text);
        sm_snprintf(facts->text + used, sizeof facts->text - used, " %.10g", values[i] + 0.0);
    }
}

sm_facts sm_write_short_facts(const sm_image_geometry *geometry) {
    sm_facts facts = {MARK};
    put_word(&facts, per_words[geometry->per]);
    put_word(&facts, anchor_words[geometry->anchor]);
    put_word(&facts, sm_axes_words[geometry->orientation.axes]);
    put_word(&facts, sm_position_words[geometry->orientation.position]);
    if (geometry->has_no_unit)
        put_word(&facts, "unitless");
    if (geometry->is_spect)
        put_word(&facts, "spect");
    if (geometry->has_stir_centre)
        put_word(&facts, "stir-centre");
    if (geometry->may_be_early)
        put_word(&facts, "early");
    if (geometry->patient_origin != 0)
        put_numbers(&facts, "origin", &geometry->patient_origin, 1);
    const double *centre = geometry->orientation.isocenter;
    if (centre[0] != 0 || centre[1] != 0 || centre[2] != 0) {
        const size_t used = strlen(facts.text);
        sm_snprintf(facts.text + used, sizeof facts.text - used, " at %.7g %.7g %.7g",
                    centre[0] + 0.0, centre[1] + 0.0, centre[2] + 0.0);
    }
    if (geometry->has_sure_origin)
        put_word(&facts, "sure");
    return facts;
}

sm_facts sm_write_facts(const sm_image_geometry *geometry) {
    sm_facts facts = sm_write_short_facts(geometry);
    if (geometry->pixel[0] > 0)
        put_numbers(&facts, "pixel", geometry->pixel, 3);
    if (geometry->pixel[0] > 0 || geometry->anchor != SM_UNPLACED)
        put_numbers(&facts, "offset", geometry->offset, 3);
    double direction[9];
    memcpy(direction, geometry->direction, sizeof direction);
    if (direction[0] != 0 || direction[1] != 0 || direction[2] != 0)
        put_numbers(&facts, "direction", direction, SM_COUNT(direction));
    if (strcmp(facts.text, MARK " unplaced") == 0)
        facts.text[0] = '\0';
    return facts;
}

sm_facts sm_write_facts_and_window(const sm_array *array) {
    sm_facts facts = sm_write_facts(&array->geometry);
    size_t used = strlen(facts.text);
    if (array->code_bits > 0)
        sm_snprintf(facts.text + used, sizeof facts.text - used, "%s%s", used > 0 ? "\n" : "",
                    sm_window_line(sm_codes_of(array, 1)).text);
    return facts;
}

/* What follows a whole word of the line; or NULL. */
static const char *after(const char *line, const char *word) {
    size_t length = strlen(word);
    for (const char *at = strchr(line, ' '); at && length > 0; at = strchr(at + 1, ' '))
        if (strncmp(at + 1, word, length) == 0 && strchr(" ", at[1 + length]))
            return at + 1 + length;
    return NULL;
}

/* The number of the word that the line has; or 0. */
static int which_word(const char *line, const char *const *words, int count) {
    for (int i = 1; i < count; i++)
        if (after(line, words[i]))
            return i;
    return 0;
}

/* Leaves `values` as they are unless all are there. */
static bool take_numbers(const char *line, const char *key, void *values, int count) {
    const char *at = after(line, key);
    double found[12];
    if (!at)
        return false;
    for (int i = 0; i < count; i++) {
        const char *start = at;
        found[i] = sm_to_double(start, &at);
        if (at == start || !(fabs(found[i]) < 1e30))
            return false;
    }
    memcpy(values, found, (size_t)count * sizeof(double));
    return true;
}

/* Earlier versions knew two kinds of place: PET's, and an affine from a NIfTI file. */
static void take_early_place(const char *line, sm_image_geometry *geometry) {
    sm_affine affine;
    if (take_numbers(line, "affine", affine.m, 12)) {
        geometry->anchor = SM_IN_PATIENT;
        geometry->may_be_early = true;
        sm_take_patient_affine(geometry, NULL, affine);
    } else if (after(line, "pet")) {
        geometry->anchor = SM_IN_SCANNER;
        geometry->orientation.axes = SM_STIR_AXES;
        geometry->may_be_early = true;
    }
}

sm_facts_kind sm_read_facts(const char *text, sm_image_geometry *geometry) {
    const char *start = text ? strstr(text, MARK) : NULL;
    if (!start)
        return SM_NO_FACTS;
    sm_facts facts;
    sm_snprintf(facts.text, sizeof facts.text, "%.*s", (int)strcspn(start, "\r\n"), start);
    const char *line = facts.text;
    geometry->per = (sm_per_length)which_word(line, per_words, SM_COUNT(per_words));
    geometry->anchor = (sm_anchor)which_word(line, anchor_words, SM_COUNT(anchor_words));
    geometry->orientation.axes = (sm_scanner_axes)which_word(line, sm_axes_words, SM_SCANNER_AXES);
    geometry->orientation.position =
        (sm_patient_position)which_word(line, sm_position_words, SM_POSITIONS);
    geometry->has_no_unit = after(line, "unitless");
    geometry->is_spect = after(line, "spect");
    geometry->has_stir_centre = after(line, "stir-centre");
    geometry->may_be_early = after(line, "early");
    take_numbers(line, "origin", &geometry->patient_origin, 1);
    take_numbers(line, "at", geometry->orientation.isocenter, 3);
    geometry->has_sure_origin = after(line, "sure");
    take_numbers(line, "pixel", geometry->pixel, 3);
    take_numbers(line, "offset", geometry->offset, 3);
    take_numbers(line, "direction", geometry->direction, 9);
    take_early_place(line, geometry);
    if (geometry->anchor == SM_UNPLACED && !after(line, anchor_words[SM_UNPLACED]))
        return SM_FACTS_WITHOUT_PLACE;
    return SM_FACTS_WITH_PLACE;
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
