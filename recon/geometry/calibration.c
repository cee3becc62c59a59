#include "recon/geometry/calibration.h"

#include "recon/geometry/fields.h"
#include "solvers/analytic/fbp.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/geometry/build.h"
#include "sysmat/model/models.h"

#include <string.h>

enum { SAMPLED_ROWS = 5, PREVIEW_PIXELS = 512 };

static sm_array *sample_rows(const sm_calibration *self, bool keeps_stripes) {
    sm_context *context = self->context;
    sm_preparation preparation = self->preparation;
    /* The geometry is found from the same values, however they are linearised. */
    preparation.hardening = (sm_polynomial){0};
    if (keeps_stripes) {
        preparation.stripes.method = SM_KEEP_STRIPES;
        preparation.mends_zingers = false;
    }
    sm_projections *source = sm_prepare_sinograms(context, self->frames, &preparation);
    if (!source)
        return NULL;
    int64_t views = source->views, bins = source->bins, count = SM_MIN(source->rows, SAMPLED_ROWS);
    if (self->kind == SM_CONE || count == source->rows) {
        double level = round(preparation.pose.center_row - (double)(count - 1) / 2);
        int64_t first = (int64_t)sm_clamp(level, 0, (double)(source->rows - count));
        return sm_read_rows_of(context, source, first, first + count);
    }
    sm_array *out = sm_array_new(context, 3, (int64_t[]){views, count, bins});
    for (int64_t i = 0; out && i < count; i++) {
        int64_t at = (2 * i + 1) * source->rows / (2 * count);
        sm_array *row = sm_read_rows_of(context, source, at, at + 1);
        for (int64_t view = 0; row && view < views; view++)
            memcpy(out->values + (view * count + i) * bins, row->values + view * bins,
                   (size_t)bins * sizeof(float));
        sysmat_array_free(row);
    }
    return sm_array_finish(context, out);
}

sm_array *sm_sample_rows(const sm_calibration *self) {
    return sample_rows(self, false);
}

sm_array *sm_sample_striped_rows(const sm_calibration *self) {
    return sample_rows(self, true);
}

sm_array *sm_sample_row(const sm_calibration *self, int64_t row) {
    sm_projections *source = sm_prepare_sinograms(self->context, self->frames, &self->preparation);
    return sm_read_rows_of(self->context, source, row, row + 1);
}

/* The views as they are seen from above, with six numbers each. */
static void state_vectors(const sm_calibration *self, sm_pool *pool, sm_geometry *geometry) {
    const int64_t views = self->preparation.taken.views;
    double *values = sm_new(self->context, pool, 6 * views, double);
    if (!values)
        return;
    for (int64_t i = 0; i < views; i++) {
        const sm_view *view = &self->views[i];
        const double numbers[] = {view->source[0],   view->source[1],   view->detector[0],
                                  view->detector[1], view->bin_step[0], view->bin_step[1]};
        memcpy(values + 6 * i, numbers, sizeof numbers);
    }
    sm_fill(geometry->vectors, ((sm_list){6 * views, values}), SM_FROM_OTHERS);
}

static void state_circle(const sm_calibration *self, sm_geometry *geometry) {
    const sm_detector_pose *pose = &self->preparation.pose;
    if (self->kind != SM_PARALLEL) {
        sm_fill(geometry->source_origin, self->source_origin, SM_FROM_OTHERS);
        sm_fill(geometry->source_detector, pose->distance, SM_FROM_OTHERS);
    }
    sm_fill(geometry->angles, ((sm_list){self->preparation.taken.views, self->angles}),
            SM_FROM_OTHERS);
    sm_fill(geometry->bin_width, fabs(pose->width), SM_FROM_OTHERS);
    if (pose->width < 0)
        sm_fill(geometry->reversed, SM_REVERSED_BINS, SM_FROM_OTHERS);
}

static sm_scan *planar_scan(const sm_calibration *self, int64_t bins, double center) {
    const sm_detector_pose *pose = &self->preparation.pose;
    sm_geometry geometry = sm_geometry_of(self->context, NULL, NULL);
    double reach = fabs(pose->width) * (double)bins;
    if (self->kind == SM_PARALLEL) {
        sm_fill(geometry.kind, SM_PARALLEL, SM_FROM_OTHERS);
    } else {
        sm_fill(geometry.kind, SM_FAN, SM_FROM_OTHERS);
        reach = fmin(reach * (self->source_origin / pose->distance), self->source_origin);
    }
    double pixels = (double)SM_MIN(bins, PREVIEW_PIXELS);
    sm_fill(geometry.model, SM_PIXEL, SM_FROM_OTHERS);
    sm_fill(geometry.image, ((sm_triple){1, {pixels}}), SM_FROM_OTHERS);
    sm_fill(geometry.pixel, ((sm_triple){1, {reach / pixels}}), SM_FROM_OTHERS);
    sm_fill(geometry.bins, (int)bins, SM_FROM_OTHERS);
    sm_fill(geometry.center, center, SM_FROM_OTHERS);
    if (self->is_curved)
        sm_fill(geometry.detector, SM_CURVED_DETECTOR, SM_FROM_OTHERS);
    sm_pool scratch = {0};
    if (self->views && self->tilt == 0)
        state_vectors(self, &scratch, &geometry);
    else
        state_circle(self, &geometry);
    sm_scan *scan = sm_ok(self->context) ? sm_scan_new(self->context, &geometry) : NULL;
    sm_pool_free(&scratch);
    return scan;
}

sm_array *sm_preview(const sm_calibration *self, const sm_array *rows, int64_t row, double center) {
    sm_context *context = self->context;
    bool was_muted = context->is_muted;
    context->is_muted = true;
    sm_matrix matrix = {.name = self->stored->name,
                        .scan = rows ? planar_scan(self, rows->shape[2], center) : NULL};
    sm_array *sinogram =
                 matrix.scan ? sm_array_part(context, rows, (sm_window){1, row, row + 1}) : NULL,
             *image = NULL;
    if (sinogram) {
        matrix.shape = matrix.scan->shape;
        sm_operator *bare = sm_cpu_open(context, &(sm_task){&matrix, .slices = 1, .is_bare = true});
        image = sm_array_new(context, 2, (int64_t[]){matrix.shape.image[1], matrix.shape.image[0]});
        if (image && bare)
            sm_filtered_backprojection(&(sm_direct){.context = context,
                                                    .matrix = &matrix,
                                                    .vector_ops = bare->vector_ops,
                                                    .kernels = sm_best_kernels(),
                                                    .filter = SM_HANN_FILTER,
                                                    .is_start = true,
                                                    .slices = 1,
                                                    .data = sinogram->values,
                                                    .image = image->values});
        sm_operator_close(bare);
    }
    context->is_muted = was_muted;
    sysmat_array_free(sinogram);
    sm_scan_free(matrix.scan);
    return sm_array_finish(context, image);
}

double sm_sharpness_of(sm_array *image) {
    int64_t size = image ? image->shape[0] : 0;
    double sum = 0, squares = 0, middle = (double)size / 2;
    for (int64_t y = 1; y < size; y++) {
        for (int64_t x = 1; x < size; x++) {
            const float *at = image->values + y * size + x;
            double slope = hypot((double)x - middle, (double)y - middle) < 0.9 * middle
                               ? hypotf(*at - at[-1], *at - at[-size])
                               : 0;
            sum += slope;
            squares += slope * slope;
        }
    }
    sysmat_array_free(image);
    return sum > 0 ? squares / (sum * sum) : 0;
}
