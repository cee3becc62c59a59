/* What a solver sees of a matrix: passes over a subset of its rows, and vectors to do them on.
 * Stored or on the fly, on any back end, on one rank or many: the solver cannot tell.
 *
 * Errors go to the context of its vector operations, and every call does nothing once one is set.
 */
#ifndef SYSMAT_OPERATOR_H
#define SYSMAT_OPERATOR_H

#include "sysmat/matrix/matrix.h"
#include "sysmat/model/element.h"
#include "sysmat/model/fused.h"
#include "sysmat/model/rule.h"
#include "sysmat/model/stencil.h"
#include "sysmat/operator/memory.h"
#include "sysmat/operator/voxel_driven.h"

/* Floats in a back end's memory. {0} stands for no vector. */
typedef struct {
    void *memory;
    size_t length;
} sm_vector;

/* One of element.h's operations. Operands that it does not use may be left out. */
typedef struct {
    int map;
    sm_vector a, b, c;
    float alpha, beta;
} sm_mapping;

/* One of fused.h's operations, on so many slices. */
typedef struct {
    sm_coefficients all;
    int slices;
    sm_vector each; /* holds an sm_slice_coefficients for each slice */
    sm_vector vectors[SM_FUSED_VECTORS];
    double (*sums)[SM_FUSED_SUMS]; /* out: [slice], complete on return; or NULL */
} sm_fusion;

/* A back end's memory and vector operations. Vectors start as zeros, and last until it closes. */
typedef struct sm_vector_ops sm_vector_ops;
struct sm_vector_ops {
    sm_context *context;
    sm_vector (*create)(sm_vector_ops *self, size_t length);
    void (*write)(sm_vector_ops *self, sm_vector to, const float *from);
    void (*read)(sm_vector_ops *self, sm_vector from, float *to);
    void (*map)(sm_vector_ops *self, sm_vector out, sm_mapping mapping);
    /* `in` is a stack of images of the given size. */
    void (*stencil)(sm_vector_ops *self, int stencil, sm_vector out, sm_vector in, const int *size,
                    float alpha);
    void (*fuse)(sm_vector_ops *self, const sm_fusion *fusion);
    void (*backproject_voxels)(sm_vector_ops *self, const sm_voxel_driven_job *job);
    double (*dot)(sm_vector_ops *self, sm_vector a, sm_vector b);
    /* Waits for all that has been asked for. */
    void (*finish)(sm_vector_ops *self);
    /* Gives back a vector's memory until it is next written. Its values are lost. May be NULL. */
    void (*forget)(sm_vector_ops *self, sm_vector vector);
    /* Gives up every vector. */
    void (*release)(sm_vector_ops *self);
};

/* One pass over a subset: project, apply a rule to each bin, backproject. Any part may be left out.
 * Images are [slice][column]. Data vectors are in the operator's own order: see `put_data`. */
typedef struct {
    sm_vector image; /* without it, A x is 0 */
    int rule;
    /* NaN in `data` marks bins that are left out and places that stand for no bin, so a pass needs
     * it to backproject or to take sums. */
    sm_vector data, factor, additive, scale; /* without them: 0, 1, 0 and 1 */
    sm_vector expected;                      /* out: overwritten in the subset's bins only */
    sm_vector back;                          /* out: overwritten */
    double *sums; /* out: SM_SUMS values, added to by the time of `finish` */
} sm_pass;

/* What has been asked of a device so far, counted where the calls are made. */
typedef struct {
    double launches, host_waits, uploaded_bytes;
    double multiply_adds; /* with stored weights, padding and idle lanes included */
    double feed_seconds;  /* that the host took to hand streamed blocks over */
} sm_device_counts;

typedef struct {
    const char *name;
    int64_t launches, most_threads;
    double seconds; /* NaN unless kernels are timed */
} sm_kernel_tally;

/* What an operator has to say for the report. */
typedef struct {
    const char *backend, *device, *kernels;
    bool is_on_the_fly;
    double resident_bytes; /* of the matrix */
    double streamed_bytes; /* of the blocks that are not resident, one copy; on a GPU only */
    double device_bytes;
    sm_device_counts counts;
    const sm_kernel_tally *tallies; /* up to one without a name; NULL on the host */
    int64_t blocks, streamed_blocks, computed_blocks;
} sm_operator_facts;

typedef struct sm_operator sm_operator;
struct sm_operator {
    sm_vector_ops *vector_ops;
    sm_operator_facts *facts;
    size_t image_length, data_length;
    void (*apply)(sm_operator *self, int subset, const sm_pass *pass);
    /* Convert from and to [slice][row]. Places in `to` that stand for no bin get `filler`; bins
     * that this rank does not hold are left as they are. */
    void (*put_data)(sm_operator *self, sm_vector to, const float *from, float filler);
    void (*get_data)(sm_operator *self, sm_vector from, float *to);
    void (*close)(sm_operator *self);
};

/* For operators whose data vectors are [slice][row] themselves. */
static inline void sm_put_plain_data(sm_operator *self, sm_vector to, const float *from,
                                     float filler) {
    (void)filler;
    self->vector_ops->write(self->vector_ops, to, from);
}

static inline void sm_get_plain_data(sm_operator *self, sm_vector from, float *to) {
    self->vector_ops->read(self->vector_ops, from, to);
}

/* List-mode events, read in batches. */
typedef struct sm_events sm_events;
struct sm_events {
    int64_t count;
    double flight_sigma; /* 0 without time of flight */
    /* Writes up to SM_EVENT_BATCH rows of SM_EVENT_FIELDS floats, and returns how many; 0 after the
     * subset's last event. `cursor` starts as 0. */
    int64_t (*read)(sm_events *self, sm_context *context, int subset, int64_t *cursor,
                    float *table);
};

/* In the order of the --backend and --kernels choices. */
enum { SM_ANY_BACKEND, SM_CPU_BACKEND, SM_FIRST_DEVICE_BACKEND };
enum { SM_LIBRARY_KERNELS, SM_OWN_KERNELS, SM_FASTER_KERNELS };

/* Where and how an operator runs. These are read as it opens, and never later. */
typedef struct {
    sm_integer_field kind, device, on_the_fly, kernels, backprojector;
    sm_setting memory, isa, time_kernels;
    bool seeks_optimum; /* its user does, which magnifies the error of a model that approximates */
} sm_backend_settings;

typedef struct sm_lease sm_lease;

/* What an operator is opened for. All that it points to must outlive the operator. */
typedef struct {
    const sm_matrix *matrix;
    sm_backend_settings backend;
    int slices, subsets;
    sm_vector_counts vectors; /* that its user will hold, and that the weights leave room for */
    const int32_t *subset_of_view;
    /* In place of that, where a view may lie in several subsets. Only sm_open_operator takes it. */
    const int32_t *subset_of_row;
    sm_lease *lease;   /* of products that stay open between calls; see kept_weights.h */
    sm_events *events; /* if not NULL, the rows are events, which carry their own data */
    bool is_reference; /* traces ray by ray, with no symmetry and none of the kernels */
    bool
        is_bare; /* only its vector operations will be used, so it has no weights, and no `apply` */
    bool is_one_way; /* each pass is one product, so a computed weight serves only once */
    int rank, ranks; /* this operator does one rank's share of each pass */
} sm_task;

static inline bool sm_is_on_the_fly(const sm_task *task) {
    return sm_value(task->backend.on_the_fly) || task->events || task->is_reference ||
           task->is_bare || sm_is_stated(task->backend.backprojector);
}

/* The model that backprojects on the fly. */
static inline int sm_back_model(const sm_task *task) {
    return sm_value_or(task->backend.backprojector, task->matrix->scan->setup.counts.model);
}

/* The subset of one lane of a stored row, or -1 if the lane is idle. */
static inline int32_t sm_lane_subset(const sm_task *task, int64_t row, int lane) {
    int64_t target = sm_fold_target(&task->matrix->fold, row, lane, 0);
    if (target < 0 || task->subsets == 1)
        return target < 0 ? -1 : 0;
    return task->subset_of_view[sm_bin_of(&task->matrix->shape, (int32_t)target).view];
}

/* Lists of numbers: list i is members[starts[i]] up to members[starts[i + 1]]. */
typedef struct {
    int64_t *starts;
    int32_t *members;
} sm_lists;

/* Gathers the lower halves of `pairs` into the lists that their upper halves name, in order. */
bool sm_gather_lists(sm_context *context, sm_pool *pool, const uint64_t *pairs, int64_t count,
                     int lists, sm_lists *out);

static inline int sm_view_of_row(const sm_shape *shape, int64_t row) {
    return sm_bin_of(shape, row % sm_rows(shape)).view;
}

/* From each view's subset to each row's, and back. The second is NULL, with no error, if some view
 * lies in several subsets. */
int32_t *sm_subsets_of_rows(sm_context *context, sm_pool *pool, const sm_shape *shape,
                            const int32_t *subset_of_view);
int32_t *sm_subsets_of_views(sm_context *context, sm_pool *pool, const sm_shape *shape,
                             const int32_t *subset_of_row);

/* This rank's views in each subset. */
bool sm_list_views(sm_context *context, sm_pool *pool, const sm_task *task, sm_lists *out);

/* Whether each block is this rank's. Ranks get equal weights within each subset. */
bool *sm_deal_blocks(sm_context *context, sm_pool *pool, const sm_task *task);

/* `inner`, for a time: closing the result gives up the vectors, and leaves the weights loaded. */
sm_operator *sm_borrow_operator(sm_operator *inner);

/* Each of these takes over `inner`, and closes it if it fails. */

/* `inner`, which calls `then` once it has closed; or at once, if the result is NULL. */
sm_operator *sm_after_closing(sm_operator *inner, void (*then)(void *user), void *user);
/* A diag(c): each column times `mask`, which may be NULL, and over its sum if `normalizes`. */
sm_operator *sm_scale_columns(sm_operator *inner, const sm_task *task, const float *mask,
                              bool normalizes);
/* diag(r) A. `factors` has one for each row of a slice, time bins included, and is copied. */
sm_operator *sm_scale_rows(sm_operator *inner, const sm_task *task, const float *factors);
/* A diag(c) times `common`. `factors` has one for each column of a slice, or is NULL for ones. */
sm_operator *sm_weigh_columns(sm_operator *inner, const sm_task *task, const float *factors,
                              float common);
/* A G: the matrix's blur of the image. */
sm_operator *sm_blur_columns(sm_operator *inner, const sm_matrix *matrix);
/* Adds up the ranks' shares of each pass. */
sm_operator *sm_sum_over_ranks(sm_operator *inner);

static inline void sm_operator_close(sm_operator *self) {
    if (self)
        self->close(self);
}

/* How far stored and on-the-fly results may part, relative to their size. */
static inline double sm_check_tolerance(const sm_matrix *matrix) {
    return matrix->is_rounded ? 1e-3 : 1e-4;
}

/* A task for whole passes on this rank alone. */
static inline sm_task sm_plain_task(const sm_matrix *matrix, sm_backend_settings backend,
                                    int slices) {
    return (sm_task){.matrix = matrix,
                     .backend = backend,
                     .slices = slices,
                     .subsets = 1,
                     .vectors = sm_fewest_vectors(),
                     .ranks = 1};
}

#endif
