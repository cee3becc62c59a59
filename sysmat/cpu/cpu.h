/* The CPU back end. */
#ifndef SYSMAT_CPU_H
#define SYSMAT_CPU_H

#include "sysmat/cpu/kernels.h"
#include "sysmat/operator/operator.h"

/* The operator that suits the task best. */
sm_operator *sm_cpu_open(sm_context *context, const sm_task *task);

/* Whether that operator would compute each weight as it is used, and hold none. */
bool sm_cpu_holds_nothing(sm_context *context, const sm_task *task);

/* For these two, `loaded` must have been opened for a task that is the same but for its slices. */

/* Whether its weights are laid out as sm_cpu_open would do it for this task. */
bool sm_cpu_weights_suit(const sm_operator *loaded, const sm_task *task);
/* An operator on its weights, whether they suit or not, which `loaded` must outlive. NULL, with no
 * error, if they serve no other operator. */
sm_operator *sm_cpu_share_weights(sm_context *context, const sm_operator *loaded,
                                  const sm_task *task);

/* Whether one volume fills the vectors of the matrix's kernels, with planes or with time bins. */
static inline bool sm_goes_one_by_one(const sm_matrix *matrix) {
    return sm_scan_is_spect(matrix->scan) || sm_scan_is_separable(matrix->scan) ||
           matrix->shape.times > 0;
}

/* Takes a batch's volumes in turn through `inner`, an operator for sm_task_of_one. It takes over
 * `inner`, which may be NULL. */
sm_operator *sm_cpu_one_by_one(sm_context *context, sm_operator *inner, const sm_task *task);
sm_task sm_task_of_one(const sm_task *task);

/* Whether the dense operator would take a scan with no stored weights, and hold none. */
bool sm_dense_2d_holds_nothing(sm_context *context, const sm_task *task);
/* False where block-sparse rows are ruled out before any row is read. */
bool sm_bsr_may_suit(const sm_task *task);

/* NULL, with no error, for a scan that it does not suit. */
sm_operator *sm_cpu_open_dense_2d(sm_context *context, const sm_task *task);
/* Likewise, for a matrix that would be faster in row segments, or that fits in neither memory nor a
 * scratch file. */
sm_operator *sm_cpu_open_bsr(sm_context *context, const sm_task *task);
sm_operator *sm_cpu_open_footprint(sm_context *context, const sm_task *task);
sm_operator *sm_cpu_open_fourier(sm_context *context, const sm_task *task);
sm_operator *sm_cpu_open_spect(sm_context *context, const sm_task *task);
sm_operator *sm_cpu_open_time_of_flight(sm_context *context, const sm_task *task);
sm_operator *sm_cpu_open_list_mode(sm_context *context, const sm_task *task);
sm_operator *sm_cpu_open_tiled_sparse(sm_context *context, const sm_task *task);
sm_operator *sm_cpu_open_reference(sm_context *context, const sm_task *task);

/* What the operators share. Their structs begin with it. */
typedef struct sm_cpu {
    sm_operator base;
    sm_vector_ops vector_ops;
    sm_operator_facts facts;
    sm_pool pool, vectors;
    sm_task task;
    sm_matrix computed; /* see sm_cpu_compute_blocks */
    const sm_kernels *kernels;
    float zeros[SM_RULE_PIECE], ones[SM_RULE_PIECE];
    /* Opens an operator for another count of slices on the owner's weights; may be NULL. */
    sm_operator *(*share_weights)(sm_context *context, const struct sm_cpu *owner,
                                  const sm_task *task);
    /* With that: whether this kind of operator would load the same weights for so many slices. */
    bool (*suits_slices)(const struct sm_cpu *owner, int slices);
    bool has_patches; /* it is the dense operator for 2D scans */
} sm_cpu;

/* A zeroed operator of `size` bytes, with all of the above filled in but for its methods. */
sm_cpu *sm_cpu_new(sm_context *context, const sm_task *task, size_t size);
void sm_cpu_free(sm_cpu *self);
/* The `close` of an operator that has nothing more to free. */
void sm_cpu_close(sm_operator *base);
/* Returns the operator, or closes it and returns NULL if an error is set. */
sm_operator *sm_cpu_finish(sm_cpu *self);

/* On the fly, points the task at a matrix whose blocks are computed from the geometry. */
bool sm_cpu_compute_blocks(sm_cpu *self);
/* The bytes that weights may take, where the operator needs so many floats besides. */
double sm_cpu_budget(const sm_cpu *self, size_t own_floats);

/* Turns `values` from A x into what to backproject, for the data from `offset` on. Adds to `sums`.
 */
void sm_cpu_apply_rule(const sm_cpu *self, const sm_pass *pass, size_t offset, size_t count,
                       float *values, double *sums);
/* The same for up to SM_RULE_PIECE values, with the `member` of sm_rule_job. */
void sm_cpu_rule_piece(const sm_cpu *self, const sm_pass *pass, size_t offset, size_t count,
                       float *values, const float *member, double *sums);
/* The same for one event, or if that is NULL, for the bin `at`. */
float sm_cpu_rule_for_ray(const sm_pass *pass, const float *event, size_t at, float forward,
                          double *sums);
/* Moves `count` sets of sums into `total`, in order. */
void sm_collect_sums(double *sums, int count, double *total);

/* Pixels that have decayed to denormals would slow every product down. These flush them to zero on
 * the calling thread, and restore its mode. */
unsigned long sm_flush_denormals(void);
void sm_restore_denormals(unsigned long mode);

#endif
