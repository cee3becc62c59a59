#include "solvers/iterative/preconditioner.h"

#include <string.h>

enum { SHORTEST_SIDE = 4 };
/* A pixel's own width damps the finest octave, so the step to the next counts as this many. */
#define FIRST_OCTAVES 2.7

/* For an operation between a level and the next, or on the last level alone. */
static sm_coefficients coefficients_at(const sm_preconditioner *m, int level, int operation) {
    const sm_pyramid_level *fine = &m->levels[level];
    sm_coefficients all = {.operation = operation,
                           .fine = {fine->size[0], fine->size[1]},
                           .data_share = fine->data_share,
                           .prior_share = fine->prior_share};
    memcpy(all.size, m->levels[SM_MIN(level + 1, m->count - 1)].size, sizeof all.size);
    return all;
}

void sm_add_levels(sm_solver *self, sm_preconditioner *m, const double *growths) {
    sm_vector_ops *ops = self->vector_ops;
    sm_pyramid_level *fine = m->levels;
    for (; SM_MIN(fine->size[0], fine->size[1]) > SHORTEST_SIDE; fine++) {
        int nx = fine->size[0] - fine->size[0] / 2, ny = fine->size[1] - fine->size[1] / 2;
        size_t length = (size_t)nx * (size_t)ny * (size_t)fine->size[2] * (size_t)self->slices;
        int level = m->count++ - 1;
        fine[1] =
            (sm_pyramid_level){.size = {nx, ny, fine->size[2]}, .data_share = fine->data_share};
        fine[1].image = ops->create(ops, length);
        fine[1].of_data = ops->create(ops, length);
        fine[1].of_prior = ops->create(ops, length);
        for (int slice = 0; slice < self->slices; slice++)
            self->each[slice].scale = (float)pow(growths[slice], level == 0 ? FIRST_OCTAVES : 1);
        sm_send_coefficients(self);
        sm_fuse(self, coefficients_at(m, level, SM_COARSE_MEAN), fine[1].of_data, fine->of_data);
    }
}

/* A prior on differences costs a quarter as much at twice the wavelength. But the levels keep every
 * plane of a volume, so there its differences along z remain; and Tikhonov's may take none. */
static double prior_decay(const sm_solver *self, int level) {
    if (self->penalty.prior == SM_TIKHONOV)
        return 1;
    return fmax(pow(0.25, level), self->size[2] > 1 ? 0.5 : 0);
}

void sm_renew_levels(sm_solver *self, sm_preconditioner *m) {
    for (int level = 1; level < m->count; level++) {
        sm_pyramid_level *coarse = &m->levels[level];
        coarse->prior_share = (float)(m->levels[0].prior_share * prior_decay(self, level));
        sm_fuse(self, coefficients_at(m, level - 1, SM_COARSEN), coarse->of_prior,
                coarse[-1].of_prior);
    }
}

/* Leaves each level's B in its image. `energies` may be NULL. */
static void descend(sm_solver *self, const sm_preconditioner *m, double *energies) {
    for (int level = 0; level < m->count; level++) {
        const sm_pyramid_level *fine = &m->levels[level];
        sm_fusion divide = {.all = coefficients_at(m, level, SM_KEEP_ALL),
                            .vectors = {fine->image, fine->of_data, fine->of_prior}};
        if (level + 1 < m->count) {
            sm_fuse(self, coefficients_at(m, level, SM_COARSEN), fine[1].image, fine->image);
            divide =
                (sm_fusion){.all = coefficients_at(m, level, SM_KEEP_DETAIL),
                            .vectors = {fine->image, fine[1].image, fine->of_data, fine->of_prior}};
        }
        sm_run_fused(self, divide, energies != NULL);
        /* A pixel stands for 4^level fine ones. */
        for (int slice = 0; energies && slice < self->slices; slice++)
            energies[slice] += ldexp(self->slice_sums[slice][0], 2 * level);
    }
}

void sm_precondition(sm_solver *self, const sm_preconditioner *m) {
    descend(self, m, NULL);
    for (int level = m->count - 2; level >= 0; level--) {
        sm_vector fine = m->levels[level].image, coarse = m->levels[level + 1].image;
        sm_fuse(self, coefficients_at(m, level, SM_TAKE_OFF_FINE), coarse, fine);
        sm_fuse(self, coefficients_at(m, level, SM_ADD_COARSE), fine, coarse);
    }
}

void sm_find_energies(sm_solver *self, const sm_preconditioner *m, double *energies) {
    memset(energies, 0, (size_t)self->slices * sizeof *energies);
    descend(self, m, energies);
}
