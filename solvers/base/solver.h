/* What a method works with. It sees an operator and vectors, and never storage or a device.
 *
 * In the comments, A_k and y_k are subset k's rows and data, s_k = A_k' 1 and s is their sum. Any
 * corrections are part of A x. */
#ifndef SYSMAT_SOLVER_H
#define SYSMAT_SOLVER_H

#include "solvers/base/settings.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/operator/operator.h"

typedef struct sm_solver sm_solver;

/* In the order of the --filter choices. */
enum { SM_RAMP_FILTER, SM_SHEPP_LOGAN_FILTER, SM_HANN_FILTER };

/* What an analytic method works with. */
typedef struct {
    sm_context *context;
    const sm_matrix *matrix;
    sm_vector_ops *vector_ops;
    const sm_kernels *kernels;
    int filter;
    bool is_start; /* of another method */
    int slices;
    const float *data; /* [slice][row]; bins that are NaN are filled in from their neighbours */
    float *image;      /* [slice][column], which starts as zeros */
} sm_direct;

typedef struct {
    const char *name;
    bool is_em;             /* takes counts: negative data as 0, and no negative weights */
    bool is_multiplicative; /* a pixel that is 0 stays 0 */
    bool has_subsets;
    const char *one_subset_is; /* the method that it then equals; or NULL */
    int priors;                /* a bit for each that it takes */
    /* Its subsets and its prior's strength are auto unless given, and it needs no s_k. */
    bool chooses;
    double subsets_per_root; /* auto gives it so many times the root of the views; or 0 */
    bool has_weights;
    bool stays_on_host;
    bool couples_slices; /* its step sizes are shared by a whole stack */
    const char *start;   /* the default of --start */
    /* Refuses settings that it cannot keep. May be NULL. */
    bool (*check)(sm_context *context, const sm_method_settings *settings);
    /* Runs once, with x at the start image. May be NULL. */
    void (*begin)(sm_solver *self);
    /* One pass over all subsets. NULL for a direct method, which has the next instead. */
    void (*iterate)(sm_solver *self);
    bool (*reconstruct)(const sm_direct *job);
} sm_method;

enum { SM_EVERY_PRIOR = 1 << SM_QUADRATIC | 1 << SM_RELATIVE_DIFFERENCE | 1 << SM_HUBER };

/* beta R, with all settled. */
typedef struct {
    bool is_settled;
    int prior;
    double beta, alpha; /* the second as in stencil.h */
} sm_penalty;

enum { SM_SOLVER_SCALARS = 4 };

struct sm_solver {
    sm_pool pool;
    sm_context *context;
    const sm_method_settings *settings;
    const sm_method *method;
    sm_operator *op;
    sm_vector_ops *vector_ops;
    int size[3], views, subsets;
    int iteration; /* how many are done */

    sm_penalty penalty;

    sm_vector data, factor, additive,
        weights; /* all but the first may be absent; all are in list mode */
    sm_vector x;
    sm_vector level; /* for a method that chooses: the flat image that fits the data's sum */
    sm_vector *sensitivity, total_sensitivity; /* s_k and s */
    sm_vector back;                            /* for any method to overwrite */
    sm_vector work[4], work_data;              /* likewise, if `begin` creates them */
    double *sums;                              /* where an iteration adds up its passes; or NULL */

    /* With x, what a checkpoint must hold. */
    sm_vector *state, state_data;
    int state_count;
    double scalars[SM_SOLVER_SCALARS];
};

/* Finds the sensitivities, once the fields up to `weights` are set. Where s does not come from the
 * operator, as in list mode, `sensitivity` is s on the host; otherwise NULL. */
void sm_solver_prepare(sm_solver *self, const float *sensitivity);
/* Sets x, and begins the method. */
void sm_solver_start(sm_solver *self, const float *image);
void sm_solver_iterate(sm_solver *self);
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

/* Clamps x to --min and --max, or to `floor` if no --min is given. */
void sm_apply_bounds(sm_solver *self, float floor);
/* L for this iteration. */
float sm_relaxation(const sm_solver *self);

/* Puts R's gradient and curvature at x in the first two work vectors. */
void sm_find_slope(sm_solver *self);

#endif
