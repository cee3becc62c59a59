/* All that a job will do, settled before any of it is done: the matrix, the inputs and their
 * preparation, the method, the back end, the parts and their memory. Making a plan gives the
 * refusals and warnings that need no solving. After that it does not change. */
#ifndef SYSMAT_RECON_PLAN_PLAN_H
#define SYSMAT_RECON_PLAN_PLAN_H

#include "recon/input/inputs.h"
#include "recon/plan/event_lines.h"
#include "recon/plan/presentation.h"
#include "solvers/base/solver.h"
#include "sysmat/base/json.h"
#include "sysmat/cpu/scatter/simulation.h"

/* What the caller hands over beside the options. Any of it may be left out. */
typedef struct {
    const sm_matrix *matrix; /* in place of --matrix */
    const sm_array *data;    /* in place of --data */
    const char *output;      /* the file for the image; without it, the image is returned */
    const sm_backend_settings *backend; /* in place of the options' */
    cJSON **report;                     /* gets a report, which the caller deletes */

    sysmat_iterate_callback *callback;
    void *user;
    bool callback_needs_whole;    /* it is owed the whole image, so a job has one part if it can */
    bool callback_shows_progress; /* and nothing else, so a job of several parts leaves it out */
    bool only_prepares;           /* the plan ends with the inputs, and nothing will be solved */
    bool is_quiet;                /* as with --quiet */
} sm_job;

typedef enum {
    SM_START_AT_VALUE,
    SM_START_AT_MEAN,
    SM_START_AT_FBP,
    SM_START_AT_IMAGE
} sm_start_kind;

typedef struct {
    sm_start_kind kind;
    double value;
    bool is_given; /* by the user, and not by the method */
} sm_start;

/* Rules that end the iterations early. Each is NaN unless it is given. */
typedef struct {
    double change, residual, error;
} sm_stop_rules;

/* Slabs of equal thickness, but for the last. */
typedef struct {
    int64_t count, thickness;
    int64_t margin; /* planes that are solved beyond each end of a slab, for the post-filter */
    bool is_whole;  /* the one part solves for all of a volume, whichever planes are wanted */
    bool are_dealt; /* to the ranks, each of which solves its own alone */
    double bytes;   /* of memory for one, beside any weights */
} sm_parts;

typedef struct {
    sm_pool pool;
    sm_job job;
    /* What the user said, with a recipe's [solve]. A run looks at it only to name idle flags, to
     * protect inputs, and to print the job. */
    sm_options *options;

    /* ---- The model ---- */
    sm_matrix matrix;      /* with any shape that the data have taught, and a SPECT map; a copy */
    sm_matrix *own_matrix; /* that it is a copy of, unless that is the job's */
    sm_backend_settings backend;

    /* ---- The inputs ---- */
    sm_inputs inputs;
    sm_events *events;           /* in place of the data; or NULL */
    sm_number_field tof_fwhm;    /* of the events, as the flag gives it */
    sm_acquisition acquisition;  /* as the file of the data or the events states it */
    sm_event_lines *event_lines; /* with events; the one thing here that a run fills in */

    /* ---- What the image's values mean ---- */
    sm_value_meaning meaning;
    /* [frame], or one for all: the duration, over the decay factor and the calibration. NULL if the
     * image keeps the scale of the data. */
    const double *counts_per_unit;
    /* [frame][view] in SPECT, where each view has its own time: its counts for each unit of the
     * image, over the frame's mean of those. NULL if there is no need. */
    const double *view_weights;

    bool is_scan; /* it has the defaults of a run with no --matrix */
    bool estimates_randoms, has_circle_mask;
    bool simulates_scatter; /* of a PET scan, within this window: */
    sm_energy_window energy_window;

    /* ---- The method ---- */
    const sm_method *method;
    sm_integer_field algorithm;
    sm_method_settings settings;
    sm_sparse prior_matrix; /* in `pool`; with no lists if there is none */
    int directions, subsets;
    int iterations; /* at most */
    bool has_prior, has_auto_subsets;
    bool has_default_auto_subsets; /* as a run with no --matrix does */
    const int32_t *subset_of_view; /* NULL in list mode */
    const int32_t *subset_of_row;  /* in place of that, where views do not decide; or NULL */
    sm_csr host_rows;              /* the whole matrix, in `pool`, if the method needs it */
    sm_vector_counts vectors;      /* that its solver holds */
    sm_interval evidence;          /* the slices of a stack that set the prior for all */
    sm_start start;
    double tolerance; /* a run ends this near the optimum; or 0 */
    sm_stop_rules stop;
    double post_filter; /* its FWHM, or 0 */

    sm_parts parts;

    /* ---- What watches the run, and what it leaves. Each path may be NULL. ---- */
    int save_every; /* or 0 */
    bool checks, has_report;
    bool watches_fit; /* the callback gets each iteration's objective */
    const char *report_path, *checkpoint_path, *resume_path, *recipe_path, *sensitivity_path;
    const char *scatter_path;
    double checkpoint_seconds;

    sm_presentation presentation;
} sm_plan;

/* `options` and all of the job must outlive the plan. Collective. */
const sm_plan *sm_make_plan(sm_context *context, const sm_options *options, sm_job job);
void sm_free_plan(const sm_plan *plan);

/* Warns of each option that nothing has used so far. */
void sm_warn_of_idle_flags(sm_context *context, const sm_plan *plan);

static inline const sm_stack *sm_stack_of(const sm_plan *plan) {
    return &plan->inputs.stack;
}

static inline bool sm_has_stop_rule(const sm_plan *plan) {
    return !isnan(plan->stop.change) || !isnan(plan->stop.residual) || !isnan(plan->stop.error);
}

#endif
