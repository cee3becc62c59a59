/* Reads a feed. The steps that work within a frame come first, and then those that take all views.
 */
#include "recon/source/projection_source.h"

#include "recon/source/flats.h"
#include "sysmat/base/scratch_file.h"

#include <string.h>

enum { VIEWS, ROWS, STAGED_BYTES = 128 << 20 };

static sm_array *read_stored(sm_context *context, sm_projection_source *self, int role,
                             int64_t first, int64_t end) {
    sm_window window = {role == VIEWS ? self->axes.view : self->axes.row, first, end};
    window = end - first == self->stored[role] ? (sm_window){0} : window;
    if (!self->whole && !self->item &&
        !(self->item = sm_source_choose(context, self->source, false)))
        sm_blame(context, self->name);
    sm_array *part = !sm_ok(context) ? NULL
                     : self->whole
                         ? sm_array_part(context, self->whole, window)
                         : sm_read_window(context, self->name, self->source, self->item, window);
    if (part && role == VIEWS)
        part->whole_length = part->part_first = 0;
    return part;
}

static sm_array *in_order(sm_context *context, const sm_projection_source *self, sm_array *part) {
    if (part && sm_apply_axes(context, part, self->axes, false) && part->rank == 2) {
        part->shape[2] = part->shape[1];
        part->shape[1] = 1;
        part->rank = 3;
    }
    return sm_array_finish(context, part);
}

sm_air sm_feed_air(sm_context *context, sm_projection_source *self) {
    int64_t count = SM_MIN(self->stored[0], sm_divide_up(1024, self->stored[1])),
            first = (self->stored[0] - count) / 2;
    if (self->source)
        self->source->skips_frames = true;
    sm_array *frames =
        in_order(context, self, read_stored(context, self, VIEWS, first, first + count));
    if (self->source)
        self->source->skips_frames = false;
    sm_air air = frames ? sm_find_air(context, frames) : (sm_air){0};
    sysmat_array_free(frames);
    return air;
}

static double open_beam(const sm_array *frames) {
    double sum = 0, count = 0;
    for (int64_t i = 0; i < sm_array_count(frames); i += 7) {
        double beam = frames->counts[i] * exp((double)frames->values[i]);
        sum += isfinite(beam) ? beam : 0;
        count += isfinite(beam) != 0;
    }
    return sum / fmax(count, 1);
}

/* Prepares stored frames, of which `views` are kept, and that start at stored row `top`. `own` has
 * their flats and darks. */
static sm_array *prepare_frames(sm_context *context, sm_projection_source *self, sm_array *frames,
                                const sm_array *own, sm_selection views, int64_t top) {
    if (!frames)
        return NULL;
    self->were_counts = sm_apply_frames(context, frames, self->axes, own, self->white, self->dark,
                                        (self->keeps_counts ? SM_KEEPS_COUNTS : 0) | SM_QUICKLY);
    if (frames->counts && self->beam == 0)
        self->beam = open_beam(frames) * self->averaged[0] * self->averaged[1];
    frames = sm_take(context, in_order(context, self, frames), views, self->bins);
    for (int64_t i = 0, count = frames && self->background != 0 ? sm_array_count(frames) : 0;
         i < count; i++)
        frames->values[i] -= (float)self->background;
    if (self->mends)
        sm_mend(context, frames, self->were_counts, self->mended + top);
    frames =
        sm_downsample(context, frames, self->averaged[0], self->averaged[1], self->were_counts);
    if (self->alpha[1] > 0)
        sm_retrieve_phase(context, sm_choose_kernels(context, (sm_setting){0}), frames,
                          self->alpha);
    return sm_array_finish(context, frames);
}

static void stage(sm_context *context, sm_projection_source *self) {
    const size_t frame = (size_t)(self->size[1] * self->size[2]) * sizeof(float);
    double bytes = (double)frame * (double)self->size[0];
    self->stages = false;
    if ((self->staged = sm_open_scratch_file(bytes)) < 0 && self->alpha[1] > 0)
        sm_set_error(context, SYSMAT_ERROR_FILE,
                     "--paganin needs %s in the folder that TMPDIR names",
                     sm_bytes_label(bytes).text);
    const int64_t step = self->views.step, stride = step < 0 ? -step : step,
                  batch = SM_MAX(STAGED_BYTES / 4 / self->stored[1] / self->stored[2] / stride,
                                 stride > 1 ? 1 : 2 * sm_threads(context));
    sm_array own = {0};
    if (self->mends)
        memset(self->mended, 0, (size_t)self->stored[1] * sizeof *self->mended);
    for (int64_t done = 0; self->staged >= 0 && done < self->size[0] &&
                           sm_progress(context, "preparing", (double)done / (double)self->size[0]);
         done += batch) {
        int64_t count = SM_MIN(batch, self->size[0] - done),
                first = self->views.first + done * step, last = first + (count - 1) * step,
                low = SM_MIN(first, last);
        sm_array *frames = read_stored(context, self, VIEWS, low, SM_MAX(first, last) + 1);
        if (frames && !self->whole && done == 0) {
            own = (sm_array){.white = frames->white, .dark = frames->dark};
            frames->white = frames->dark = NULL;
            self->source->skips_frames = true;
        }
        frames = prepare_frames(context, self, frames, self->whole ? self->whole : &own,
                                (sm_selection){first - low, step, count}, 0);
        if (frames && !sm_write_scratch(self->staged, (size_t)done * frame, frames->values,
                                        (size_t)count * frame))
            sm_set_errno_error(context, "write to the folder that TMPDIR names");
        sysmat_array_free(frames);
    }
    if (self->staged >= 0)
        sm_progress(context, "preparing", 1);
    sysmat_array_free(own.white);
    sysmat_array_free(own.dark);
}

static sm_array *read_rows(sm_context *context, sm_projection_source *self, int64_t first,
                           int64_t end) {
    if (self->stages)
        stage(context, self);
    if (self->staged < 0) {
        int64_t top = first * self->averaged[0], bottom = end * self->averaged[0];
        if (self->mends)
            memset(self->mended + top, 0, (size_t)(bottom - top) * sizeof *self->mended);
        sm_array *frames = read_stored(context, self, ROWS, top, bottom);
        return prepare_frames(context, self, frames, self->whole ? self->whole : frames,
                              self->views, top);
    }
    sm_array *frames =
        sm_array_new(context, 3, (int64_t[]){self->size[0], end - first, self->size[2]});
    const size_t line = (size_t)self->size[2] * sizeof(float), count = (size_t)(end - first) * line;
    for (int64_t view = 0; frames && view < self->size[0]; view++)
        sm_read_scratch(context, self->staged, (size_t)(view * self->size[1] + first) * line,
                        (char *)frames->values + (size_t)view * count, count);
    return sm_array_finish(context, frames);
}

sm_array *sm_feed_rows(sm_context *context, sm_projection_source *self, int64_t first,
                       int64_t end) {
    const double *turn = self->pose.turn;
    bool is_turned =
        (fabs(turn[0]) + fabs(turn[1]) + fabs(turn[2])) * SM_PI / 180 * (double)self->size[2] >
        0.02;
    sm_warp warp = is_turned ? sm_warp_of(&self->pose) : (sm_warp){{{0}}};
    int64_t top = first, bottom = end;
    if (is_turned)
        sm_rows_to_warp(&warp, self->size[1], self->size[2], &top, &bottom);
    sm_array *frames = read_rows(context, self, top, bottom);
    if (self->stripe_width)
        sm_destripe(context, frames, self->stripe_width);
    if (is_turned)
        frames = sm_set_upright(context, frames, top, &warp, first, end);
    if (!(frames = sm_pad(context, frames, self->padding[0], self->padding[1])))
        return NULL;
    /* Pixels that have moved have the counts that a typical beam would give. */
    int64_t count = self->beam > 0 && !frames->counts ? sm_array_count(frames) : 0;
    if (count && (frames->counts = sm_new(context, &frames->pool, count, float)))
        for (int64_t i = 0; i < count; i++)
            frames->counts[i] = (float)self->beam * expf(-frames->values[i]);
    sysmat_array_free(frames->white);
    sysmat_array_free(frames->dark);
    frames->white = frames->dark = NULL;
    frames->name = sm_print(context, &frames->pool, "%s", self->name);
    frames->has_known_axes = frames->is_sliced = frames->is_data = true;
    frames->geometry = (sm_image_geometry){0};
    return sm_array_finish(context, frames);
}

sm_array *sm_feed_slices(sm_context *context, sm_projection_source *self, sm_setting slices) {
    int64_t first = 0, end = self->size[1];
    if (!sm_slice_range(context, slices, self->size[1], &first, &end))
        sm_blame(context, self->name);
    sm_array *rows = sm_ok(context) ? sm_feed_rows(context, self, first, end) : NULL;
    if (rows && self->outline.rank == 2) {
        rows->shape[1] = rows->shape[2];
        rows->rank = 2;
    }
    sm_tell_mended(context, self);
    return rows;
}

void sm_tell_mended(sm_context *context, const sm_projection_source *self) {
    int64_t total[2] = {0};
    for (int64_t i = 0; self->mended && i < 2 * self->stored[1]; i++)
        total[i % 2] += self->mended[i / 2][i % 2];
    if (total[0] + total[1])
        sm_note(context,
                "mended %" PRId64 " dead or empty pixels and %" PRId64
                " lone hot ones, over all frames",
                total[0], total[1]);
}
