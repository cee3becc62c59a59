#include "recon/tools/bin_events.h"

#include "io/arrays.h"
#include "io/list_mode/events.h"
#include "recon/geometry/event_scanner.h"
#include "recon/geometry/geometry_tables.h"
#include "recon/input/time_frames.h"
#include "recon/problem/randoms.h"
#include "recon/system/matrices.h"
#include "recon/system/resolution_model.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/crystal_lines.h"
#include "sysmat/matrix/fit.h"

#include <string.h>

sm_matrix *sm_scanner_of_events(sm_context *context, const sm_options *options) {
    sm_pool scratch = {0};
    sm_geometry geometry = sm_read_geometry(context, &scratch, options);
    sm_take_scanner_of_events(context, &scratch, options, &geometry);
    sm_matrix *matrix = NULL;
    if (sm_ok(context))
        matrix =
            sm_matrix_of_geometry(context, geometry, (sm_matrix_use){.needs_no_weights = true});
    sm_pool_free(&scratch);
    return matrix;
}

typedef struct {
    sm_pool pool;
    sm_context *context;
    const sm_matrix *matrix;
    sm_events *events;
    sm_lines_of_events lines;
    float *batch;
    int64_t *places; /* of the batch's events in the data; -1 for none */
    int64_t all, done, outside;
    int frames;
    bool has_frame_axis;
} binning;

/* An event's time counts towards its second end, and a bin's towards its first. */
static int64_t add_time(const sm_matrix *matrix, const float *event, int64_t row) {
    sm_bin at = sm_bin_of(&matrix->shape, row);
    sm_beam beam;
    sm_bin_beam(&matrix->scan->setup, &matrix->scan->tables, at.view, at.row, at.bin, 0, &beam);
    double sense = 0;
    for (int axis = 0; axis < 3; axis++)
        sense += (event[3 + axis] - event[axis]) * (beam.end[0][axis] - beam.end[1][axis]);
    double time = floor(copysign(1, sense) * event[SM_EVENT_FLIGHT] / matrix->factors.time_width +
                        matrix->shape.times / 2.0);
    return time >= 0 && time < matrix->shape.times ? (int64_t)time * sm_rows(&matrix->shape) + row
                                                   : -1;
}

static void bin_batch(binning *self, int64_t count, float *data) {
    const sm_matrix *matrix = self->matrix;
    if (!self->lines.scan)
        self->lines = sm_survey_events(self->context, matrix->scan, self->batch,
                                       sm_facts_of_events(self->events)->has_crystals ? 0 : count);
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < count; i++) {
        float *event = self->batch + i * SM_EVENT_FIELDS;
        const int64_t row = sm_place_event(&self->lines, event, NULL);
        self->places[i] = row >= 0 && matrix->shape.times ? add_time(matrix, event, row) : row;
    }
    for (int64_t i = 0; i < count; i++) {
        if (self->places[i] < 0)
            self->outside++;
        else
            data[self->places[i]] += self->batch[i * SM_EVENT_FIELDS + SM_EVENT_WEIGHT];
    }
    self->done += count;
    sm_progress(self->context, "binning", (double)self->done / (double)self->all);
}

/* Of zeros, with what a solve needs to know of their times. */
static sm_array *new_data(binning *self) {
    sm_array *data =
        sm_new_data(self->context, self->matrix, self->has_frame_axis ? self->frames : 0);
    sm_time_frame *times = sm_new(self->context, &self->pool, self->frames, sm_time_frame);
    if (!data || !times)
        return sm_array_finish(self->context, data);
    for (int frame = 0; frame < self->frames; frame++)
        times[frame] = sm_frame_of_events(self->events, frame).time;
    data->acquisition = sm_facts_of_events(self->events)->acquisition;
    data->acquisition.start = self->frames == 1 ? times[0].start : NAN;
    data->acquisition.duration = self->frames == 1 ? times[0].duration : NAN;
    if (times[0].duration > 0)
        sm_set_time_frames(self->context, data, times, self->frames);
    return sm_array_finish(self->context, data);
}

static void smooth_randoms(const binning *self, const float *values, float *data) {
    const sm_scan *scan = self->lines.scan;
    sm_pair_values(self->context, scan, values, data);
    const int64_t chords = (int64_t)scan->shape.views * scan->shape.bins;
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int sinogram = 0; sinogram < scan->shape.rows; sinogram++) {
        const int lines =
            scan->cylinder.mash * sm_beam_count(&scan->setup, &scan->tables, sinogram);
        for (int64_t row = sinogram * chords; row < (sinogram + 1) * chords; row++)
            data[row] *= (float)lines;
    }
}

static void save_randoms(binning *self, const char *raw_path, const char *smooth_path) {
    sm_context *context = self->context;
    const int64_t length = sm_data_count(&self->matrix->shape);
    const float **values = sm_new(context, &self->pool, self->frames, const float *);
    sm_array *data = new_data(self);
    for (int frame = 0; values && data && frame < self->frames; frame++) {
        sm_select_frame(self->events, frame);
        values[frame] = sm_estimate_randoms(context, &self->pool, self->events, &self->lines,
                                            data->values + frame * length);
    }
    if (data && raw_path)
        sm_write_array(context, data, raw_path);
    if (values && data && smooth_path) {
        for (int frame = 0; frame < self->frames && sm_ok(context); frame++)
            smooth_randoms(self, values[frame], data->values + frame * length);
        sm_write_array(context, data, smooth_path);
    }
    sysmat_array_free(data);
}

static void tell_of_result(const binning *self) {
    sm_context *context = self->context;
    const sm_event_facts *facts = sm_facts_of_events(self->events);
    if (self->outside)
        sm_warn(context,
                "%" PRId64 " of %" PRId64 " events fall in no bin of the scanner, and are left out",
                self->outside, self->all);
    if (self->lines.scan && self->lines.kind != SM_MODEL_LINES &&
        sm_scan_averages(self->lines.scan))
        sm_warn(context,
                "these counts add up each bin's lines of response, and %s takes their mean; solve "
                "with a matrix of --merge sum",
                self->matrix->name);
    if (facts->gap_period)
        sm_note(context,
                "this scanner has gaps; solve with --gap-every %d, or with its --normalization",
                facts->gap_period);
}

static sm_array *bin_all(binning *self, const sm_options *options) {
    sm_context *context = self->context;
    const char *raw = sm_option_text(options, "save-delayeds");
    const char *smooth = sm_option_text(options, "save-randoms");
    const bool has_delayeds = sm_facts_of_events(self->events)->delayeds > 0;
    if ((raw || smooth) && !has_delayeds) {
        const char *name = sm_setting_of(options, "events").text;
        sm_bad_input(context, "%s has no delayeds", name ? name : "a table of events");
    }
    sm_array *data = new_data(self);
    self->batch = sm_new(context, &self->pool, SM_EVENT_BATCH * SM_EVENT_FIELDS, float);
    self->places = sm_new(context, &self->pool, SM_EVENT_BATCH, int64_t);
    for (int frame = 0; data && self->batch && self->places && frame < self->frames; frame++) {
        sm_select_frame(self->events, frame);
        int64_t cursor = 0, count = 0;
        while ((count = self->events->read(self->events, context, SM_ALL_EVENTS, &cursor,
                                           self->batch)) > 0)
            bin_batch(self, count, data->values + frame * sm_data_count(&self->matrix->shape));
    }
    tell_of_result(self);
    if (!raw && !smooth && has_delayeds)
        sm_note(context, "the delayeds are not binned; --save-randoms gives their smooth estimate, "
                         "for --additive");
    if ((raw || smooth) && self->lines.scan && sm_ok(context))
        save_randoms(self, raw, smooth);
    return data;
}

sm_array *sm_bin_events(sm_context *context, const sm_matrix *matrix, const sm_options *options) {
    if (!matrix->scan || !matrix->shape.is_pet) {
        sm_bad_input(context, "%s is not the matrix or recipe of a PET scanner", matrix->name);
        return NULL;
    }
    binning self = {.context = context, .matrix = matrix};
    sm_event_settings settings = sm_timed_event_settings(context, &self.pool, options);
    sm_offer_timing_resolution(matrix, &settings.tof_fwhm);
    self.events = sm_open_events(context, matrix->scan, &settings);
    sm_array *data = NULL;
    if (self.events) {
        self.all = self.events->count;
        self.frames = sm_count_event_frames(self.events);
        self.has_frame_axis = settings.edges.count > 0;
        data = bin_all(&self, options);
    }
    sm_close_events(self.events);
    sm_pool_free(&self.pool);
    return sm_array_finish(context, data);
}
