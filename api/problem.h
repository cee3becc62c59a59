/* All that a reconstruction is given, read, checked and fitted to the matrix, on the host. */
#ifndef SYSMAT_API_PROBLEM_H
#define SYSMAT_API_PROBLEM_H

#include "solvers/iterative/solver.h"
#include "sysmat/matrix/fit.h"

enum { SM_MOST_INPUTS = 16 };

typedef struct {
    sm_pool pool;
    sm_context *context;
    const sm_options *options;
    const sm_method *method; /* NULL if there is nothing to solve */
    sm_matrix matrix; /* the caller's, with any shape that the data have taught; owns nothing */
    int slices;
    bool is_stack;
    /* [slice][row], or NULL. Bins that are left out are NaN in `data`. */
    float *data, *factor, *additive;
    /* [slice][column], or NULL. */
    const float *mask, *reference, *regions, *sensitivity;
    sm_events *events;
    sm_array *inputs[SM_MOST_INPUTS];
    int input_count;
} sm_problem;

/* Begins a problem of one slice, with no data yet. */
void sm_problem_init(sm_problem *self, sm_context *context, const sm_matrix *matrix,
                     const sm_options *options);
void sm_problem_free(sm_problem *self);

/* Takes the data, with --white and --dark applied. */
bool sm_problem_take_data(sm_problem *self, const sm_array *data);
/* Reads the options of SM_FOR_CORRECTIONS into `factor` and `additive`. */
bool sm_problem_take_corrections(sm_problem *self);
/* Both of those, or the events if `data` is NULL, and then all that the solver's options name. */
bool sm_problem_take_all(sm_problem *self, const sm_array *data);

/* The image that an option gives, for each slice; NULL if it gives none. */
float *sm_problem_image(sm_problem *self, const char *option);

/* The start image for `slices` slices from `first` on, whose sensitivity is given. */
float *sm_problem_start(sm_problem *self, int first, int slices, const float *sensitivity);

#endif
