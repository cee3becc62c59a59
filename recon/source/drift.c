#include "recon/source/drift.h"

#include "recon/evidence/air_levels.h"

#include <string.h>

/* The air is read in a few bands of rows, which are averaged into coarse columns. */
enum { MOST_BANDS = 4, MOST_BAND_ROWS = 8, MOST_COLUMNS = 128, VALUES_AT_ONCE = 1 << 24 };

typedef struct {
    sm_array *means; /* [view, band, column] */
    int64_t band_rows, column_bins;
} bands;

static int64_t first_row_of(const bands *self, int64_t band, int64_t rows) {
    const int64_t count = self->means->shape[1];
    return (2 * band + 1) * rows / (2 * count) - self->band_rows / 2;
}

/* Takes over `rows`, which are those of one band from `first_view` on. */
static void put_band(sm_context *context, bands *self, int64_t band, int64_t first_view,
                     sm_array *rows) {
    const int64_t count = self->means->shape[1], columns = self->means->shape[2];
    sm_array *mean =
        sm_downsample(context, rows, (int)self->band_rows, (int)self->column_bins, false);
    for (int64_t view = 0; mean && view < mean->shape[0]; view++)
        memcpy(self->means->values + ((first_view + view) * count + band) * columns,
               mean->values + view * columns, (size_t)columns * sizeof(float));
    sysmat_array_free(mean);
}

static void read_by_rows(sm_context *context, sm_projections *source, bands *self) {
    for (int64_t band = 0; band < self->means->shape[1]; band++) {
        int64_t first = first_row_of(self, band, source->rows);
        put_band(context, self, band, 0,
                 sm_read_rows_of(context, source, first, first + self->band_rows));
    }
}

/* For a file in which a few rows take as long to read as all. */
static void read_by_frames(sm_context *context, sm_projections *source, bands *self) {
    const int64_t batch =
        SM_MAX(VALUES_AT_ONCE / (source->rows * source->bins), sm_threads(context));
    for (int64_t view = 0; view < source->views && sm_ok(context); view += batch) {
        sm_window views = {SM_VIEW_AXIS, view, SM_MIN(view + batch, source->views)};
        sm_array *frames = sm_read_projections(context, source, views);
        for (int64_t band = 0; frames && band < self->means->shape[1]; band++) {
            int64_t first = first_row_of(self, band, source->rows);
            sm_window rows = {SM_ROW_AXIS, first, first + self->band_rows};
            put_band(context, self, band, view, sm_array_part(context, frames, rows));
        }
        sysmat_array_free(frames);
    }
}

static sm_array *read_bands(sm_context *context, sm_projections *source, bool is_packed_by_frame) {
    const int64_t count = SM_MIN(source->rows, MOST_BANDS);
    bands self = {.band_rows = SM_MIN(source->rows / count, MOST_BAND_ROWS),
                  .column_bins = sm_divide_up(source->bins, MOST_COLUMNS)};
    self.means = sm_array_new(context, 3,
                              (int64_t[]){source->views, count, source->bins / self.column_bins});
    if (!self.means)
        return NULL;
    if (is_packed_by_frame)
        read_by_frames(context, source, &self);
    else
        read_by_rows(context, source, &self);
    return sm_array_finish(context, self.means);
}

static void say_levels(sm_context *context, const float *levels, int64_t views, int64_t with_air) {
    float least = levels[0], most = levels[0];
    for (int64_t view = 1; view < views; view++) {
        least = fminf(least, levels[view]);
        most = fmaxf(most, levels[view]);
    }
    sm_note(context,
            "--drift: each view is scaled by its air, which has %.1f%% to %.1f%% of the "
            "open beam",
            100 * exp(-(double)most), 100 * exp(-(double)least));
    if (with_air < views)
        sm_note(context,
                "--drift: %" PRId64 " of the %" PRId64
                " views show no air, and are scaled as their neighbours are",
                views - with_air, views);
}

static void say_no_air(sm_context *context, const sm_stored_array *stored, sm_flats flats) {
    if (stored->facts.has_monitor)
        sm_note(context, "--drift: the detector's ends see no air, so it rests on the file's "
                         "monitor, if the frames follow that");
    else
        sm_warn(context, "--drift finds no air at the detector's ends, and no monitor in %s, so %s",
                stored->name,
                flats.blends ? "it follows only what the flats show"
                             : "the views are left as they are");
}

/* From [stored view] to [volume][view that is kept]. */
static const float *levels_by_volume(sm_context *context, sm_pool *pool,
                                     const sm_preparation *preparation, const float *levels) {
    const int64_t views = preparation->taken.views, count = preparation->series.volumes * views;
    float *kept = sm_new(context, pool, count, float);
    for (int64_t i = 0; kept && i < count; i++)
        kept[i] = levels[sm_stored_view(preparation, i / views, i % views)];
    return kept;
}

void sm_settle_drift(sm_context *context, sm_stored_array *stored, sm_preparation *preparation) {
    sm_projections *source = sm_ordered(context, stored, preparation->axes);
    source = sm_flat_fielded(context, source, preparation->flats, 0);
    sm_selection views = preparation->views;
    if (preparation->series.volumes > 0)
        views = (sm_selection){.step = 1, .count = preparation->stored.views};
    source = sm_taken(context, source, views, preparation->bins, 0);
    if (!source)
        return;
    float *levels = sm_new(context, &stored->pool, source->views, float);
    sm_array *means = read_bands(context, source, stored->facts.is_packed_by_frame);
    int64_t with_air = levels && means ? sm_find_air_levels(context, means, levels) : 0;
    sysmat_array_free(means);
    if (with_air > 0) {
        preparation->air_levels = levels;
        if (preparation->series.volumes > 0)
            preparation->air_levels = levels_by_volume(context, &stored->pool, preparation, levels);
        say_levels(context, levels, source->views, with_air);
    } else if (sm_ok(context)) {
        say_no_air(context, stored, preparation->flats);
    }
}
