#include "io/file/unread_keys.h"

#include "io/file/text_file.h"

#include <string.h>

enum { MOST_NOTES = 6 };

/* Parts of the names of keys, each of which ends in '|'. */
static const char moving[] = "position|offset|origin |orientation|rotation|angle|tilt|direction|"
                             "flip|mirror|zoom|";
static const char harmless[] =
    /* The file and the study */
    "version|name|comment|date|time|duration|modality|originating system|type of data|data type|"
    "data format|process status|data description|institution|contact|conversion|study|exam|"
    "patient id|patient dob|patient sex|patient weight|patient height|isotope|nuclide|"
    "radiopharmaceutical|tracer|injected|energy|preset|singles|total |maximum pixel|minimum pixel|"
    /* What other keys have settled */
    "number of dimensions|matrix axis label|number of images|number of slices|segment table|"
    "number of segments|(pixels)|bin size|tof |timing|number of non-arc|number of arc|"
    /* How the scanner is built, and how its bed is driven */
    "scanner type|block|bucket|crystal|detector layers|fov diameter|septa|coincidence window|"
    "maximum axial difference|bed translation|scanner orientation|";

static bool has_any(const char *key, const char *parts) {
    for (const char *at = parts; *at; at = strchr(at, '|') + 1) {
        sm_label part;
        sm_snprintf(part.text, sizeof part.text, "%.*s", (int)strcspn(at, "|"), at);
        if (strcasestr(key, part.text))
            return true;
    }
    return false;
}

static bool changes_nothing(const char *key, const char *value) {
    static const char *const words[] = {"",        "none", "{none}",     "no",         "n",
                                        "unknown", "off",  "transverse", "transaxial", "corrected"};
    for (int i = 0; i < SM_COUNT(words); i++)
        if (sm_same_word(value, words[i]))
            return true;
    sm_label copy;
    sm_snprintf(copy.text, sizeof copy.text, "%s", value);
    double number = 0;
    if (!sm_parse_typed_number(copy.text, &number))
        return false;
    return number == 0 || (number == 1 && has_any(key, "number of|factor|slope|fraction|zoom|"));
}

void sm_name_unread_key(sm_context *context, sm_unread_keys *unread, const char *key,
                        const char *value) {
    if (changes_nothing(key, value) || has_any(key, harmless))
        return;
    bool moves = has_any(key, moving);
    if (moves || ++unread->count <= MOST_NOTES)
        sm_tell(context, moves ? SYSMAT_WARNING : SYSMAT_NOTE,
                "%s: its '%.60s' of %.20s is ignored", unread->path, key, value);
}

void sm_end_unread_keys(sm_context *context, const sm_unread_keys *unread) {
    if (unread->count > MOST_NOTES)
        sm_note(context, "%s: %d more of its keys are ignored", unread->path,
                unread->count - MOST_NOTES);
}
