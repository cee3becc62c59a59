/* M, an approximate inverse of the objective's curvature.
 *
 * A' W A weighs a pattern in proportion to its wavelength, so M should be a ramp filter, and one
 * that varies from place to place as the weights and the prior do. A pyramid gives that with no
 * Fourier transform: it splits each plane into octaves, and divides each by its own curvature.
 *     M_l(X):  C = down X;  B = (X - up C) / curvature_l;  return B + up(M_(l+1)(C) - down B)
 * That is symmetric and positive definite. With one level, M is diagonal. */
#ifndef SYSMAT_SOLVERS_ITERATIVE_PRECONDITIONER_H
#define SYSMAT_SOLVERS_ITERATIVE_PRECONDITIONER_H

#include "solvers/base/solver.h"

typedef struct {
    int size[3];
    sm_vector image; /* that is being filtered */
    /* The curvature is data_share |of_data| + prior_share of_prior. */
    sm_vector of_data, of_prior;
    float data_share, prior_share;
} sm_pyramid_level;

/* A slice's data curvature at the finest level. */
typedef struct {
    double soft, greatest; /* without the few bins that may outweigh the rest, and with them */
    double growth;         /* how many times as great it is for a flat image */
} sm_curvature_range;

typedef struct {
    sm_curvature_range *ranges; /* [slice], or NULL if no bins outweigh the rest */
    int count;
    sm_pyramid_level levels[32]; /* the finest first, which the caller fills */
} sm_preconditioner;

/* Adds the coarser levels, from the finest's data curvature. growths[slice] is how many times as
 * great that is at twice the wavelength: 2 for projections, and 1 for a matrix with no pattern. */
void sm_add_levels(sm_solver *self, sm_preconditioner *m, const double *growths);
/* Follows a change in the finest level's prior curvature, or its share. */
void sm_renew_levels(sm_solver *self, sm_preconditioner *m);

/* Replaces the finest level's image X by M X. */
void sm_precondition(sm_solver *self, const sm_preconditioner *m);
/* Sets energies[slice] to X' M X, in half the time. It spoils X. */
void sm_find_energies(sm_solver *self, const sm_preconditioner *m, double *energies);

#endif
