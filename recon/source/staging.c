/* Serves rows of projections that can only be read, or prepared, a whole frame at a time. */
#include "recon/source/steps.h"

#include "io/file/file.h"
#include "sysmat/base/scratch_file.h"

#include <unistd.h>

enum { BATCH_FLOATS = 32 << 20 };

typedef struct {
    sm_projections base;
    int64_t floats_per_frame;
    const char *needed_by;
    bool has_begun;
    int descriptor; /* of the scratch file, or -1 */
} staged;

/* Frames are transformed in pairs, which must be the same for any threads. */
static int64_t frames_in_batch(const staged *self, const sm_context *context) {
    int64_t pairs = BATCH_FLOATS / self->floats_per_frame / 2;
    return 2 * SM_MAX(pairs, sm_threads(context));
}

static void fill_scratch_file(staged *self, sm_context *context) {
    const sm_projections *base = &self->base;
    size_t frame_bytes = (size_t)(base->rows * base->bins) * sizeof(float);
    double bytes = (double)frame_bytes * (double)base->views;
    self->descriptor = sm_open_scratch_file(bytes);
    if (self->descriptor < 0) {
        if (self->needed_by)
            sm_set_error(context, SYSMAT_ERROR_FILE,
                         "--%s needs %s in the folder that TMPDIR names", self->needed_by,
                         sm_bytes_label(bytes).text);
        return;
    }
    int64_t batch = frames_in_batch(self, context);
    for (int64_t first = 0; first < base->views; first += batch) {
        if (!sm_progress(context, "preparing", (double)first / (double)base->views))
            return;
        sm_window window = {SM_VIEW_AXIS, first, SM_MIN(first + batch, base->views)};
        sm_array *frames = sm_read_projections(context, base->inner, window);
        if (frames &&
            !sm_write_at(context, self->descriptor, first * (int64_t)frame_bytes, frames->values,
                         (size_t)(window.end - first) * frame_bytes, false))
            sm_blame(context, "the folder that TMPDIR names");
        sysmat_array_free(frames);
    }
    sm_progress(context, "preparing", 1);
}

static sm_array *read_staged(sm_projections *base, sm_context *context, sm_window window) {
    staged *self = (staged *)base;
    if (!self->has_begun)
        fill_scratch_file(self, context);
    self->has_begun = true;
    if (self->descriptor < 0)
        return sm_read_projections(context, base->inner, window);
    int64_t rows = window.end - window.first;
    sm_array *frames = sm_array_new(context, 3, (int64_t[]){base->views, rows, base->bins});
    size_t line_bytes = (size_t)base->bins * sizeof(float);
    if (!frames)
        return NULL;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < base->views; view++)
        sm_read_scratch(context, self->descriptor,
                        (size_t)(view * base->rows + window.first) * line_bytes,
                        frames->values + view * rows * base->bins, (size_t)rows * line_bytes);
    return frames;
}

static void close_staged(sm_projections *base) {
    int descriptor = ((staged *)base)->descriptor;
    if (descriptor >= 0)
        close(descriptor);
}

static void stage_anew(sm_projections *base, sm_context *context) {
    (void)context;
    staged *self = (staged *)base;
    close_staged(base);
    self->descriptor = -1;
    self->has_begun = false;
}

sm_projections *sm_staged(sm_context *context, sm_projections *inner, int64_t floats_per_frame,
                          const char *needed_by) {
    staged *self = sm_new_step(context, inner, staged);
    if (!self)
        return NULL;
    self->base.read = read_staged;
    self->base.close = close_staged;
    self->base.change_volume = stage_anew;
    self->floats_per_frame = floats_per_frame;
    self->needed_by = needed_by;
    self->descriptor = -1;
    return &self->base;
}
