/* The threads' way through the stages of gridding.h. */
#include "sysmat/cpu/cpu.h"

#include <omp.h>
#include <string.h>

static sm_complexes *bands_of(const sm_gridding *self, int slice) {
    return self->bands + (int64_t)slice * self->band_count * self->band_pitch;
}

static sm_complex *samples_of(const sm_gridding *self, int slice) {
    return self->samples + slice * self->slice_samples;
}

/* `slice` counts from the batch's `first`. */
static void visit_group(const sm_gridding *self, const sm_view_set *set,
                        const sm_gridding_pass *pass, int first, int slice, int group,
                        sm_complexes *work) {
    const sm_gridding_kernels *kernels = self->sizes.kernels;
    const size_t pitch = (size_t)self->line_pitch;
    float *lines = self->lines + (size_t)omp_get_thread_num() * SM_GRID_GROUP * pitch;
    if (pass->image)
        kernels->make_lines(self, set, group, samples_of(self, slice), lines, work);
    for (int i = 0; i < SM_GRID_GROUP; i++) {
        int view = group * SM_GRID_GROUP + i;
        float *line = lines + (size_t)i * pitch;
        if (!pass->image || view >= set->views)
            memset(line, 0, pitch * sizeof(float));
        if (view < set->views)
            pass->visit(pass->user, first + slice, view, line);
    }
    if (pass->back)
        kernels->take_lines(self, set, group, lines, samples_of(self, slice), work);
}

/* Every thread of a team calls this. The first bands, which hold the most samples, go first. */
static void run_batch(const sm_gridding *self, const sm_view_set *set, const sm_gridding_pass *pass,
                      int first) {
    const sm_gridding_kernels *kernels = self->sizes.kernels;
    const int count = SM_MIN(self->batch, pass->slices - first);
    const int64_t plane = (int64_t)self->sizes.size[0] * self->sizes.size[1];
    sm_complexes *work = self->work + omp_get_thread_num() * self->work_pitch;
    if (pass->image) {
#pragma omp for schedule(dynamic)
        for (int task = 0; task < self->column_groups * count; task++) {
            int slice = task % count;
            kernels->transform_columns(self, task / count, pass->image + (first + slice) * plane,
                                       bands_of(self, slice), work);
        }
#pragma omp for schedule(dynamic)
        for (int task = 0; task < self->band_count * count; task++)
            kernels->sample_band(self, set, task / count, bands_of(self, task % count),
                                 samples_of(self, task % count), work);
    }
#pragma omp for schedule(dynamic)
    for (int task = 0; task < set->group_count * count; task++)
        visit_group(self, set, pass, first, task % count, task / count, work);
    if (pass->back) {
#pragma omp for schedule(dynamic)
        for (int task = 0; task < self->band_count * count; task++)
            kernels->spread_band(self, set, task / count, samples_of(self, task % count),
                                 bands_of(self, task % count), work);
            /* Neighbouring groups share cache lines and pages of the image, so each thread has a
             * run. */
#pragma omp for schedule(static)
        for (int task = 0; task < self->column_groups * count; task++) {
            int slice = task / self->column_groups;
            kernels->restore_columns(self, task % self->column_groups, bands_of(self, slice),
                                     pass->back + (first + slice) * plane, work);
        }
    }
}

void sm_run_gridding(const sm_gridding *self, const sm_view_set *set, sm_gridding_pass pass) {
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        for (int first = 0; first < pass.slices; first += self->batch)
            run_batch(self, set, &pass, first);
        sm_restore_denormals(mode);
    }
}
