#include "io/file/value_facts.h"

#include "sysmat/base/json.h"

#include <math.h>
#include <string.h>

#define OPENING "{\"Units\": "

static const struct {
    const char *word;
    size_t offset;
} corrections[] = {{"normalization", offsetof(sm_corrections_made, normalization)},
                   {"attenuation", offsetof(sm_corrections_made, attenuation)},
                   {"randoms", offsetof(sm_corrections_made, randoms)},
                   {"scatter", offsetof(sm_corrections_made, scatter)},
                   {"additive", offsetof(sm_corrections_made, additive)},
                   {"decay", offsetof(sm_corrections_made, decay)}};

/* As BIDS spells them. */
static const char *const unit_words[SM_VALUE_UNITS] = {
    [SM_UNSTATED_UNIT] = "n/a", [SM_COUNTS_PER_SECOND] = "counts/s", [SM_BQ_PER_ML] = "Bq/mL"};

#define ADD(out, ...)                                                                              \
    sm_snprintf((out).text + strlen((out).text), sizeof(out).text - strlen((out).text), __VA_ARGS__)

static bool *correction_at(sm_corrections_made *corrected, int i) {
    return (bool *)((char *)corrected + corrections[i].offset);
}

sm_label sm_list_corrections(sm_corrections_made corrected, const char *quote) {
    sm_label list = {""};
    for (int i = 0; i < SM_COUNT(corrections); i++)
        if (*correction_at(&corrected, i))
            ADD(list, "%s%s%s%s", list.text[0] ? ", " : "", quote, corrections[i].word, quote);
    return list;
}

static bool is_plain_name(const char *name) {
    for (const char *at = name; *at; at++)
        if (*at < '-' || *at > 'z' || strchr(";<=>\\", *at))
            return false;
    return *name != '\0';
}

sm_value_facts sm_write_value_facts(const sm_array *array) {
    const sm_value_meaning *meaning = &array->meaning;
    sm_value_facts out = {""};
    if (meaning->frame_count == 0 && (array->is_data || meaning->unit == SM_UNSTATED_UNIT))
        return out;
    ADD(out, OPENING "\"%s\", \"Corrections\": [%s], \"ImageDecayCorrected\": %s",
        unit_words[meaning->unit], sm_list_corrections(meaning->corrected, "\"").text,
        meaning->corrected.decay ? "true, \"ImageDecayCorrectionTime\": 0" : "false");
    if (is_plain_name(array->acquisition.isotope))
        ADD(out, ", \"TracerRadionuclide\": \"%s\"", array->acquisition.isotope);
    if (array->acquisition.half_life > 0)
        ADD(out, ", \"RadionuclideHalfLife\": %.10g", array->acquisition.half_life);
    if (meaning->frame_count > 0 && meaning->frame_count <= SM_MOST_TIME_FRAMES) {
        ADD(out, ", \"FrameTimesStart\": [");
        for (int64_t i = 0; i < meaning->frame_count; i++)
            ADD(out, "%s%.10g", i > 0 ? ", " : "", meaning->frames[i].start);
        ADD(out, "], \"FrameDuration\": [");
        for (int64_t i = 0; i < meaning->frame_count; i++)
            ADD(out, "%s%.10g", i > 0 ? ", " : "", meaning->frames[i].duration);
        ADD(out, "]");
    }
    ADD(out, "}");
    return out;
}

static cJSON *parse(const char *text) {
    const char *start = text ? strstr(text, OPENING) : NULL;
    return start ? cJSON_Parse(start) : NULL;
}

static bool is_word(const cJSON *item, const char *word) {
    return cJSON_IsString(item) && strcasecmp(item->valuestring, word) == 0;
}

static sm_value_meaning unit_and_corrections(const cJSON *root) {
    sm_value_meaning meaning = {0};
    for (int unit = 0; unit < SM_VALUE_UNITS; unit++)
        if (is_word(cJSON_GetObjectItemCaseSensitive(root, "Units"), unit_words[unit]))
            meaning.unit = (sm_value_unit)unit;
    const cJSON *item = NULL;
    cJSON_ArrayForEach(item, cJSON_GetObjectItemCaseSensitive(root, "Corrections")) {
        for (int i = 0; i < SM_COUNT(corrections); i++)
            *correction_at(&meaning.corrected, i) |= is_word(item, corrections[i].word);
    }
    return meaning;
}

sm_value_meaning sm_read_unit_and_corrections(const char *text) {
    cJSON *root = parse(text);
    sm_value_meaning meaning = unit_and_corrections(root);
    cJSON_Delete(root);
    return meaning;
}

static void take_times(sm_context *context, const cJSON *root, sm_array *array) {
    const cJSON *starts = cJSON_GetObjectItemCaseSensitive(root, "FrameTimesStart");
    const cJSON *durations = cJSON_GetObjectItemCaseSensitive(root, "FrameDuration");
    const int64_t count = array->rank == 4 ? array->shape[0] : 1;
    if (count > SM_MOST_TIME_FRAMES || cJSON_GetArraySize(starts) != count ||
        cJSON_GetArraySize(durations) != count)
        return;
    sm_time_frame frames[SM_MOST_TIME_FRAMES];
    for (int i = 0; i < count; i++) {
        frames[i].start = cJSON_GetNumberValue(cJSON_GetArrayItem(starts, i));
        frames[i].duration = cJSON_GetNumberValue(cJSON_GetArrayItem(durations, i));
        if (!isfinite(frames[i].start + frames[i].duration) || frames[i].duration < 0)
            return;
    }
    sm_set_time_frames(context, array, frames, count);
}

bool sm_read_value_facts(sm_context *context, const char *text, sm_array *array) {
    cJSON *root = parse(text);
    if (!root)
        return sm_ok(context);
    array->meaning = unit_and_corrections(root);
    take_times(context, root, array);
    const double half_life = sm_json_get(root, "RadionuclideHalfLife");
    if (half_life > 0 && isfinite(half_life))
        array->acquisition.half_life = half_life;
    const cJSON *isotope = cJSON_GetObjectItemCaseSensitive(root, "TracerRadionuclide");
    if (cJSON_IsString(isotope))
        sm_name_isotope(&array->acquisition, isotope->valuestring);
    cJSON_Delete(root);
    return sm_ok(context);
}
