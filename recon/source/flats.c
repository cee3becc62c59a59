#include "recon/source/flats.h"

#include "recon/options/settings.h"
#include "solvers/methods.h"

#include <string.h>

static sm_array *mean_of_files(sm_context *context, const char *list, const sm_reading *reading) {
    sm_pool scratch = {0};
    sm_array *sum = NULL;
    int64_t frames = 0;
    char *rest = NULL, *copy = sm_print(context, &scratch, "%s", list);
    for (char *path = copy ? strtok_r(copy, "|", &rest) : NULL; path;
         path = strtok_r(NULL, "|", &rest)) {
        sm_array *some = sm_read_array(context, path, reading);
        const int64_t *shape = some && some->rank >= 2 ? some->shape + some->rank - 2 : NULL;
        sum = sum || !shape ? sum : sm_array_new(context, 3, (int64_t[]){1, shape[0], shape[1]});
        if (!shape || !sum || memcmp(sum->shape + 1, shape, 2 * sizeof *shape) != 0)
            sm_bad_input(context, "%s: its frames differ in size from the others", path);
        for (int64_t at = 0; sum && shape && sm_ok(context) && at < sm_array_count(some);
             at += shape[0] * shape[1], frames++)
            for (int64_t i = 0; i < shape[0] * shape[1]; i++)
                sum->values[i] += some->values[at + i];
        sysmat_array_free(some);
    }
    for (int64_t i = 0, count = sum ? sm_array_count(sum) : 0; i < count; i++)
        sum->values[i] /= (float)frames;
    if (sum)
        sum->name = sm_print(context, &sum->pool, "%s", list);
    sm_pool_free(&scratch);
    return sm_array_finish(context, sum);
}

const sm_array *sm_load_frames(sm_context *context, const sm_options *options, const char *name,
                               const char *fallback, sm_array **owned) {
    sm_setting input = sm_setting_of(options, name);
    sm_reading reading = sm_reading_of(options);
    reading.slices = (sm_setting){0};
    if (!sm_text_of(input))
        return input.array || !fallback ? input.array
                                        : (*owned = mean_of_files(context, fallback, &reading));
    if (input.count == 0)
        return *owned = sm_read_array(context, input.text, &reading);
    if (!isfinite((float)sm_number(input)))
        sm_bad_usage(context, "--%s must be finite", name);
    if ((*owned = sm_array_new(context, 0, NULL)))
        (*owned)->values[0] = (float)sm_number(input);
    return *owned;
}

int sm_wants_counts(const sm_options *options) {
    return sm_method_of(sm_setting_of(options, "algorithm"))->has_weights &&
                   !sm_given(options, "weights")
               ? SM_KEEPS_COUNTS
               : 0;
}

static bool is_blank(const sm_array *frames) {
    for (int64_t i = 0; frames && i < sm_array_count(frames); i++)
        if (frames->values[i] != 0)
            return false;
    return true;
}

bool sm_apply_frames(sm_context *context, sm_array *counts, sm_axes axes, const sm_array *own,
                     const sm_array *white, const sm_array *dark, int ways) {
    white = white ? white : is_blank(own->white) ? NULL : own->white;
    if (!white && dark)
        sm_bad_usage(context, "--dark needs --white");
    if (white && sm_ok(context))
        sm_flat_field(context, counts, axes, white, dark ? dark : own->dark, ways);
    else if (own->white || own->dark)
        sm_note(context,
                "%s has no white frames, so its values are taken as line integrals; for counts, "
                "give --white",
                counts->name);
    return white;
}
