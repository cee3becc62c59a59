/* The block source that computes a scan's weights on demand. */
#ifndef SYSMAT_MATRIX_GENERATE_H
#define SYSMAT_MATRIX_GENERATE_H

#include "sysmat/matrix/matrix.h"

/* Folds a matrix that has its scan, as far as it `may_fold`, and cuts it into blocks. */
bool sm_generate(sm_context *context, sm_matrix *matrix, sm_tracer *tracer);

/* The mean count of weights in a sample of rays. */
double sm_typical_ray(sm_context *context, const sm_scan *scan, sm_tracer *tracer);

#endif
