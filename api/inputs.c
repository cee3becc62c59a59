#include "api/inputs.h"

#include "api/settings.h"
#include "solvers/prepare/flat_field.h"

static bool is_blank(const sm_array *frames) {
    for (int64_t i = 0; frames && i < sm_array_count(frames); i++)
        if (frames->values[i] != 0)
            return false;
    return true;
}

sm_array *sm_load_array(sm_context *context, const char *source, const sm_options *options) {
    sm_reading reading = sm_reading_of(options);
    sm_array *array = sm_read_array(context, source, &reading);
    if (!array || sm_given(options, "white"))
        return array;
    if (!is_blank(array->white))
        sm_flat_field(context, array, array->white, array->dark);
    else if (array->white || array->dark)
        sm_note(context,
                "%s has no white frames, so its values are taken as line integrals; for counts, "
                "give --white",
                source);
    sm_blame(context, source);
    return sm_array_finish(context, array);
}

const sm_array *sm_option_input(sm_context *context, const sm_options *options, const char *name,
                                sm_array **owned) {
    sm_setting input = sm_setting_of(options, name);
    *owned = NULL;
    if (!sm_text_of(input) || !sm_ok(context))
        return sm_ok(context) ? input.array : NULL;
    if (input.count == 0)
        return *owned = sm_load_array(context, input.text, options);
    if (!isfinite((float)sm_number(input)))
        sm_bad_usage(context, "--%s must be finite", name);
    *owned = sm_array_new(context, 0, NULL);
    if (*owned)
        (*owned)->values[0] = (float)sm_number(input);
    return *owned;
}
