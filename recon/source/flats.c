#include "recon/source/flats.h"

#include "io/arrays.h"
#include "recon/prepare/timed_flats.h"
#include "recon/source/stored_array.h"

#include <string.h>

/* The frames of all of the files, as one stack. */
static sm_array *stack_of_files(sm_context *context, const char *list, const sm_reading *reading) {
    sm_pool scratch = {0};
    sm_buffer values = {0};
    int64_t shape[3] = {0}, count = 0;
    char *rest = NULL, *copy = sm_print(context, &scratch, "%s", list);
    for (char *path = copy ? strtok_r(copy, "|", &rest) : NULL; path && sm_ok(context);
         path = strtok_r(NULL, "|", &rest)) {
        sm_array *some = sm_read_array(context, path, reading);
        const int64_t *size = some && some->rank >= 2 ? some->shape + some->rank - 2 : NULL;
        if (!size || (count > 0 && memcmp(shape + 1, size, 2 * sizeof *size) != 0)) {
            sm_bad_input(context, "%s: its frames differ in size from the others", path);
        } else if (sm_reserve(context, &values, count + sm_array_count(some), float)) {
            memcpy(shape + 1, size, 2 * sizeof *size);
            memcpy((float *)values.bytes + count, some->values,
                   (size_t)sm_array_count(some) * sizeof(float));
            count += sm_array_count(some);
            shape[0] = count / (size[0] * size[1]);
        }
        sysmat_array_free(some);
    }
    sm_array *stack = count > 0 ? sm_array_new(context, 3, shape) : NULL;
    if (stack) {
        memcpy(stack->values, values.bytes, (size_t)count * sizeof(float));
        stack->name = sm_print(context, &stack->pool, "%s", list);
    }
    sm_buffer_free(&values);
    sm_pool_free(&scratch);
    return sm_array_finish(context, stack);
}

/* Frames from a flag or from files, for as long as they are needed. */
typedef struct {
    const sm_array *frames;
    sm_stored_array *stored;
    sm_array *owned;
} loaded;

static loaded load_frames(sm_context *context, sm_setting flag, const char *files,
                          sm_frame_kind kind, sm_reading reading) {
    reading.frames = kind;
    loaded out = {.stored = sm_open_stored_setting(context, flag, reading)};
    reading.slices = (sm_setting){0};
    if (out.stored)
        out.frames = sm_load_stored(context, out.stored);
    else if (files && sm_ok(context))
        out.frames = out.owned = stack_of_files(context, files, &reading);
    return out;
}

static loaded uniform_frame(sm_context *context, double level) {
    loaded out = {0};
    out.frames = out.owned = sm_array_new(context, 0, NULL);
    if (out.owned)
        out.owned->values[0] = (float)level;
    return out;
}

static void unload(loaded frames) {
    sm_close_stored(frames.stored);
    sysmat_array_free(frames.owned);
}

static bool is_blank(const sm_array *frames) {
    for (int64_t i = 0; frames && i < sm_array_count(frames); i++)
        if (frames->values[i] != 0)
            return false;
    return true;
}

bool sm_has_flats(const sm_array *counts, const sm_flat_sources *sources) {
    return sources->white.is_given || sources->white_file || !is_blank(counts->white);
}

sm_flats sm_choose_flats(sm_context *context, sm_pool *pool, const sm_array *counts, sm_axes axes,
                         const sm_flat_sources *sources) {
    loaded white = isnan(sources->air) ? load_frames(context, sources->white, sources->white_file,
                                                     SM_FLATS, sources->reading)
                                       : uniform_frame(context, sources->air);
    loaded dark =
        load_frames(context, sources->dark, sources->dark_file, SM_DARKS, sources->reading);
    if (!white.frames && !is_blank(counts->white))
        white.frames = counts->white;
    if (white.frames && !dark.frames && !counts->dark && sources->dark_level != 0) {
        sm_note(context, "%s: its counts are taken to start from %g, unless --dark says otherwise",
                counts->name, sources->dark_level);
        dark = uniform_frame(context, sources->dark_level);
    }
    sm_flats flats = {0};
    const sm_array *darks = dark.frames ? dark.frames : counts->dark;
    if (white.frames && sources->interpolates)
        flats = sm_interpolate_flats(context, pool, counts, axes, white.frames, darks,
                                     sm_is_on(sources->keeps_all),
                                     white.frames == counts->white ? sources->places : NULL);
    else if (white.frames)
        flats = sm_average_flats(context, pool, counts, axes, white.frames, darks,
                                 sm_is_on(sources->keeps_all));
    else if (dark.frames)
        sm_bad_usage(context, "--dark needs --white");
    else if (counts->white || counts->dark)
        sm_note(context,
                "%s has no white frames, so its values are taken as line integrals; for counts, "
                "give --white",
                counts->name);
    unload(white);
    unload(dark);
    return flats;
}
