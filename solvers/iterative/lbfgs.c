/* With g the gradient, and F the mask of the pixels that no bound holds, the direction is
 *     z = F H F g,
 * where H is L-BFGS's matrix, made of scale F M F and the remembered pairs of a step s and its
 * change of the gradient v. Held pixels take the plain step. The trial is x - z, kept within the
 * bounds.
 *
 * The usual two loops would read the image for each pair in turn. Here they run on the inner
 * products alone: a record's products[i][j] is s_i' v_j, for j <= i. */
#include "solvers/iterative/lbfgs.h"

#include "solvers/base/penalty.h"
#include "solvers/iterative/stiffness.h"

#include <float.h>
#include <string.h>

/* The bounds may leave a trial with too little of its descent. It is then shortened so many times,
 * and after that the plain step is taken, which always descends. */
enum { SHORTENINGS = 2 };
#define LEAST_DESCENT 0.1
#define WIDEST_SCALE 1e3
#define DOUBT_DECAY 0.9
/* A greater estimate claims too little to need confirming. */
#define WORTH_CONFIRMING 0.1
/* A prior matrix that is so much stiffer than the data has its gradient smoothed so many times. */
#define VERY_STIFF 1e3
enum { SMOOTHINGS = 16 };
#define SHARP_CORNER 1e-3
#define SLOWNESS_AT_A_CORNER 3

bool sm_lbfgs_begin(sm_solver *self, sm_lbfgs *lbfgs, int further) {
    sm_keep_state(self, SM_LBFGS_STATE + further);
    self->work[0] = sm_image_vector(self);
    self->work[1] = sm_image_vector(self);
    lbfgs->trial = sm_image_vector(self);
    if (self->prior_matrix.rows > 0)
        lbfgs->free_gradient = sm_image_vector(self);
    sm_pyramid_level *finest = lbfgs->preconditioner.levels;
    lbfgs->preconditioner.count = 1;
    memcpy(finest->size, self->size, sizeof finest->size);
    finest->image = self->work[0];
    finest->of_prior = self->work[1];
    finest->of_data = sm_image_vector(self);
    lbfgs->lines = sm_new(self->context, &self->pool, self->slices, sm_search_line);
    lbfgs->energies = sm_new(self->context, &self->pool, self->slices, double);
    self->records = sm_new(self->context, &self->pool, self->slices, sm_slice_record);
    return sm_ranks_agree(self->context);
}

void sm_lbfgs_restart(sm_solver *self, double reach) {
    for (int slice = 0; slice < self->slices; slice++) {
        self->records[slice] = (sm_slice_record){.reach = reach, .scale = 1};
        sm_begin_approach(&self->records[slice].approach);
    }
    for (int i = SM_LBFGS_GRADIENT; i < SM_LBFGS_STATE; i++)
        sm_set(self, self->state[i], SM_FILL, .alpha = 0);
}

static bool has_stopped(const sm_solver *self, int slice) {
    return self->records[slice].approach.distance < self->tolerance;
}

/* The oldest takes the first place, where it is about to be overwritten. */
static void rotate(sm_vector *vectors) {
    sm_vector oldest = vectors[SM_PAIRS - 1];
    memmove(vectors + 1, vectors, (SM_PAIRS - 1) * sizeof *vectors);
    vectors[0] = oldest;
}

/* Runs an operation on the `count` vectors that it has, and then a vector of each pair. */
static void fuse_with_pairs(sm_solver *self, sm_fusion fusion, int count, int first_of_state) {
    memcpy(fusion.vectors + count, self->state + first_of_state, SM_PAIRS * sizeof(sm_vector));
    sm_run_fused(self, fusion, sm_sums_of(fusion.all.operation) > 0);
}

static sm_coefficients coefficients_for(const sm_solver *self, const sm_lbfgs *lbfgs,
                                        int operation) {
    return (sm_coefficients){.operation = operation,
                             .beta = (float)(self->penalty.beta * self->weight_unit),
                             .data_share = lbfgs->plain_share,
                             .prior_share = lbfgs->preconditioner.levels[0].prior_share,
                             .margin = lbfgs->margin,
                             .least_share = lbfgs->least_share};
}

/* A pair that shows no curvature, as after a step of no length, is left out. */
static double over_curvature(const sm_slice_record *record, int pair, double value) {
    double curvature = record->products[pair][pair];
    return curvature > 0 && isfinite(value / curvature) ? value / curvature : 0;
}

static void run_first_loop(sm_slice_record *record, sm_search_line *line, const double *sums) {
    for (int i = SM_PAIRS - 1; i >= 0; i--) {
        for (int j = i; j > 0; j--)
            record->products[i][j] = record->products[i - 1][j - 1];
        record->products[i][0] = sums[SM_STEPS_BY_CHANGE + i];
    }
    for (int i = 0; i < SM_PAIRS; i++) {
        double product = sums[SM_STEPS_BY_GRADIENT + i];
        for (int j = 0; j < i; j++)
            product -= line->first_loop[j] * record->products[i][j];
        line->first_loop[i] = over_curvature(record, i, product);
    }
    line->plain_size = sqrt(sums[SM_PLAIN_SQUARES]);
}

/* `sums` are the changes' products with the filtered vector. Sets the steps' shares in z. */
static void run_second_loop(const sm_slice_record *record, const sm_search_line *line,
                            const double *sums, float *shares) {
    for (int i = SM_PAIRS - 1; i >= 0; i--) {
        double product = record->scale * sums[i];
        for (int j = i + 1; j < SM_PAIRS; j++)
            product += shares[j] * record->products[j][i];
        shares[i] = (float)(line->first_loop[i] - over_curvature(record, i, product));
    }
}

/* Finds the gradient at x, and completes the newest pair. It leaves F in the trial. */
static void renew_gradient(sm_solver *self, sm_lbfgs *lbfgs) {
    sm_preconditioner *m = &lbfgs->preconditioner;
    sm_pyramid_level *finest = m->levels;
    sm_vector *state = self->state;
    sm_find_prior_slope(self, self->x, finest->image, finest->of_prior);
    /* The prior's bound allows for neighbours that move the other way, which doubles it. */
    bool has_neighbours = self->penalty.prior != SM_TIKHONOV || self->prior_matrix.rows > 0;
    finest->prior_share =
        (float)(self->penalty.beta * self->weight_unit / (has_neighbours ? 2 : 1));
    sm_renew_levels(self, m);

    rotate(state + SM_LBFGS_CHANGES);
    sm_fusion renew = {.all = coefficients_for(self, lbfgs, SM_RENEW_GRADIENT),
                       .vectors = {self->x, state[SM_LBFGS_PULL], finest->of_data, finest->of_prior,
                                   finest->image, state[SM_LBFGS_GRADIENT], lbfgs->trial,
                                   state[SM_LBFGS_CHANGES]}};
    fuse_with_pairs(self, renew, 8, SM_LBFGS_STEPS);
    for (int slice = 0; slice < self->slices; slice++)
        run_first_loop(&self->records[slice], &lbfgs->lines[slice], self->slice_sums[slice]);

    if (lbfgs->free_gradient.memory)
        sm_set(self, lbfgs->free_gradient, SM_PRODUCT, .a = state[SM_LBFGS_GRADIENT],
               .b = lbfgs->trial);

    /* scale = s' v / (F v)' M (F v), for the newest pair */
    sm_find_energies(self, m, lbfgs->energies);
    for (int slice = 0; slice < self->slices; slice++) {
        sm_slice_record *record = &self->records[slice];
        double scale = record->products[0][0] / lbfgs->energies[slice];
        if (scale > 0 && isfinite(scale))
            record->scale = sm_clamp(scale, 1 / WIDEST_SCALE, WIDEST_SCALE);
    }
}

/* Leaves z as the filtered image and each slice's coefficients. */
static void find_direction(sm_solver *self, sm_lbfgs *lbfgs) {
    sm_vector filtered = lbfgs->preconditioner.levels[0].image, is_free = lbfgs->trial;
    for (int slice = 0; slice < self->slices; slice++)
        for (int i = 0; i < SM_PAIRS; i++)
            self->each[slice].pairs[i] = (float)lbfgs->lines[slice].first_loop[i];
    sm_send_coefficients(self);
    sm_fusion take_off = {.all = sm_operation(SM_TAKE_OFF_CHANGES),
                          .vectors = {filtered, self->state[SM_LBFGS_GRADIENT], is_free}};
    fuse_with_pairs(self, take_off, 3, SM_LBFGS_CHANGES);
    sm_precondition(self, &lbfgs->preconditioner);
    sm_fusion multiply = {.all = sm_operation(SM_MULTIPLY_CHANGES), .vectors = {filtered, is_free}};
    fuse_with_pairs(self, multiply, 2, SM_LBFGS_CHANGES);
    for (int slice = 0; slice < self->slices; slice++) {
        const sm_slice_record *record = &self->records[slice];
        sm_slice_coefficients *own = &self->each[slice];
        run_second_loop(record, &lbfgs->lines[slice], self->slice_sums[slice], own->pairs);
        own->scale = (float)record->scale;
        own->length = has_stopped(self, slice) ? 0 : (float)record->reach;
    }
}

/* Returns whether the slice's trial will do. If not, it changes the coefficients for another. */
static bool judge_trial(sm_solver *self, sm_search_line *line, int slice, int attempt) {
    sm_slice_coefficients *own = &self->each[slice];
    const double *sums = self->slice_sums[slice];
    line->slope = sums[SM_TRIAL_SLOPE];
    line->longest = sums[SM_BEYOND_BOUNDS] > 0 ? 1 : 2;
    bool descends = line->slope < -LEAST_DESCENT * fabs(sums[SM_UNBOUNDED_SLOPE]);
    if (descends || own->length == 0 || own->scale == 0)
        return true;
    if (attempt < SHORTENINGS) {
        own->length /= 4;
    } else {
        own->length = (float)self->records[slice].reach;
        own->scale = 0;
    }
    return false;
}

void sm_lbfgs_propose(sm_solver *self, sm_lbfgs *lbfgs) {
    const sm_pyramid_level *finest = lbfgs->preconditioner.levels;
    renew_gradient(self, lbfgs);
    find_direction(self, lbfgs);
    sm_fusion propose = {.all = coefficients_for(self, lbfgs, SM_PROPOSE),
                         .vectors = {lbfgs->trial, self->x, self->state[SM_LBFGS_GRADIENT],
                                     finest->image, finest->of_data, finest->of_prior}};
    bool will_do = false;
    for (int attempt = 0; !will_do; attempt++) {
        sm_send_coefficients(self);
        fuse_with_pairs(self, propose, 6, SM_LBFGS_STEPS);
        will_do = true;
        for (int slice = 0; slice < self->slices; slice++)
            will_do &= judge_trial(self, &lbfgs->lines[slice], slice, attempt);
    }
}

void sm_lbfgs_measure(sm_solver *self, sm_lbfgs *lbfgs) {
    sm_fuse_summing(self, sm_operation(SM_MEASURE_LINE), self->x, lbfgs->trial,
                    self->state[SM_LBFGS_PULL], self->back);
    for (int slice = 0; slice < self->slices; slice++) {
        sm_search_line *line = &lbfgs->lines[slice];
        const double *sums = self->slice_sums[slice];
        line->data_slope = sums[SM_LINE_SLOPE];
        line->data_curvature = sums[SM_LINE_CURVATURE];
        line->step_size = sqrt(sums[SM_LINE_SQUARES]);
        line->image_size = sqrt(sums[SM_IMAGE_SQUARES]);
        line->length = 0;
    }
}

static void send_lengths(sm_solver *self, const sm_lbfgs *lbfgs) {
    for (int slice = 0; slice < self->slices; slice++)
        self->each[slice].length = (float)lbfgs->lines[slice].length;
    sm_send_coefficients(self);
}

void sm_lbfgs_follow_prior(sm_solver *self, const sm_lbfgs *lbfgs) {
    send_lengths(self, lbfgs);
    sm_follow_prior(self, self->x, lbfgs->trial);
}

/* An image of zeros has no size of its own, so a first step from it is of length 1. */
static double over_size(const sm_search_line *line, double length) {
    return length == 0 ? 0 : length / fmax(line->image_size, length);
}

/* A corner that is tiny beside the image's values shortens the steps long before the optimum. */
static double slowness(const sm_solver *self, const sm_search_line *line) {
    double typical = line->image_size / sqrt((double)self->x.length / self->slices);
    bool is_sharp =
        sm_has_corner(self->penalty.prior) && self->penalty.delta < SHARP_CORNER * typical;
    return is_sharp ? SLOWNESS_AT_A_CORNER : 1;
}

static bool needs_confirming(const sm_solver *self, const sm_lbfgs *lbfgs, int slice) {
    return lbfgs->lines[slice].has_stepped &&
           self->records[slice].approach.distance < WORTH_CONFIRMING;
}

/* Of the last SM_MEASURE_SOFT. */
static double stiffness_of_prior(const sm_solver *self, const sm_lbfgs *lbfgs, int slice) {
    const double *sums = self->slice_sums[slice];
    return sums[SM_SOFT_PRIOR] / (lbfgs->preconditioner.levels[0].data_share * sums[SM_SOFT_DATA]);
}

/* Even at the optimum, a very stiff prior turns the rounding of x into a large gradient. That lies
 * in the prior's stiffest patterns, where it stands for no distance. Steps of Jacobi's method take
 * those out, and leave the soft patterns as they are. */
static void smooth_gradient(sm_solver *self, const sm_lbfgs *lbfgs) {
    const sm_pyramid_level *finest = lbfgs->preconditioner.levels;
    for (int i = 0; i < SMOOTHINGS; i++) {
        sm_set(self, lbfgs->trial, SM_FILL, .alpha = 0);
        sm_set(self, lbfgs->trial, SM_PLUS_RATIO, .a = lbfgs->free_gradient,
               .b = self->prior_matrix.curvature, .alpha = 1);
        sm_find_prior_slope(self, lbfgs->trial, finest->image, finest->of_prior);
        sm_set(self, lbfgs->free_gradient, SM_AXPY, .a = finest->image, .alpha = -1);
    }
}

static void measure_soft(sm_solver *self, const sm_lbfgs *lbfgs, sm_vector gradient) {
    const sm_pyramid_level *finest = lbfgs->preconditioner.levels;
    sm_fuse_summing(self, coefficients_for(self, lbfgs, SM_MEASURE_SOFT), self->x, gradient,
                    finest->of_data, finest->of_prior);
}

/* The gradient is that from before the step. */
static void confirm_distances(sm_solver *self, const sm_lbfgs *lbfgs) {
    const sm_preconditioner *m = &lbfgs->preconditioner;
    bool is_needed = false;
    for (int slice = 0; slice < self->slices; slice++) {
        is_needed |= needs_confirming(self, lbfgs, slice);
        self->each[slice].scale = m->ranges ? (float)m->ranges[slice].soft : FLT_MAX;
    }
    if (!is_needed)
        return;
    sm_send_coefficients(self);
    measure_soft(self, lbfgs, self->state[SM_LBFGS_GRADIENT]);
    bool is_very_stiff = lbfgs->free_gradient.memory;
    for (int slice = 0; slice < self->slices; slice++)
        if (needs_confirming(self, lbfgs, slice) && self->slice_sums[slice][SM_SOFT_DATA] > 0)
            is_very_stiff &= stiffness_of_prior(self, lbfgs, slice) > VERY_STIFF;
    if (is_very_stiff) {
        smooth_gradient(self, lbfgs);
        measure_soft(self, lbfgs, lbfgs->free_gradient);
    }
    double share = m->levels[0].data_share;
    for (int slice = 0; slice < self->slices; slice++) {
        const double *sums = self->slice_sums[slice];
        if (!needs_confirming(self, lbfgs, slice) || sums[SM_SOFT_DATA] == 0)
            continue;
        sm_curvature_range range = {.soft = 1, .greatest = 1, .growth = 1};
        if (m->ranges)
            range = m->ranges[slice];
        sm_stiffness stiffness = {.of_data = range.greatest / range.soft,
                                  .of_prior = stiffness_of_prior(self, lbfgs, slice),
                                  .step = sqrt(sums[SM_SOFT_STEPS] / sums[SM_SOFT_IMAGE]) / share,
                                  .growth = fmax(range.growth / share, 1),
                                  .levels = m->count};
        sm_confirm_distance(self, stiffness, &self->records[slice].approach);
    }
}

void sm_lbfgs_advance(sm_solver *self, const sm_lbfgs *lbfgs) {
    sm_vector *state = self->state;
    send_lengths(self, lbfgs);
    rotate(state + SM_LBFGS_STEPS);
    sm_fuse(self, sm_operation(SM_ADVANCE), self->x, state[SM_LBFGS_PULL], state[SM_LBFGS_STEPS],
            lbfgs->trial, self->back);
    for (int slice = 0; slice < self->slices; slice++) {
        sm_search_line *line = &lbfgs->lines[slice];
        line->has_stepped = !has_stopped(self, slice);
        if (!line->has_stepped)
            continue;
        /* A trial that was turned down still shows that there is a way to go. */
        double moved = (line->length > 0 ? line->length : 1) * line->step_size;
        sm_slice_record *record = &self->records[slice];
        record->doubt *= DOUBT_DECAY;
        sm_note_step(&record->approach, slowness(self, line) * over_size(line, moved),
                     fmax(over_size(line, line->plain_size), record->doubt));
    }
    confirm_distances(self, lbfgs);
}
