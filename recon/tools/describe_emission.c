#include "recon/tools/describe_emission.h"

#include "io/file/value_facts.h"
#include "io/list_mode/events.h"
#include "io/text/columns.h"
#include "recon/options/settings.h"

static void add_known(sm_context *context, cJSON *root, const char *name, double value) {
    if (value > 0)
        sm_json_number(context, root, name, value);
}

static void describe_acquisition(sm_context *context, cJSON *root, const sm_acquisition *facts) {
    if (facts->isotope[0])
        sm_json_text(context, root, "isotope", facts->isotope);
    add_known(context, root, "half_life", facts->half_life);
    add_known(context, root, "calibration", facts->calibration);
    add_known(context, root, "energy_resolution", facts->energy_resolution);
    if (facts->energy_window[0] > 0 && facts->energy_window[1] > 0) {
        cJSON *window = sm_json_array(context, root, "energy_window");
        sm_json_number(context, window, NULL, facts->energy_window[0]);
        sm_json_number(context, window, NULL, facts->energy_window[1]);
    }
}

static sm_events *open_to_count(sm_context *context, const char *path, const sm_options *options) {
    sm_event_settings settings = sm_event_settings_of(options);
    settings.events = (sm_setting){.name = "events", .text = path, .is_given = true};
    settings.wants_times = true;
    return sm_open_events(context, NULL, &settings);
}

static void describe_events(sm_context *context, cJSON *root, const sm_events *events) {
    const sm_event_facts *facts = sm_facts_of_events(events);
    const sm_event_frame all = sm_frame_of_events(events, 0);
    sm_json_number(context, root, "prompts", (double)all.prompts);
    sm_json_number(context, root, "delayeds", (double)all.delayeds);
    if (all.time.duration > 0) {
        sm_json_number(context, root, "start", all.time.start);
        sm_json_number(context, root, "duration", round(1e6 * all.time.duration) / 1e6);
    }
    sm_json_text(context, root, "scanner", facts->scanner ? facts->scanner : "not stated");
    sm_json_flag(context, root, "time_of_flight", facts->has_flight);
    add_known(context, root, "tof_fwhm", facts->tof_fwhm);
    describe_acquisition(context, root, &facts->acquisition);
}

cJSON *sm_describe_list_mode(sm_context *context, const char *path, const sm_options *options) {
    sm_events *events =
        sm_is_scanners_list_mode(path) ? open_to_count(context, path, options) : NULL;
    if (!events)
        return NULL;
    cJSON *root = sm_json_object(context, NULL, NULL);
    sm_json_text(context, root, "format", sm_format_of_events(events));
    describe_events(context, root, events);
    sm_close_events(events);
    return root;
}

/* A table with no names that has many rows of ten numbers may be events with their times. */
static bool has_shape_of_timed_events(const cJSON *root) {
    const cJSON *shape = cJSON_GetObjectItemCaseSensitive(root, "shape");
    return cJSON_GetArraySize(shape) == 2 &&
           cJSON_GetNumberValue(cJSON_GetArrayItem(shape, 0)) > 10 &&
           cJSON_GetNumberValue(cJSON_GetArrayItem(shape, 1)) == 10;
}

void sm_describe_event_table(sm_context *context, cJSON *root, const char *path, const char *head,
                             const sm_options *options) {
    const bool has_names = sm_header_has(head, (const char *[]){"crystal1", "crystal2", NULL}) ||
                           sm_header_has(head, (const char *[]){"x1|xa", "z2|zb", NULL});
    if (!sm_ok(context) || !(has_names || has_shape_of_timed_events(root)))
        return;
    sm_context quiet = {.threads = context->threads};
    sm_events *events = open_to_count(&quiet, path, options);
    if (events)
        describe_events(context, has_names ? root : sm_json_object(context, root, "as_events"),
                        events);
    else if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, quiet.status, "%s", quiet.message);
    else if (has_names)
        sm_warn(context, "as events: %s", quiet.message);
    sm_close_events(events);
}

void sm_describe_meaning(sm_context *context, cJSON *root, const sm_array *array) {
    const sm_value_meaning *meaning = &array->meaning;
    const sm_label corrections = sm_list_corrections(meaning->corrected, "");
    if (meaning->unit != SM_UNSTATED_UNIT)
        sm_json_text(context, root, "unit", sm_value_unit_words[meaning->unit]);
    if (meaning->unit != SM_UNSTATED_UNIT || corrections.text[0])
        sm_json_text(context, root, "corrections", corrections.text[0] ? corrections.text : "none");
    if (meaning->frame_count > 0) {
        cJSON *starts = sm_json_array(context, root, "frame_starts");
        cJSON *durations = sm_json_array(context, root, "frame_durations");
        for (int64_t i = 0; i < meaning->frame_count; i++) {
            sm_json_number(context, starts, NULL, meaning->frames[i].start);
            sm_json_number(context, durations, NULL, meaning->frames[i].duration);
        }
    } else {
        if (array->acquisition.duration > 0 && isfinite(array->acquisition.start))
            sm_json_number(context, root, "start", array->acquisition.start);
        add_known(context, root, "duration", array->acquisition.duration);
    }
    describe_acquisition(context, root, &array->acquisition);
}
