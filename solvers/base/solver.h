/* What a method works with. It sees an operator and vectors, and never storage or a device.
 *
 * In the comments, A_k and y_k are subset k's rows and data, s_k = A_k' 1 and s is their sum. Any
 * corrections are part of A x. */
#ifndef SYSMAT_SOLVER_H
#define SYSMAT_SOLVER_H

#include "solvers/base/approach.h"
#include "solvers/base/settings.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/matrix/unfold.h"
#include "sysmat/operator/operator.h"

typedef struct sm_solver sm_solver;

/* In the order of the --filter choices. */
enum { SM_RAMP_FILTER, SM_SHEPP_LOGAN_FILTER, SM_HANN_FILTER };

/* What an analytic method keeps from one slab of a stack to the next. Starts as {0}. */
typedef struct {
    sm_pool pool;
    void *plan;
} sm_direct_cache;

/* What an analytic method works with. */
typedef struct {
    sm_context *context;
    const sm_matrix *matrix;
    sm_vector_ops *vector_ops;
    const sm_kernels *kernels;
    double cutoff; /* of the filter, as a share of the Nyquist frequency; 0 for none */
    int filter;
    bool is_start; /* of another method */
    int slices;
    const float *data; /* [slice][row]; bins that are NaN are filled in from their neighbours */
    float *image;      /* [slice][column], which starts as zeros */
    sm_direct_cache *cache; /* or NULL */
} sm_direct;

typedef struct {
    const char *name;
    bool is_em;             /* takes counts: negative data as 0, and no negative weights */
    bool is_multiplicative; /* a pixel that is 0 stays 0 */
    bool has_subsets;
    const char *one_subset_is; /* the method that it then equals; or NULL */
    int priors;                /* a bit for each that it takes */
    int usual_prior;           /* that it takes where it is to find the prior's strength */
    bool needs_beta;           /* it has a prior, and finds its strength only when told to */
    bool takes_prior_matrix;
    /* Its prior's strength is auto unless given. Its objective never gets worse, so it needs no
     * count of iterations. It needs no s_k. */
    bool chooses;
    int images;              /* that it needs, beside one for each subset; 0 for only a few */
    bool ignores_subsets;    /* it has none, but accepts the flag */
    double subsets_per_root; /* auto gives it so many times the root of the views; or 0 */
    bool has_weights;
    bool stays_on_host;
    bool needs_host_rows; /* it takes one row at a time, which no operator does */
    bool couples_slices;  /* its step sizes are shared by a whole stack */
    const char *advice;   /* to give whenever it is chosen; or NULL */
    const char *start;    /* the default of --start */
    /* Refuses settings that it cannot keep. May be NULL. */
    bool (*check)(sm_context *context, const sm_method_settings *settings);
    /* Runs once, with x at the start image. May be NULL. */
    void (*begin)(sm_solver *self);
    /* Forgets what it has learnt, after x or the penalty has changed. NULL if `begin` does that. */
    void (*restart)(sm_solver *self);
    /* One pass over all subsets. NULL for a direct method, which has the next instead. */
    void (*iterate)(sm_solver *self);
    bool (*reconstruct)(const sm_direct *job);
} sm_method;

enum { SM_EVERY_PRIOR = (1 << SM_PRIOR_COUNT) - 1 };

/* beta R, with all settled. {0} is none. */
typedef struct {
    bool is_settled;
    bool is_automatic; /* beta or delta was set by the scale of the data */
    int prior;
    double beta, delta; /* the second is --gamma for the relative difference; see prior.h */
} sm_penalty;

/* Whether a prior turns from quadratic to linear, at --delta. */
static inline bool sm_has_corner(int prior) {
    return prior == SM_HUBER || prior == SM_TOTAL_VARIATION;
}

/* A sparse matrix in a back end's memory, as compressed rows. The first two hold integers. */
typedef struct {
    sm_vector starts, columns, weights;
} sm_compressed_rows;

/* The L of Tikhonov's prior. It has no rows where it is the identity. */
typedef struct {
    int64_t rows;
    sm_compressed_rows matrix, transpose;
    sm_vector curvature;   /* |L|' |L| 1 */
    sm_vector products[2]; /* [slice][row of L] */
} sm_prior_matrix;

/* What a method that chooses keeps of one slice, between iterations. It is all doubles. */
typedef struct {
    sm_approach approach;
    double objective; /* svrg's, but for a constant */
    double reach;     /* the next trial goes so many times as far as the method expects to need */
    double doubt;     /* a distance that may remain whatever the steps show, and fades with each */
    double scale, products[SM_PAIRS][SM_PAIRS]; /* as in lbfgs.c */
} sm_slice_record;

/* The problem in the host's memory, for a method that goes row by row. The arrays are [slice][row],
 * and the mask is [slice][column]. All but the data may be NULL. */
typedef struct {
    sm_csr matrix;
    const float *data, *factor, *additive, *mask;
} sm_host_rows;

enum { SM_SOLVER_SCALARS = 4 };

struct sm_solver {
    sm_pool pool;
    sm_context *context;
    const sm_method_settings *settings;
    const sm_method *method;
    sm_operator *op;
    sm_vector_ops *vector_ops;
    int size[3], slices, subsets;
    int directions;   /* of the views; see sm_count_directions */
    bool is_imported; /* nothing is known of the matrix's geometry */
    bool has_negative_weights;
    const double *evenness; /* [slice]: the geometric mean of `weights` over their mean; or NULL */
    bool shares_rows;       /* each rank holds only some of a slice's bins */
    int64_t bins;           /* in a slice */
    int iteration;          /* how many are done */
    /* A slice stops once it is estimated to be this near its optimum; or 0. */
    double tolerance;

    /* At x, as the report gives it. A method that chooses sets it in an iteration that has `sums`.
     */
    double objective;

    sm_penalty penalty;
    sm_vector guide, over_edge; /* as in prior.h; or absent */
    sm_prior_matrix prior_matrix;
    sm_vector mask; /* of the pixels that may change; without it, those whose s is not 0 */

    /* All but the first may be absent; in list mode, all are. */
    sm_vector data, factor, additive, weights;
    const sm_host_rows *host_rows; /* NULL unless the method needs them */
    double weight_unit; /* a power of 2 that pwls has multiplied the weights and beta by */
    /* For svrg, [slice]: the flat images whose projections sum as the data and the additive term
     * do.
     */
    const double *levels, *backgrounds;
    sm_vector x;
    sm_vector *sensitivity, total_sensitivity; /* s_k and s */
    sm_vector back;                            /* for any method to overwrite */
    sm_vector work[2], work_data;              /* likewise, if `begin` creates them */
    double *sums;                              /* where an iteration adds up its passes; or NULL */
    void *own;                                 /* the method's */

    /* For fused operations, [slice]: see sm_send_coefficients and sm_fuse_summing. */
    sm_slice_coefficients *each;
    sm_vector each_sent;
    double (*slice_sums)[SM_FUSED_SUMS];

    /* With x, what a checkpoint must hold. */
    sm_vector *state, state_data;
    int state_count;
    double scalars[SM_SOLVER_SCALARS];
    sm_slice_record *records; /* [slice]; NULL for a method that cannot tell how near it is */
};

/* Finds the sensitivities, once the fields up to `backgrounds` are set. Where s does not come from
 * the operator, as in list mode, `sensitivity` is s on the host; otherwise NULL. */
void sm_solver_prepare(sm_solver *self, const float *sensitivity);
/* Sets x, and begins the method. */
void sm_solver_start(sm_solver *self, const float *image);
/* Sets x, and has the method forget all else. */
void sm_solver_restart(sm_solver *self, const float *image);
void sm_solver_iterate(sm_solver *self);
/* The estimated distance from the optimum, over the size of the image, of the slice that is
 * furthest. It is infinite where there is no estimate. */
double sm_solver_distance(const sm_solver *self);
/* Adds up the sums of a pass over all data at the present x. */
void sm_solver_measure(sm_solver *self, double *sums);

/* ---- For the methods ---- */

sm_vector sm_image_vector(sm_solver *self);
sm_vector sm_data_vector(sm_solver *self);
/* Creates `count` images that a checkpoint holds. */
void sm_keep_state(sm_solver *self, int count);

/* A pass at x over the solver's data, into `back`. Change its fields for anything else. */
sm_pass sm_data_pass(const sm_solver *self, int rule);

static inline void sm_run(sm_solver *self, int subset, sm_pass pass) {
    self->op->apply(self->op, subset, &pass);
}

#define sm_set(self, out, ...)                                                                     \
    (self)->vector_ops->map((self)->vector_ops, out, (sm_mapping){.map = __VA_ARGS__})

static inline double sm_norm(sm_solver *self, sm_vector vector) {
    return sqrt(self->vector_ops->dot(self->vector_ops, vector, vector));
}

/* An image that is 0 in the pixels that stay 0. */
static inline sm_vector sm_unknowns(const sm_solver *self) {
    return self->mask.memory ? self->mask : self->total_sensitivity;
}

/* Clamps x to --min and --max, or to `floor` if no --min is given. */
void sm_apply_bounds(sm_solver *self, float floor);
/* L for this iteration. */
float sm_relaxation(const sm_solver *self);

/* Has the fused operations that follow use `each` as it now is. */
void sm_send_coefficients(sm_solver *self);
/* One of fused.h's operations. Its sites are the image's pixels unless it gives another size. With
 * `is_summed`, it leaves its sums in `slice_sums`. */
void sm_run_fused(sm_solver *self, sm_fusion fusion, bool is_summed);
#define sm_fuse(self, coefficients, ...)                                                           \
    sm_run_fused(self, (sm_fusion){.all = (coefficients), .vectors = {__VA_ARGS__}}, false)
#define sm_fuse_summing(self, coefficients, ...)                                                   \
    sm_run_fused(self, (sm_fusion){.all = (coefficients), .vectors = {__VA_ARGS__}}, true)

/* The coefficients of an operation that has none. */
static inline sm_coefficients sm_operation(int operation) {
    return (sm_coefficients){.operation = operation};
}

#endif
