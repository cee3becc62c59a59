/* Serves windows of views from projections whose steps may need all views of a row at once. */
#include "recon/source/view_windows.h"

#include "io/file/file.h"
#include "sysmat/base/scratch_file.h"

#include <string.h>
#include <unistd.h>

/* Rows are prepared in bands of about so many floats. */
enum { BAND_FLOATS = 4 << 20 };

typedef struct {
    sm_projections base;
    bool wants_scratch_file;
    int descriptor; /* of the scratch file, or -1. It holds the bands one after another. */
} view_windows;

static int64_t rows_in_band(const sm_projections *base) {
    return SM_MAX(BAND_FLOATS / (base->views * base->bins), 1);
}

/* Where a view's part of the band from `first` up to `end` lies in the scratch file, in bytes. */
static int64_t place_in_file(const sm_projections *base, int64_t first, int64_t end, int64_t view) {
    return (first * base->views + view * (end - first)) * base->bins * (int64_t)sizeof(float);
}

/* With no room for it, each window is prepared anew. */
static void fill_scratch_file(view_windows *self, sm_context *context) {
    const sm_projections *base = &self->base;
    self->descriptor = sm_open_scratch_file((double)place_in_file(base, base->rows, base->rows, 0));
    if (self->descriptor < 0)
        return;
    for (int64_t first = 0; first < base->rows; first += rows_in_band(base)) {
        if (!sm_progress(context, "preparing", (double)first / (double)base->rows))
            return;
        int64_t end = SM_MIN(first + rows_in_band(base), base->rows);
        sm_array *band = sm_read_rows_of(context, base->inner, first, end);
        if (band && !sm_write_at(context, self->descriptor, place_in_file(base, first, end, 0),
                                 band->values, (size_t)sm_array_count(band) * sizeof(float), false))
            sm_blame(context, "the folder that TMPDIR names");
        sysmat_array_free(band);
    }
    sm_progress(context, "preparing", 1);
}

static void copy_band(const view_windows *self, sm_context *context, int64_t first, sm_window views,
                      float *frames) {
    const sm_projections *base = &self->base;
    const int64_t end = SM_MIN(first + rows_in_band(base), base->rows);
    const int64_t length = (end - first) * base->bins;
    sm_array *band = NULL;
    if (self->descriptor < 0 && !(band = sm_read_rows_of(context, base->inner, first, end)))
        return;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = views.first; view < views.end; view++) {
        float *to = frames + ((view - views.first) * base->rows + first) * base->bins;
        if (band)
            memcpy(to, band->values + view * length, (size_t)length * sizeof(float));
        else
            sm_read_scratch(context, self->descriptor,
                            (size_t)place_in_file(base, first, end, view), to,
                            (size_t)length * sizeof(float));
    }
    sysmat_array_free(band);
}

static sm_array *read_window(sm_projections *base, sm_context *context, sm_window window) {
    view_windows *self = (view_windows *)base;
    if (window.axis == SM_ROW_AXIS)
        return sm_read_projections(context, base->inner, window);
    if (self->wants_scratch_file)
        fill_scratch_file(self, context);
    self->wants_scratch_file = false;
    sm_array *frames =
        sm_array_new(context, 3, (int64_t[]){window.end - window.first, base->rows, base->bins});
    if (!frames)
        return NULL;
    for (int64_t first = 0; first < base->rows && sm_ok(context); first += rows_in_band(base))
        copy_band(self, context, first, window, frames->values);
    return frames;
}

static void close_windows(sm_projections *base) {
    const view_windows *self = (const view_windows *)base;
    if (self->descriptor >= 0)
        close(self->descriptor);
}

sm_projections *sm_with_view_windows(sm_context *context, sm_projections *inner,
                                     bool is_read_often) {
    view_windows *self = sm_new_step(context, inner, view_windows);
    if (!self)
        return NULL;
    self->base.read = read_window;
    self->base.close = close_windows;
    self->wants_scratch_file = is_read_often;
    self->descriptor = -1;
    return &self->base;
}
