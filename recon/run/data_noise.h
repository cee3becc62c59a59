/* Estimates the noise of a problem's data, from the data alone. */
#ifndef SYSMAT_RECON_RUN_DATA_NOISE_H
#define SYSMAT_RECON_RUN_DATA_NOISE_H

#include "recon/problem/problem.h"

/* What noise alone would leave of the squared misfit. */
typedef struct {
    double of_counts; /* Poisson's, if the data are multiples of one count; else 0 */
    double at_most;   /* from the steps between neighbouring bins */
    double likely; /* from second differences over bins or views, to which the object adds less */
} sm_data_noise;

sm_data_noise sm_estimate_noise(const sm_problem *problem);

#endif
