/* All that a reconstruction is given, read, checked and fitted to the matrix, on the host. */
#ifndef SYSMAT_RECON_PROBLEM_PROBLEM_H
#define SYSMAT_RECON_PROBLEM_PROBLEM_H

#include "recon/options/options.h"
#include "solvers/base/solver.h"
#include "sysmat/matrix/fit.h"

/* An operator that one slab leaves to the next, with its weights. */
typedef struct {
    const sm_matrix *matrix; /* that outlives the slabs */
    sm_operator *op;         /* or NULL */
} sm_cached_operator;

/* What is said of a whole job, added up over its slabs. */
typedef struct {
    int64_t bins, left_out, negative;
    double energy, sums[SM_SUMS];
    double first_misfit, last_misfit; /* as in sm_history */
    double count_noise, most_noise;   /* what noise alone would leave of the misfit */
} sm_tally;

typedef struct {
    sm_pool pool;
    sm_context *context;
    const sm_options *options;
    sm_method_settings settings;
    const sm_method *method; /* NULL if there is nothing to solve */
    sm_matrix matrix; /* the caller's, with any shape that the data have taught; owns nothing */
    int slices;
    bool is_stack;
    int64_t stored_shape[SM_MOST_AXES]; /* of the data, before --axes */
    /* [slice][row], or NULL. Bins that are left out are NaN in `data`. */
    float *data, *factor, *additive, *weights;
    /* [slice][column], or NULL. */
    const float *mask, *reference, *regions, *sensitivity;
    const float *efficiencies;      /* [crystal], or NULL */
    sm_events *event_file, *events; /* as they are read, and as they are used */
    uint64_t events_digest;         /* of every event, in order */

    sm_tally tally;             /* starts as that of the slabs before */
    sm_penalty penalty;         /* likewise */
    sm_cached_operator *cached; /* NULL unless the job has several slabs */
    bool has_sequel;            /* another slab follows, so nothing is said of the whole yet */
} sm_problem;

/* Begins a problem of one slice, with no data yet. */
void sm_problem_init(sm_problem *self, sm_context *context, const sm_matrix *matrix,
                     const sm_options *options);
void sm_problem_free(sm_problem *self);

/* The array that an option gives for each slice, as data or as an image: one slice or one number is
 * repeated. NULL if it gives none. With `per`, it is a mu-map, and may lie on another grid. */
float *sm_problem_spread(sm_problem *self, const char *option, bool is_data, sm_per_length *per);
float *sm_problem_image(sm_problem *self, const char *option);

/* Settles --subsets auto, for data of so many events, or 0 for views. Returns the count. */
int sm_problem_subsets(sm_problem *self, int64_t events);

#endif
