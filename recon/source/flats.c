#include "recon/source/flats.h"

#include "io/arrays.h"
#include "recon/source/stored_array.h"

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
        out.frames = out.owned = mean_of_files(context, files, &reading);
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
    if (white.frames)
        flats = sm_average_flats(context, pool, counts, axes, white.frames,
                                 dark.frames ? dark.frames : counts->dark);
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
