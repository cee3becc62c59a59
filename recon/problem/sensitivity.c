#include "recon/problem/sensitivity.h"

#include "recon/geometry/fields.h"
#include "recon/system/matrices.h"
#include "recon/system/projector.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/plane_crossings/products.h"

#include <string.h>

/* --backprojector asks for one ray at a time. */
static bool walks(const sm_task *task) {
    return sm_can_walk(task->matrix->scan) && !sm_is_stated(task->backend.backprojector);
}

static sm_projector *open_on_the_fly(sm_context *context, sm_task task) {
    sm_fill(task.backend.on_the_fly, true, SM_FROM_OTHERS);
    return sm_open_projector(context, task, NULL);
}

bool sm_project_once(sm_context *context, sm_task task, const float *image, float *rows) {
    if (walks(&task)) {
        const sm_kernels *kernels = sm_choose_kernels(context, task.backend.isa);
        return kernels &&
               sm_project_by_walk(context, kernels->walk, task.matrix->scan, image, rows);
    }
    sm_projector *projector = open_on_the_fly(context, task);
    sm_project(context, projector, image, rows);
    sm_close_projector(projector);
    return sm_ok(context);
}

/* One sinogram of the values, in the order of the scan's own rows. */
static void spread_values(const sm_scan *scan, const sm_line_values *values, int sinogram,
                          float *row) {
    const sm_cylinder *cylinder = &scan->cylinder;
    const int *rings = cylinder->pair_rings[scan->tables.pair_starts[sinogram]];
    const int reversed = cylinder->sinogram_of[rings[1] * cylinder->rings + rings[0]];
    for (int32_t chord = 0; chord < scan->shape.views * scan->shape.bins; chord++) {
        const sm_chord_place place = sm_place_of_chord(values, chord);
        const int source = place.is_reversed ? reversed : sinogram;
        if (place.chord >= 0 && source >= 0)
            row[chord] = values->rows ? values->rows[source * values->chords + place.chord] : 1;
    }
}

static void add_on_the_fly(sm_context *context, sm_task task, const sm_line_values *values,
                           float *sensitivity) {
    const sm_shape *shape = &task.matrix->shape;
    sm_pool scratch = {0};
    const float *rows = values->rows;
    if (!rows || values->places) {
        float *spread = sm_new(context, &scratch, sm_rows(shape), float);
        const int sinograms = spread ? shape->rows : 0;
#pragma omp parallel for num_threads(sm_threads(context))
        for (int sinogram = 0; sinogram < sinograms; sinogram++)
            spread_values(task.matrix->scan, values, sinogram,
                          spread + (int64_t)sinogram * shape->views * shape->bins);
        rows = spread;
    }
    float *part = sm_new(context, &scratch, sm_columns(shape), float);
    sm_projector *projector = open_on_the_fly(context, task);
    if (part && sm_backproject(context, projector, rows, part)) {
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t i = 0; i < sm_columns(shape); i++)
            sensitivity[i] += part[i];
    }
    sm_close_projector(projector);
    sm_pool_free(&scratch);
}

/* Adds the backprojection of the problem's factors along the lines of `matrix`, with no blur. */
static void add_lines(sm_problem *self, const sm_matrix *matrix, const sm_chord_place *places,
                      float *sensitivity) {
    const sm_shape *own = &self->matrix->shape;
    const sm_line_values values = {
        .rows = self->factor, .chords = (int64_t)own->views * own->bins, .places = places};
    sm_matrix sharp;
    memcpy(&sharp, matrix, sizeof sharp);
    sharp.factors = (sm_factors){0};
    const sm_task task = sm_plain_task(&sharp, self->plan->backend, 1);
    if (!walks(&task)) {
        add_on_the_fly(self->context, task, &values, sensitivity);
        return;
    }
    const sm_kernels *kernels = sm_choose_kernels(self->context, task.backend.isa);
    if (kernels)
        sm_backproject_by_walk(self->context, kernels->walk, matrix->scan, &values, sensitivity);
}

/* The scanner with a bin for each pair of crystals in a ring. Its even bins join crystals; its odd
 * ones do so once it is turned back by half a crystal. */
static sm_matrix *crystal_matrix(sm_problem *self, const sm_lines_of_events *lines, int parity) {
    const sm_scan *scan = self->matrix->scan;
    const sm_cylinder *cylinder = &scan->cylinder;
    int half = scan->shape.bins / 2;
    if (cylinder->is_arc_corrected)
        half = (int)(asin(fmin((half + 0.5) * cylinder->bin_width / cylinder->radius, 1)) *
                     cylinder->detectors / SM_PI);
    sm_geometry geometry = *self->matrix->geometry;
    sm_reset_field(&geometry.views);
    sm_reset_field(&geometry.arc_corrected);
    sm_reset_field(&geometry.bin_width);
    sm_reset_field(&geometry.rays);
    sm_reset_field(&geometry.tof_bins);
    sm_fill(geometry.merge, SM_MERGE_SUM, SM_FROM_OTHERS);
    sm_fill(geometry.mash, 1, SM_FROM_OTHERS);
    sm_fill(geometry.bins, 2 * SM_MIN(half, (cylinder->detectors - 1) / 2) + 1, SM_FROM_OTHERS);
    sm_fill(geometry.ring_radius, lines->radius, SM_FROM_DATA);
    sm_fill(geometry.tilt, remainder(lines->tilt - parity * 180.0 / cylinder->detectors, 360),
            SM_FROM_DATA);
    return sm_derived_matrix(self->context, geometry, (sm_matrix_use){.needs_no_weights = true});
}

static void add_crystal_lines(sm_problem *self, const sm_lines_of_events *lines, int parity,
                              float *sensitivity) {
    sm_matrix *matrix = crystal_matrix(self, lines, parity);
    if (!matrix)
        return;
    sm_pool scratch = {0};
    const int bins = matrix->shape.bins, chords = matrix->shape.views * bins;
    sm_chord_place *places = sm_new(self->context, &scratch, chords, sm_chord_place);
    if (places) {
#pragma omp parallel for num_threads(sm_threads(self->context))
        for (int chord = 0; chord < chords; chord++) {
            places[chord].chord = -1;
            if ((chord % bins + bins / 2) % 2 == parity)
                places[chord] = sm_place_chord(lines, &matrix->scan->tables.chords[chord]);
        }
        add_lines(self, matrix, places, sensitivity);
    }
    sysmat_matrix_free(matrix);
    sm_pool_free(&scratch);
}

static void blur(sm_problem *self, float *image) {
    sm_task task = sm_plain_task(self->matrix, self->plan->backend, 1);
    task.is_bare = true;
    sm_operator *host = sm_cpu_open(self->context, &task);
    if (!host)
        return;
    sm_vector_ops *vector_ops = host->vector_ops;
    const sm_vector whole = {image, host->image_length};
    const sm_vector steps[] = {whole, vector_ops->create(vector_ops, whole.length),
                               vector_ops->create(vector_ops, whole.length), whole};
    for (int axis = 0; axis < 3; axis++)
        vector_ops->stencil(vector_ops, SM_BLUR + axis, steps[axis + 1], steps[axis],
                            self->matrix->shape.image, (float)self->matrix->factors.blur[axis]);
    sm_operator_close(host);
}

const float *sm_compute_sensitivity(sm_problem *self, const sm_lines_of_events *lines) {
    const sm_scan *scan = self->matrix->scan;
    float *sensitivity = sm_new(self->context, &self->pool, sm_columns(&scan->shape), float);
    if (!sensitivity)
        return NULL;
    if (lines->kind == SM_MODEL_LINES || scan->crystals.count) {
        if (sm_scan_averages(scan))
            sm_warn(self->context,
                    "the scanner's bins average several lines of response, so the sensitivity "
                    "counts each bin once; for measured events, make the matrix with --merge sum "
                    "or --span 1");
        add_lines(self, self->matrix, NULL, sensitivity);
    } else {
        for (int parity = 0; parity < 2; parity++)
            add_crystal_lines(self, lines, parity, sensitivity);
    }
    if (sm_blurs(self->matrix))
        blur(self, sensitivity);
    return sensitivity;
}
