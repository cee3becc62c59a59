/* Matrices that are made of others: products, sums, stacks, transposes and scalings. Nothing is
 * multiplied out, so such a matrix has a shape and parts, but no scan and no blocks. */
#ifndef SYSMAT_MATRIX_EXPRESSION_H
#define SYSMAT_MATRIX_EXPRESSION_H

#include "sysmat/matrix/matrix.h"

typedef enum {
    SM_PRODUCT_OF_PARTS, /* from left to right */
    SM_SUM_OF_PARTS,
    SM_PARTS_BY_ROWS,    /* one above another */
    SM_PARTS_BY_COLUMNS, /* side by side */
    SM_TRANSPOSED_PART,
    SM_SCALED_PART
} sm_expression_kind;

struct sm_expression {
    sm_expression_kind kind;
    int count;
    /* Copies that own nothing, so their originals must outlive the expression. */
    sm_matrix *parts;
    /* A scaling is factor diag(row_factors) A diag(column_factors). Either array may be NULL. */
    const float *row_factors, *column_factors;
    float factor;
    int depth; /* 1 if no part is an expression */
};

/* Any kind but a scaling. Fails, with both sizes, where the parts do not join. */
sm_matrix *sm_join_matrices(sm_context *context, sm_expression_kind kind, int count,
                            const sm_matrix *const *parts);

/* Copies the factors, which must be finite. */
sm_matrix *sm_scaled_matrix(sm_context *context, const sm_matrix *part, double factor,
                            const float *row_factors, const float *column_factors);

/* The matrix whose views and bins are those of `matrix`: a part, or a part's part. That is `matrix`
 * itself if it is no expression, or if its rows are not those of any one part. */
const sm_matrix *sm_source_of_views(const sm_matrix *matrix);

/* Where a part's first row and column lie in a sum, a stack or a transpose. */
typedef struct {
    int64_t row, column;
} sm_corner;

/* The corner of the part after `part`, which is at `corner`. */
sm_corner sm_next_corner(sm_expression_kind kind, const sm_matrix *part, sm_corner corner);

#endif
