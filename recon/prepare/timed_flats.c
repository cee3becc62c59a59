#include "recon/prepare/timed_flats.h"

#include <math.h>
#include <string.h>

/* The step between two sets has this many times the square of any step within them. */
#define CLEAR_STEP 4
/* A set with less than this share of the brightest one's beam is spoiled. */
#define LEAST_BEAM 0.4

/* Whether the flats are frames, one after another, and no blank scan. */
static bool is_stack(const sm_array *white, const sm_array *counts, sm_axes axes) {
    if (axes.view != 0 || white->rank != counts->rank || white->shape[0] < 2)
        return false;
    return counts->rank == 3 || (counts->rank == 2 && white->shape[0] != counts->shape[0]);
}

/* The squared change from the frame before, of patches that are large enough to hide the noise. */
static double step_to(const sm_array *white, int64_t frame) {
    enum { ACROSS = 16, DOWN = 4 };
    const int64_t bins = white->shape[white->rank - 1];
    const int64_t area = sm_array_count(white) / white->shape[0], rows = area / bins;
    double patches[DOWN * ACROSS] = {0}, squares = 0;
    for (int64_t row = 0; row < rows; row += sm_divide_up(rows, 64)) {
        for (int64_t bin = 0; bin < bins; bin++) {
            int64_t at = frame * area + row * bins + bin;
            double change = sm_array_at(white, at) - sm_array_at(white, at - area);
            if (isfinite(change))
                patches[row * DOWN / rows * ACROSS + bin * ACROSS / bins] += change;
        }
    }
    for (int i = 0; i < SM_COUNT(patches); i++)
        squares += patches[i] * patches[i];
    return squares;
}

static const int64_t *guess_places(sm_context *context, sm_pool *pool, const sm_array *white,
                                   int64_t views) {
    const int64_t count = white->shape[0];
    int64_t *places = sm_new(context, pool, count, int64_t), split = 0;
    double greatest = 0, second = 0;
    for (int64_t frame = 1; frame < count; frame++) {
        double step = step_to(white, frame);
        second = fmax(second, fmin(step, greatest));
        if (step > greatest) {
            greatest = step;
            split = frame;
        }
    }
    if (places && greatest > CLEAR_STEP * second && 3 * SM_MIN(split, count - split) >= count)
        for (int64_t frame = split; frame < count; frame++)
            places[frame] = views;
    return places;
}

/* The mean of the flats of one time. */
typedef struct {
    sm_flats flats;
    double time; /* in views */
    double beam;
} flat_set;

static int64_t area_of(sm_mean_frame frame, const sm_array *counts, sm_axes axes) {
    return counts->shape[axes.bin] * (frame.row_stride > 0 ? counts->shape[axes.row] : 1);
}

static double level_of(sm_mean_frame frame, int64_t area) {
    double sum = 0;
    for (int64_t i = 0; i < area; i++)
        if (isfinite(frame.values[i]))
            sum += frame.values[i];
    return sum / (double)area;
}

/* Returns how many are left. */
static int64_t drop_dim_sets(sm_context *context, flat_set *sets, int64_t count) {
    double brightest = 0;
    int64_t kept = 0;
    for (int64_t i = 0; i < count; i++)
        brightest = fmax(brightest, sets[i].beam);
    for (int64_t i = 0; i < count; i++) {
        if (sets[i].beam >= LEAST_BEAM * brightest)
            sets[kept++] = sets[i];
        else
            sm_note(context,
                    "the flats after %.0f views are left out, for having little beam; --all-flats "
                    "keeps all",
                    sets[i].time + 0.5);
    }
    return kept;
}

/* Before the first set and after the last, the nearest one serves. */
static sm_flat_blend blend_at(const flat_set *sets, int64_t count, int64_t area, double time) {
    int64_t later = 1;
    while (later < count - 1 && sets[later].time < time)
        later++;
    double share = (time - sets[later - 1].time) / (sets[later].time - sets[later - 1].time);
    return (sm_flat_blend){
        .earlier = (later - 1) * area, .later = later * area, .share = fmin(fmax(share, 0), 1)};
}

static sm_flats join_sets(sm_context *context, sm_pool *pool, const flat_set *sets, int64_t count,
                          const sm_array *counts, sm_axes axes) {
    sm_flats flats = sets[0].flats;
    const int64_t area = area_of(flats.white, counts, axes), views = counts->shape[axes.view];
    const int64_t dark_area = area_of(flats.dark, counts, axes);
    double *white = sm_new(context, pool, count * area, double);
    double *dark = sm_new(context, pool, dark_area, double);
    sm_flat_blend *blends = sm_new(context, pool, views, sm_flat_blend);
    if (!white || !dark || !blends)
        return (sm_flats){0};
    for (int64_t i = 0; i < count; i++)
        memcpy(white + i * area, sets[i].flats.white.values, (size_t)area * sizeof *white);
    memcpy(dark, flats.dark.values, (size_t)dark_area * sizeof *dark);
    flats.white.values = white;
    flats.dark.values = dark;
    if (count > 1) {
        for (int64_t view = 0; view < views; view++)
            blends[view] = blend_at(sets, count, area, (double)view);
        flats.blends = blends;
        sm_note(context,
                "--drift: flats are interpolated between %" PRId64
                " times; the last have %.1f%% of the first ones' beam",
                count, 100 * sets[count - 1].beam / sets[0].beam);
    }
    return flats;
}

sm_flats sm_interpolate_flats(sm_context *context, sm_pool *pool, const sm_array *counts,
                              sm_axes axes, const sm_array *white, const sm_array *dark,
                              bool keeps_all, const int64_t *places) {
    if (!is_stack(white, counts, axes))
        return sm_average_flats(context, pool, counts, axes, white, dark, keeps_all);
    sm_pool scratch = {0};
    const int64_t frames = white->shape[0];
    if (!places)
        places = guess_places(context, &scratch, white, counts->shape[0]);
    flat_set *sets = sm_new(context, &scratch, frames, flat_set);
    int64_t count = 0, first = 0;
    const bool has_times = places && sets && places[0] != places[frames - 1];
    for (int64_t end = 1; has_times && end <= frames && sm_ok(context); end++) {
        if (end < frames && places[end] == places[first])
            continue;
        sm_array *some = sm_array_part(context, white, (sm_window){0, first, end});
        sm_flats mean = {0};
        if (some)
            mean = sm_average_flats(context, &scratch, counts, axes, some, dark, keeps_all);
        sysmat_array_free(some);
        if (mean.white.values && mean.dark.values)
            sets[count++] =
                (flat_set){.flats = mean,
                           .time = (double)places[first] - 0.5,
                           .beam = level_of(mean.white, area_of(mean.white, counts, axes)) -
                                   level_of(mean.dark, area_of(mean.dark, counts, axes))};
        first = end;
    }
    if (!keeps_all)
        count = drop_dim_sets(context, sets, count);
    sm_flats flats = {0};
    if (count > 0) {
        flats = join_sets(context, pool, sets, count, counts, axes);
    } else if (sm_ok(context)) {
        sm_note(context, "--drift: the flats seem to be of one time, and are averaged");
        flats = sm_average_flats(context, pool, counts, axes, white, dark, keeps_all);
    }
    sm_pool_free(&scratch);
    return flats;
}
