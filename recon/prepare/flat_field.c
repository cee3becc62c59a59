#include "recon/prepare/flat_field.h"
#include "sysmat/model/portable.h"
#include <float.h>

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

/* The mean frame as [row][bin]; or, where `*is_blank_scan`, every view's own. */
static double *mean_frame(sm_context *context, sm_pool *pool, const sm_array *frames,
                          const sm_array *counts, sm_axes axes, bool *is_blank_scan) {
    grid own = grid_of(counts, axes), laid = {0};
    int64_t first_row = 0, length = own.size[1] * own.size[2];
    if (frames && !lay_frames(frames, counts, axes, own, &laid, &first_row))
        sm_bad_input(context, "%s: frames of shape %s do not fit counts of shape %s", frames->name,
                     sm_array_label(frames).text, sm_array_label(counts).text);
    /* A stack of frames that happens to have as many values is told by having three axes. */
    *is_blank_scan &= frames && sm_ok(context) && counts->rank == 2 &&
                      sm_array_count(frames) == sm_array_count(counts);
    double *mean = sm_new(context, pool, length * (*is_blank_scan ? own.size[0] : 1), double);
    for (int64_t view = 0; mean && frames && view < laid.size[0]; view++) {
        double *to = mean + (*is_blank_scan ? view * length : 0);
        double share = *is_blank_scan ? 1 : (double)laid.size[0];
        for (int64_t row = 0; row < own.size[1]; row++)
            for (int64_t bin = 0; bin < own.size[2]; bin++, to++) {
                *to +=
                    sm_array_at(frames, view * laid.stride[0] + (first_row + row) * laid.stride[1] +
                                            bin * laid.stride[2]);
                *to /= view + 1 == laid.size[0] ? share : 1;
            }
    }
    return mean;
}

static void correct_line(int64_t bins, int64_t stride, const double *open, const double *shut,
                         float *values) {
    for (int64_t bin = 0; bin < bins; bin++) {
        double beam = open[bin] - shut[bin], seen = values[bin * stride] - shut[bin];
        values[bin * stride] = (float)(beam > 0 && seen > 0 ? -log(seen / beam) : NAN);
    }
}

static void correct_quickly(int64_t bins, const double *open, const double *shut, float *values) {
    for (int64_t bin = 0; bin < bins; bin++) {
        float beam = (float)(open[bin] - shut[bin]),
              ratio = (float)(values[bin] - shut[bin]) / beam;
        float integral = -sm_log(ratio);
        values[bin] = ((beam > 0) & (ratio >= FLT_MIN) & (ratio <= FLT_MAX)) ? integral : NAN;
    }
}

bool sm_flat_field(sm_context *context, sm_array *counts, sm_axes axes, const sm_array *white,
                   const sm_array *dark, int ways) {
    bool keeps_counts = ways & SM_KEEPS_COUNTS;
    sm_pool scratch = {0};
    counts->counts =
        keeps_counts ? sm_new(context, &counts->pool, sm_array_count(counts), float) : NULL;
    grid own = grid_of(counts, axes);
    bool has_views[] = {true, true};
    const double *bright = mean_frame(context, &scratch, white, counts, axes, &has_views[0]);
    has_views[1] = has_views[0];
    const double *dim = mean_frame(context, &scratch, dark, counts, axes, &has_views[1]);
    int64_t lines = sm_ok(context) ? own.size[0] * own.size[1] : 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < lines; line++) {
        int64_t view = line / own.size[1], row = line % own.size[1];
        const double *open = bright + (has_views[0] ? line : row) * own.size[2];
        const double *shut = dim + (has_views[1] ? line : row) * own.size[2];
        int64_t at = view * own.stride[0] + row * own.stride[1];
        for (int64_t bin = 0; keeps_counts && bin < own.size[2]; bin++)
            counts->counts[at + bin * own.stride[2]] =
                (float)sm_most(counts->values[at + bin * own.stride[2]] - shut[bin], 0);
        if (own.stride[2] == 1 && ways & SM_QUICKLY)
            correct_quickly(own.size[2], open, shut, counts->values + at);
        else
            correct_line(own.size[2], own.stride[2], open, shut, counts->values + at);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
