#include "recon/prepare/flat_field.h"
#include "recon/prepare/flat_frames.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/model/portable.h"

/* An array seen as [view][row][bin]. */
typedef struct {
    int64_t size[3], stride[3];
} grid;

static grid grid_of(const sm_array *array, sm_axes axes) {
    grid out = {{1, 1, 1}, {0, 0, 0}};
    const int places[] = {axes.view, axes.row, axes.bin};
    for (int role = 0; role < 3; role++) {
        if (places[role] < 0)
            continue;
        out.size[role] = array->shape[places[role]];
        out.stride[role] = 1;
        for (int axis = places[role] + 1; axis < array->rank; axis++)
            out.stride[role] *= array->shape[axis];
    }
    /* Four axes: the middle two are the rows. */
    if (array->rank == 4 && axes.row == 1) {
        out.size[1] *= array->shape[2];
        out.stride[1] = array->shape[3];
    }
    return out;
}

/* Finds how frames lie: as the counts do, in the usual order, or as one frame or one line. Frames
 * may have all the rows, where the counts are a part. */
static bool lay_frames(const sm_array *frames, const sm_array *counts, sm_axes axes, grid own,
                       grid *out, int64_t *first_row) {
    int rank = frames->rank;
    bool has_rows = own.size[1] > 1 || counts->whole_length > 1;
    sm_axes frame = axes.row < axes.bin ? (sm_axes){-1, 0, 1} : (sm_axes){-1, 1, 0};
    const struct {
        bool applies;
        sm_axes axes;
    } ways[] = {{rank == counts->rank, axes},
                {rank == 2 && counts->rank == 3, frame},
                {rank == 2 && counts->rank == 3, {-1, 0, 1}},
                {rank == 1 || rank >= 3 || (rank == 2 && !has_rows), sm_usual_axes(rank)},
                {rank == 2 && frames->shape[1] == 1, {1, -1, 0}},
                {rank == 2 && frames->shape[0] == 1, {0, -1, 1}}};
    if (sm_array_count(frames) == 1) {
        *out = (grid){{1, 1, 1}, {0, 0, 0}};
        return true;
    }
    for (int i = 0; i < SM_COUNT(ways); i++) {
        if (!ways[i].applies)
            continue;
        *out = grid_of(frames, ways[i].axes);
        bool has_all = out->size[1] == counts->whole_length && out->size[1] > own.size[1];
        *first_row = has_all ? counts->part_first : 0;
        out->stride[1] = out->size[1] > 1 ? out->stride[1] : 0;
        if (out->size[2] == own.size[2] &&
            (out->size[1] == own.size[1] || out->size[1] == 1 || has_all))
            return true;
    }
    return false;
}

/* Flats, or darks, as they lie beside the counts. */
typedef struct {
    const sm_array *frames; /* or NULL */
    grid laid;
    int64_t first_row;
    bool is_blank_scan; /* with a value for every bin of every view */
    bool *is_spoiled;   /* [frame]; or NULL */
} frame_set;

static frame_set lay_set(sm_context *context, const sm_array *frames, const sm_array *counts,
                         sm_axes axes, bool may_be_blank_scan) {
    frame_set set = {.frames = frames};
    if (frames &&
        !lay_frames(frames, counts, axes, grid_of(counts, axes), &set.laid, &set.first_row))
        sm_bad_input(context, "%s: frames of shape %s do not fit counts of shape %s", frames->name,
                     sm_array_label(frames).text, sm_array_label(counts).text);
    /* A stack of frames that happens to have as many values is told by having three axes. */
    set.is_blank_scan = may_be_blank_scan && frames && counts->rank == 2 &&
                        sm_array_count(frames) == sm_array_count(counts);
    return set;
}

/* Each frame's mean, over some of its rows. */
static sm_frame_levels levels_of(sm_context *context, sm_pool *pool, frame_set *set) {
    enum { MOST_ROWS = 32 };
    const grid *laid = &set->laid;
    const int64_t step = sm_divide_up(SM_MAX(laid->size[1], 1), MOST_ROWS);
    double *means = sm_new(context, pool, laid->size[0], double);
    set->is_spoiled = sm_new(context, pool, laid->size[0], bool);
    for (int64_t frame = 0; sm_ok(context) && frame < laid->size[0]; frame++) {
        double count = 0;
        for (int64_t row = 0; row < laid->size[1]; row += step) {
            for (int64_t bin = 0; bin < laid->size[2]; bin++) {
                double value =
                    sm_array_at(set->frames, frame * laid->stride[0] + row * laid->stride[1] +
                                                 bin * laid->stride[2]);
                means[frame] += isfinite(value) ? value : 0;
                count += isfinite(value) ? 1 : 0;
            }
        }
        means[frame] /= fmax(count, 1);
    }
    return (sm_frame_levels){laid->size[0], means, set->is_spoiled};
}

static void name_spoiled(sm_context *context, const char *kind, const sm_frame_levels *levels) {
    enum { MOST_NAMED = 20 };
    sm_text list = {0};
    int64_t count = 0;
    for (int64_t frame = 0; frame < levels->count; frame++)
        if (levels->is_spoiled[frame] && count++ < MOST_NAMED)
            sm_append(context, &list, "%s%" PRId64, count > 1 ? ", " : "", frame);
    if (list.length)
        sm_note(context,
                "%s%s %s%s of the %" PRId64
                ", counting from 0, %s left out, for %s; --all-flats keeps all",
                kind, count > 1 ? "s" : "", (char *)list.buffer.bytes,
                count > MOST_NAMED ? " and more" : "", levels->count, count > 1 ? "are" : "is",
                kind[0] == 'f' ? "another beam than the rest have" : "having light");
    sm_buffer_free(&list.buffer);
}

static void find_spoiled(sm_context *context, sm_pool *pool, frame_set *white, frame_set *dark) {
    const sm_frame_levels flats = levels_of(context, pool, white),
                          darks = levels_of(context, pool, dark);
    if (!sm_ok(context))
        return;
    sm_find_spoiled_frames(&flats, &darks);
    name_spoiled(context, "flat", &flats);
    name_spoiled(context, "dark", &darks);
}

static sm_mean_frame mean_frame(sm_context *context, sm_pool *pool, const frame_set *set,
                                grid own) {
    const grid laid = set->laid;
    const int64_t bins = own.size[2], rows = laid.size[1] > 1 ? own.size[1] : 1;
    double *mean = sm_new(context, pool, (set->is_blank_scan ? own.size[0] : rows) * bins, double);
    if (!mean)
        return (sm_mean_frame){0};
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t row = 0; row < rows; row++) {
        double kept = 0;
        for (int64_t view = 0; view < laid.size[0]; view++) {
            if (set->is_spoiled && set->is_spoiled[view])
                continue;
            kept++;
            double *to = mean + (set->is_blank_scan ? view : row) * bins;
            int64_t from = view * laid.stride[0] + (set->first_row + row) * laid.stride[1];
            for (int64_t bin = 0; bin < bins; bin++)
                to[bin] += sm_array_at(set->frames, from + bin * laid.stride[2]);
        }
        for (int64_t bin = 0; !set->is_blank_scan && bin < bins; bin++)
            mean[row * bins + bin] /= fmax(kept, 1);
    }
    return (sm_mean_frame){.values = mean,
                           .view_stride = set->is_blank_scan ? bins : 0,
                           .row_stride = rows > 1 ? bins : 0};
}

sm_flats sm_average_flats(sm_context *context, sm_pool *pool, const sm_array *counts, sm_axes axes,
                          const sm_array *white, const sm_array *dark, bool keeps_all) {
    sm_pool scratch = {0};
    frame_set whites = lay_set(context, white, counts, axes, true);
    frame_set darks = lay_set(context, dark, counts, axes, whites.is_blank_scan);
    if (!keeps_all && !whites.is_blank_scan)
        find_spoiled(context, &scratch, &whites, &darks);
    sm_flats flats = {.white = mean_frame(context, pool, &whites, grid_of(counts, axes)),
                      .dark = mean_frame(context, pool, &darks, grid_of(counts, axes))};
    sm_pool_free(&scratch);
    return sm_ok(context) ? flats : (sm_flats){0};
}

sm_flats sm_flats_from(sm_flats flats, int64_t view, int64_t row) {
    flats.white.values += view * flats.white.view_stride + row * flats.white.row_stride;
    flats.dark.values += view * flats.dark.view_stride + row * flats.dark.row_stride;
    if (flats.blends)
        flats.blends += view;
    return flats;
}

static void correct_line(int64_t bins, int64_t stride, const double *open, const double *shut,
                         float *values) {
    for (int64_t bin = 0; bin < bins; bin++) {
        double beam = open[bin] - shut[bin], seen = values[bin * stride] - shut[bin];
        values[bin * stride] = (float)(beam > 0 && seen > 0 ? -log(seen / beam) : NAN);
    }
}

/* `here` has the flats of this very line. */
static void correct_in_time(int64_t bins, int64_t stride, sm_flats here, int ways, float *values) {
    enum { PIECE = 512 };
    const sm_flat_blend blend = *here.blends;
    for (int64_t first = 0; first < bins; first += PIECE) {
        const int64_t count = SM_MIN(PIECE, bins - first);
        const double *earlier = here.white.values + blend.earlier + first;
        const double *later = here.white.values + blend.later + first;
        double open[PIECE];
        for (int64_t bin = 0; bin < count; bin++)
            open[bin] = earlier[bin] + blend.share * (later[bin] - earlier[bin]);
        if (stride == 1 && ways & SM_QUICKLY)
            sm_best_kernels()->flat_field(count, open, here.dark.values + first, values + first);
        else
            correct_line(count, stride, open, here.dark.values + first, values + first * stride);
    }
}

bool sm_flat_field(sm_context *context, sm_array *counts, sm_axes axes, sm_flats flats, int ways) {
    bool keeps_counts = ways & SM_KEEPS_COUNTS;
    counts->counts =
        keeps_counts ? sm_new(context, &counts->pool, sm_array_count(counts), float) : NULL;
    grid own = grid_of(counts, axes);
    const sm_kernels *kernels = sm_best_kernels();
    int64_t lines = sm_ok(context) ? own.size[0] * own.size[1] : 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < lines; line++) {
        int64_t view = line / own.size[1], row = line % own.size[1];
        sm_flats here = sm_flats_from(flats, view, row);
        const double *open = here.white.values, *shut = here.dark.values;
        int64_t at = view * own.stride[0] + row * own.stride[1];
        for (int64_t bin = 0; keeps_counts && bin < own.size[2]; bin++)
            counts->counts[at + bin * own.stride[2]] =
                (float)sm_most(counts->values[at + bin * own.stride[2]] - shut[bin], 0);
        if (here.blends)
            correct_in_time(own.size[2], own.stride[2], here, ways, counts->values + at);
        else if (own.stride[2] == 1 && ways & SM_QUICKLY)
            kernels->flat_field(own.size[2], open, shut, counts->values + at);
        else
            correct_line(own.size[2], own.stride[2], open, shut, counts->values + at);
    }

    return sm_ok(context);
}
