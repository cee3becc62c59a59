#include "api/inputs.h"

#include "api/settings.h"
#include "solvers/methods.h"
#include "solvers/prepare/flat_field.h"

static bool is_blank(const sm_array *frames) {
    for (int64_t i = 0; frames && i < sm_array_count(frames); i++)
        if (frames->values[i] != 0)
            return false;
    return true;
}

static bool is_left_to_options(const sm_options *options) {
    return sm_given(options, "white") || sm_given(options, "dark") || sm_given(options, "axes");
}

static void correct_by(sm_context *context, sm_array *counts, sm_axes axes, const sm_array *white,
                       const sm_array *dark, bool has_frames, const sm_options *options) {
    bool keeps_counts = sm_method_of(sm_setting_of(options, "algorithm"))->has_weights &&
                        !sm_given(options, "weights");
    if (white)
        sm_flat_field(context, counts, axes, white, dark, keeps_counts);
    else if (has_frames)
        sm_note(context,
                "%s has no white frames, so its values are taken as line integrals; for counts, "
                "give --white",
                counts->name);
}

bool sm_apply_own_frames(sm_context *context, sm_array *array, const sm_options *options) {
    if (!array || is_left_to_options(options))
        return sm_ok(context);
    correct_by(context, array, sm_usual_axes(array->rank),
               is_blank(array->white) ? NULL : array->white, array->dark,
               array->white || array->dark, options);
    sysmat_array_free(array->white);
    sysmat_array_free(array->dark);
    array->white = array->dark = NULL;
    sm_blame(context, array->name);
    return sm_ok(context);
}

static sm_array *load(sm_context *context, const char *source, const sm_options *options,
                      bool is_image) {
    sm_reading reading = sm_reading_of(options);
    if (is_image)
        reading.slices = (sm_setting){0};
    sm_array *array = sm_read_array(context, source, &reading);
    sm_apply_own_frames(context, array, options);
    return sm_array_finish(context, array);
}

sm_array *sm_load_array(sm_context *context, const char *source, const sm_options *options) {
    return load(context, source, options, false);
}

sm_array *sm_load_image(sm_context *context, const char *source, const sm_options *options) {
    return load(context, source, options, true);
}

const sm_array *sm_option_input(sm_context *context, const sm_options *options, const char *name,
                                bool is_image, sm_array **owned) {
    sm_setting input = sm_setting_of(options, name);
    *owned = NULL;
    if (!sm_text_of(input) || !sm_ok(context))
        return sm_ok(context) ? input.array : NULL;
    if (input.count == 0)
        return *owned = load(context, input.text, options, is_image);
    if (!isfinite((float)sm_number(input)))
        sm_bad_usage(context, "--%s must be finite", name);
    *owned = sm_array_new(context, 0, NULL);
    if (*owned)
        (*owned)->values[0] = (float)sm_number(input);
    return *owned;
}

sm_array *sm_prepare_data(sm_context *context, const sm_array *data, const sm_options *options,
                          const sm_shape *shape) {
    if (!is_left_to_options(options) || !sm_ok(context))
        return NULL;
    sm_array *owned[2], *copy = sm_array_copy(context, data);
    const sm_array *white = sm_option_input(context, options, "white", false, &owned[0]);
    const sm_array *dark = sm_option_input(context, options, "dark", false, &owned[1]);
    white = white ? white : is_blank(data->white) ? NULL : data->white;
    if (!white && dark)
        sm_bad_usage(context, "--dark needs --white");
    sm_axes axes = sm_find_axes(context, data, sm_reading_of(options).axes, shape);
    if (copy && sm_ok(context))
        correct_by(context, copy, axes, white, dark ? dark : data->dark, data->white || data->dark,
                   options);
    if (copy && sm_given(options, "axes"))
        sm_apply_axes(context, copy, axes, shape && shape->is_pet);
    sysmat_array_free(owned[0]);
    sysmat_array_free(owned[1]);
    return sm_array_finish(context, copy);
}
