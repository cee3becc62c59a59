#include "recon/input/time_frames.h"

#include "io/arrays.h"
#include "io/file/text_file.h"
#include "io/file/value_facts.h"
#include "recon/options/settings.h"

#include <string.h>
#include <unistd.h>

bool sm_asks_for_rates(const sm_options *options) {
    return sm_given(options, "frames") || sm_given(options, "duration") ||
           sm_given(options, "half-life") || sm_given(options, "calibration");
}

void sm_note_sets_of_sinograms(sm_context *context, const sm_options *options,
                               const sm_input *data) {
    if (!data || !data->shape.is_pet || data->shape.times > 0 || data->slices < 2)
        return;
    if (sm_given(options, "frames") || data->stored->outline.meaning.frame_count == data->slices)
        return;
    sm_note(context,
            "%s is taken as %" PRId64 " sets of data; if they are time-of-flight bins, see "
            "--tof-bins",
            data->stored->name, data->slices);
}

static sm_list list_of(sm_context *context, sm_pool *pool, const sm_array *array) {
    const int64_t count = array ? sm_array_count(array) : 0;
    if (count > 0 && count != array->shape[0] && count != array->shape[array->rank - 1])
        sm_bad_input(context, "%s: --frames takes one row or column of edges, and this is %s",
                     array->name, sm_array_label(array).text);
    double *values = sm_new(context, pool, count, double);
    for (int64_t i = 0; values && i < count; i++)
        values[i] = sm_array_at(array, i);
    return (sm_list){values ? count : 0, values};
}

static sm_list read_numbers(sm_context *context, sm_pool *pool, const sm_options *options) {
    const sm_setting setting = sm_setting_of(options, "frames");
    const char *text = sm_text_of(setting);
    if (setting.array)
        return list_of(context, pool, setting.array);
    sm_list list = {0};
    list.values = sm_parse_list(context, pool, sm_print(context, pool, "%s", text), &list.count);
    if (list.values || !sm_ok(context))
        return list;
    if (strchr("0123456789-", *text) && access(text, F_OK) != 0) {
        sm_bad_usage(context,
                     "--frames takes the frames' edges in seconds, as 0,10,30,60, and not '%.80s'",
                     text);
        return (sm_list){0};
    }
    const sm_reading reading = sm_reading_of(options);
    sm_array *array = sm_read_precise(context, text, &reading);
    list = list_of(context, pool, array);
    sysmat_array_free(array);
    return list;
}

sm_list sm_read_frame_edges(sm_context *context, sm_pool *pool, const sm_options *options) {
    if (!sm_given(options, "frames") || !sm_ok(context))
        return (sm_list){0};
    const sm_list edges = read_numbers(context, pool, options);
    if (edges.count < 2 || edges.count > SM_MOST_TIME_FRAMES + 1)
        sm_bad_usage(context, "--frames takes 2 to %d edges, and has %" PRId64,
                     SM_MOST_TIME_FRAMES + 1, edges.count);
    for (int64_t i = 1; i < edges.count && sm_ok(context); i++) {
        const double length = edges.values[i] - edges.values[i - 1];
        if (!(length >= 1e-6 && length < 1e15))
            sm_bad_usage(context,
                         "--frames takes edges that rise, and not durations; %.10g follows %.10g",
                         edges.values[i], edges.values[i - 1]);
    }
    return sm_ok(context) ? edges : (sm_list){0};
}

sm_event_settings sm_timed_event_settings(sm_context *context, sm_pool *pool,
                                          const sm_options *options) {
    sm_event_settings settings = sm_event_settings_of(options);
    settings.edges = sm_read_frame_edges(context, pool, options);
    settings.duration = sm_number_or(sm_setting_of(options, "duration"), 0);
    settings.wants_times = sm_asks_for_rates(options);
    return settings;
}
