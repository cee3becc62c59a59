/* With no prior, EM goes on to fit the noise. How far that has gone depends on the updates, and on
 * the counts that each voxel of the object has given. The object's size is read from blocks of
 * voxels, in which the noise has mostly cancelled. */
#include "recon/run/few_counts.h"

enum { BLOCK = 4, LEAST_UPDATES = 40 };
/* With fewer counts for each voxel and update, the noise is about as great as the signal. That held
 * for PET in 2D and 3D and for SPECT, with large and small objects, to within a factor of 1.5. */
#define ENOUGH_COUNTS 0.125
/* Activity that lies in fewer blocks is a point source, and is meant to be a dot. */
#define LEAST_BLOCKS 12

static bool is_unregularised_default(const sm_plan *plan) {
    const bool is_emission = plan->matrix.shape.is_pet || sm_scan_is_spect(plan->matrix.scan);
    return is_emission && plan->method->is_em && !plan->has_prior && plan->post_filter == 0 &&
           !sm_given(plan->options, "iterations") &&
           (int64_t)plan->iterations * plan->subsets >= LEAST_UPDATES;
}

/* Data that were simulated without noise, or scaled, say nothing of their noise. */
static bool holds_counts(const sm_problem *problem) {
    enum { SAMPLES = 1 << 16 };
    const int64_t count = problem->data ? sm_data_count(&problem->matrix->shape) : 0;
    for (int64_t i = 0; i < count; i += sm_divide_up(count, SAMPLES) | 1)
        if (sm_counted(problem->data[i]) != rintf(sm_counted(problem->data[i])))
            return false;
    return true;
}

/* Over blocks: their counts, the squares of those, and the same over the block's voxels. */
typedef struct {
    double counts, squares, squares_per_voxel;
} block_sums;

/* A voxel has given its value times its sensitivity. */
static block_sums sum_row_of_blocks(const int *size, const float *image, const float *sensitivity,
                                    int first_plane, int first_row) {
    const int planes = SM_MIN(BLOCK, size[2] - first_plane),
              rows = SM_MIN(BLOCK, size[1] - first_row);
    block_sums sums = {0};
    for (int first = 0; first < size[0]; first += BLOCK) {
        const int columns = SM_MIN(BLOCK, size[0] - first);
        double counts = 0;
        for (int line = 0; line < planes * rows; line++) {
            const int64_t row =
                (int64_t)(first_plane + line / rows) * size[1] + first_row + line % rows;
            for (int64_t i = row * size[0] + first; i < row * size[0] + first + columns; i++)
                counts += (double)image[i] * sensitivity[i];
        }
        sums.counts += counts;
        sums.squares += counts * counts;
        sums.squares_per_voxel += counts * counts / (planes * rows * columns);
    }
    return sums;
}

static bool has_few_counts(sm_context *context, const sm_plan *plan, const float *image,
                           const float *sensitivity, block_sums *pieces) {
    const int *size = plan->matrix.shape.image;
    const int across = (int)sm_divide_up(size[1], BLOCK);
    const int count = across * (int)sm_divide_up(size[2], BLOCK);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int i = 0; i < count; i++)
        pieces[i] =
            sum_row_of_blocks(size, image, sensitivity, i / across * BLOCK, i % across * BLOCK);
    block_sums all = {0};
    for (int i = 0; i < count; i++) {
        all.counts += pieces[i].counts;
        all.squares += pieces[i].squares;
        all.squares_per_voxel += pieces[i].squares_per_voxel;
    }
    const double updates = (double)plan->iterations * plan->subsets;
    return all.counts * all.counts > LEAST_BLOCKS * all.squares &&
           all.squares_per_voxel < ENOUGH_COUNTS * updates * all.counts;
}

void sm_note_few_counts(sm_solver_run *run, const sm_array *image) {
    sm_context *context = run->context;
    const sm_plan *plan = run->plan;
    if (!image || !is_unregularised_default(plan) || !holds_counts(run->problem))
        return;
    const sm_shape *shape = &plan->matrix.shape;
    const int64_t columns = sm_columns(shape);
    sm_pool scratch = {0};
    float *sensitivity = sm_new(context, &scratch, columns * run->slices, float);
    block_sums *pieces =
        sm_new(context, &scratch, (int64_t)shape->image[1] * shape->image[2], block_sums);
    if (sensitivity && pieces)
        run->solver.vector_ops->read(run->solver.vector_ops, run->solver.total_sensitivity,
                                     sensitivity);
    for (int slice = 0; sensitivity && pieces && slice < run->slices; slice++)
        if (has_few_counts(context, plan, image->values + (run->first + slice) * columns,
                           sensitivity + slice * columns, pieces))
            sm_note(context,
                    "there are too few counts for %" PRId64
                    " unfiltered updates on this grid, so the "
                    "image will be mostly dots; use --algorithm svrg, or --post-filter %.2g",
                    (int64_t)plan->iterations * plan->subsets, 3 * shape->pixel[0]);
    sm_pool_free(&scratch);
}
