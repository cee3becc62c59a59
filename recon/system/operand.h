/* One part of an expression, loaded, with its products on the host's arrays. */
#ifndef SYSMAT_RECON_SYSTEM_OPERAND_H
#define SYSMAT_RECON_SYSTEM_OPERAND_H

#include "sysmat/operator/operator.h"

/* Starts as {0}. */
typedef struct {
    sm_pool pool;
    sm_operator *op;
    sm_vector image, data;         /* the operator's */
    float *host_image, *host_data; /* as long as those, with the data as [slice][row] */
    int64_t rows, columns;
    int slices, slices_at_once;
    bool rings; /* some part of it has the fourier model */
    int rule;   /* of the pass that its products serve, which that model's guards need to know */
} sm_operand;

bool sm_has_fourier_part(const sm_matrix *matrix);

/* The slices of an array, or of some of its rows or columns: slice s begins at values[s * stride].
 */
typedef struct {
    float *values;
    int64_t stride;
} sm_slices;

/* The task of `whole` for one of its parts, with one subset. */
sm_task sm_task_of_part(const sm_task *whole, const sm_matrix *part);

/* Whether several vectors go through the matrix faster together than one by one. */
bool sm_has_idle_lanes(const sm_matrix *matrix, bool is_on_cpu);

/* Opens any matrix, as sm_open_operator does, since a part may be made of others in its turn. */
typedef sm_operator *sm_opener(sm_context *context, const sm_task *task, const float *mask);

bool sm_open_operand(sm_context *context, sm_operand *self, sm_task task, sm_opener *opener);
/* `context` takes the place of the one that it last served. */
void sm_close_operand(sm_context *context, sm_operand *self);

/* Adds A `from` to `to`, or A' `from` if `is_back`. A projection is right in the subset's rows
 * alone, and a backprojection takes only those. */
void sm_add_product(sm_context *context, sm_operand *self, int subset, bool is_back, sm_slices from,
                    sm_slices to);

void sm_clear_floats(const sm_context *context, float *values, size_t count);

#endif
