/* MAP-EM's objective, by stochastic variance-reduced gradients and then L-BFGS.
 *
 * The first passes go by subsets, which is fast but can go astray. So they work on an image of
 * their own, u, and x takes the running mean of u only where a projection has shown that to be
 * better. The first is a pass of MAP-EM. In the others, with b_k = A_k' (y_k / A_k x) kept from an
 * anchor, the likelihood's gradient at u is taken as the anchor's, corrected by how far one
 * subset's b_k has moved. With z that estimate, D the data's curvature and h the prior's, a step is
 *     g = (g + rho z) / (1 + rho)
 *     u = u - (rho z + (1 - rho) g + beta grad R) / (rho D + beta h),
 * which gains momentum as rho falls from 1. Before the first anchor, s_k stands for b_k.
 *
 * L-BFGS then goes on from x, and takes a trial only if it is better. */
#include "solvers/base/penalty.h"
#include "solvers/iterative/lbfgs.h"
#include "solvers/iterative/likelihood.h"
#include "solvers/iterative/map_em.h"

/* The state after that of L-BFGS, with a KEPT for each group of subsets; and the scalars. */
enum { U = SM_LBFGS_STATE, MEAN, MEAN_SLOPE, ANCHOR_B, ANCHOR_CURVATURE, KEPT };
enum { PASSES, STEPS };

enum { PASSES_BETWEEN_ANCHORS = 4, PASSES_BY_SUBSETS = 12, LEAST_GROUPS = 3 };
/* Priors with a corner are stiff where the image is flat, so a step goes at them several times. */
enum { TURNS_AT_A_CORNER = 3 };
#define GROUPS_PER_ROOT 1.4
#define LEAST_RHO 0.07
/* The prior's curvature allows for neighbours that all move the other way, which not all can. */
#define TIGHTER 0.71

/* Shares of the flat image: the least value of a pixel, and what lets a small one grow, by subsets
 * and in L-BFGS. */
#define FLOOR 1e-6
#define SUBSET_OFFSET 0.15
#define LBFGS_OFFSET 1e-4
/* A line whose pixels have all but vanished would pull without bound. So a pixel keeps this much of
 * itself in a step of each kind. */
#define WARM_UP_SHARE 0.25f
#define SUBSET_SHARE 0.5f
#define LBFGS_SHARE 0.1f
/* The data's curvature for the patterns that matter is so many times s / x, over the image's side.
 */
#define CURVATURE_BY_SIDE 12.0f
#define MARGIN 0.1f
/* Subsets move faster than L-BFGS does at first. So if their last pass still had a way to go, so
 * many times that way may remain, however short L-BFGS's first steps are. */
#define DOUBT 4
#define DOUBT_AT_A_CORNER 16

typedef struct {
    sm_lbfgs lbfgs;
    sm_likelihood_work likelihood;
    int groups; /* into which the subsets are joined, where they are too small for momentum */
} svrg;

static bool share_a_factor(int a, int b) {
    return b ? share_a_factor(b, a % b) : a > 1;
}

/* The group for a turn of a pass, in an order that keeps successive ones far apart. */
static int group_at(int groups, int turn) {
    int stride = (int)lround(0.382 * groups);
    for (int i = 1; share_a_factor(groups, stride); i++)
        stride += i % 2 ? i : -i;
    return (int)((int64_t)turn * stride % groups);
}

/* One pass in an iteration adds to the solver's sums: a check or an anchor, and not a step. */
static void backproject_ratios(sm_solver *self, int group, sm_vector image, sm_vector out,
                               bool is_measured) {
    const svrg *own = self->own;
    sm_pass pass = sm_data_pass(self, SM_RULE_RATIO);
    pass.image = image;
    pass.back = out;
    if (!is_measured)
        pass.sums = NULL;
    sm_run_group(self, own->groups, group, pass);
}

static void send_offsets(sm_solver *self, double of_level, double of_background) {
    for (int slice = 0; slice < self->slices; slice++)
        self->each[slice].offset =
            (float)(of_level * self->levels[slice] + of_background * self->backgrounds[slice]);
    sm_send_coefficients(self);
}

static void keep_positive(sm_solver *self, sm_vector image, sm_vector before, float least_share) {
    sm_coefficients all = {.operation = SM_KEEP_POSITIVE, .least_share = least_share};
    sm_fuse(self, all, image, before, self->total_sensitivity);
}

static void begin(sm_solver *self) {
    int most = (int)(GROUPS_PER_ROOT * sqrt(self->directions) + 2.5);
    int groups = (int)sm_divide_up(self->subsets, sm_divide_up(self->subsets, most));
    svrg *own = self->own = sm_new(self->context, &self->pool, 1, svrg);
    if (!own || !sm_lbfgs_begin(self, &own->lbfgs, KEPT - U + groups))
        return;
    own->groups = groups;
    float share = fminf(CURVATURE_BY_SIDE / (float)SM_MAX(self->size[0], self->size[1]), 1);
    own->lbfgs.preconditioner.levels[0].data_share = own->lbfgs.plain_share = share;
    own->lbfgs.margin = MARGIN;
    own->lbfgs.least_share = LBFGS_SHARE;
    for (int slice = 0; slice < self->slices; slice++) {
        double high = fmax(sm_number_or(self->settings->max, INFINITY), 0);
        double low = fmax(sm_number_or(self->settings->min, 0), FLOOR * self->levels[slice]);
        self->each[slice].high = (float)high;
        self->each[slice].low = (float)fmin(low, high);
    }
    sm_begin_likelihood(self, &own->likelihood);
}

/* Leaves each slice's objective at `image` in the likelihood's costs. */
static void measure(sm_solver *self, sm_vector image) {
    svrg *own = self->own;
    sm_find_likelihood(self, &own->likelihood, image, (sm_vector){0});
    sm_follow_prior(self, image, image);
    for (int slice = 0; slice < self->slices; slice++)
        own->likelihood.costs[slice] += self->penalty.beta * self->slice_sums[slice][SM_ALONG_COST];
}

static void restart(sm_solver *self) {
    svrg *own = self->own;
    sm_vector *state = self->state;
    self->scalars[PASSES] = self->scalars[STEPS] = 0;
    sm_lbfgs_restart(self, 1);
    sm_send_coefficients(self);
    keep_positive(self, self->x, self->x, 0);
    measure(self, self->x);
    for (int slice = 0; slice < self->slices; slice++)
        self->records[slice].objective = own->likelihood.costs[slice];

    sm_set(self, state[MEAN], SM_SCALE, .a = self->x, .alpha = 1);
    sm_set(self, state[ANCHOR_B], SM_SCALE, .a = self->total_sensitivity, .alpha = 1);
    sm_set(self, state[ANCHOR_CURVATURE], SM_FILL, .alpha = 0);
    for (int group = 0; group < own->groups; group++) {
        int members = (self->subsets - group - 1) / own->groups + 1;
        sm_pass ones = {.rule = SM_RULE_ONE,
                        .data = self->data,
                        .factor = self->factor,
                        .back = state[KEPT + group]};
        if (self->data.memory)
            sm_run_group(self, own->groups, group, ones);
        else
            sm_set(self, ones.back, SM_SCALE, .a = self->sensitivity[group],
                   .alpha = (float)members);
    }
}

/* The trial lies on the way from x to the mean of u, and x takes it in each slice where it is
 * better. After a worse one, the next goes less far. */
static void take_if_better(sm_solver *self) {
    const svrg *own = self->own;
    sm_vector trial = own->lbfgs.trial;
    double doubt = sm_has_corner(self->penalty.prior) ? DOUBT_AT_A_CORNER : DOUBT;
    for (int slice = 0; slice < self->slices; slice++)
        self->each[slice].length = (float)self->records[slice].reach;
    sm_send_coefficients(self);
    sm_fuse(self, sm_operation(SM_GO_TOWARDS), trial, self->x, self->state[MEAN]);
    keep_positive(self, trial, trial, 0);
    measure(self, trial);
    sm_fuse_summing(self, sm_operation(SM_MEASURE_LINE), self->x, self->state[MEAN], self->x,
                    self->x);
    for (int slice = 0; slice < self->slices; slice++) {
        sm_slice_record *record = &self->records[slice];
        bool is_better = own->likelihood.costs[slice] < record->objective;
        const double *sums = self->slice_sums[slice];
        double squares = sums[SM_LINE_SQUARES];
        record->doubt = squares == 0 ? 0 : doubt * sqrt(fmin(squares / sums[SM_IMAGE_SQUARES], 1));
        self->each[slice].length = is_better ? 1 : 0;
        if (is_better)
            record->objective = own->likelihood.costs[slice];
        record->reach = is_better ? fmin(record->reach * 1.5, 1) : record->reach * 0.5;
    }
    sm_send_coefficients(self);
    sm_fuse(self, sm_operation(SM_GO_TOWARDS), self->x, self->x, trial);
}

static void warm_up(sm_solver *self, int groups) {
    sm_vector mean = self->state[MEAN], before = self->state[U];
    for (int turn = 0; turn < groups; turn++) {
        int group = group_at(groups, turn);
        backproject_ratios(self, group, mean, self->back, false);
        sm_set(self, before, SM_SCALE, .a = mean, .alpha = 1);
        sm_map_em_step(self, mean, self->state[KEPT + group], (float)groups);
        keep_positive(self, mean, before, WARM_UP_SHARE);
    }
    sm_set(self, self->state[U], SM_SCALE, .a = mean, .alpha = 1);
}

static void drop_anchor(sm_solver *self, int groups) {
    sm_vector *state = self->state;
    for (int group = 0; group < groups; group++) {
        backproject_ratios(self, group, state[MEAN], state[KEPT + group], true);
        sm_set(self, state[ANCHOR_B], group ? SM_AXPY : SM_SCALE, .a = state[KEPT + group],
               .alpha = 1);
    }
    sm_fuse(self, sm_operation(SM_ANCHOR_CURVATURE), state[ANCHOR_CURVATURE], state[MEAN],
            state[ANCHOR_B], self->total_sensitivity);
}

static void step_by_group(sm_solver *self, int groups, int group) {
    const svrg *own = self->own;
    sm_vector *state = self->state, slope = self->back, curvature = own->lbfgs.trial;
    double steps = ++self->scalars[STEPS], rho = sm_clamp(SM_PI / steps, LEAST_RHO, 1);
    backproject_ratios(self, group, state[U], slope, false);
    sm_coefficients estimate = {.operation = SM_ESTIMATE_GRADIENT,
                                .groups = (float)groups,
                                .rho = (float)rho,
                                .fresh = steps > 1 ? (float)(rho / (1 + rho)) : 1};
    sm_fuse(self, estimate, slope, curvature, state[MEAN_SLOPE], state[KEPT + group],
            state[ANCHOR_B], state[ANCHOR_CURVATURE], state[MEAN], self->total_sensitivity);

    bool has_corner = sm_has_corner(self->penalty.prior);
    sm_coefficients move = {.operation = SM_MOMENTUM_STEP,
                            .beta = (float)self->penalty.beta,
                            .prior_share = (float)(TIGHTER * self->penalty.beta),
                            .least_share = SUBSET_SHARE};
    for (int turns = has_corner ? TURNS_AT_A_CORNER : 1; turns > 0; turns--) {
        /* The mean covers about a third of a pass, which removes most of the subsets' ripple. */
        move.renewal = turns == 1 ? fminf(3.0f / (float)groups, 1) : 0;
        sm_find_prior_slope(self, state[U], self->work[0], self->work[1]);
        sm_fuse(self, move, state[U], state[MEAN], slope, curvature, self->work[0], self->work[1],
                self->total_sensitivity);
    }
}

static void pass_by_subsets(sm_solver *self, int pass, int groups) {
    send_offsets(self, SUBSET_OFFSET, 0);
    if (pass == 0) {
        warm_up(self, groups);
    } else if (pass % PASSES_BETWEEN_ANCHORS == 0) {
        drop_anchor(self, groups);
        return;
    } else {
        for (int turn = 0; turn < groups; turn++)
            step_by_group(self, groups, group_at(groups, turn));
    }
    take_if_better(self);
}

/* The objective is convex. So a trial at which it still falls is better, even if by too little for
 * its two values to show. After a worse one, the next reaches to where the slope should vanish. */
static void judge(sm_slice_record *record, sm_search_line *line, double objective, double slope) {
    if (objective < record->objective || (slope <= 0 && isfinite(objective))) {
        record->objective = objective;
        record->reach = fmin(4 * record->reach, 1);
        return;
    }
    line->length = 0;
    record->reach *= sm_clamp(line->slope / (line->slope - slope), 0.1, 0.5);
}

static void hand_over(sm_solver *self) {
    svrg *own = self->own;
    sm_find_likelihood(self, &own->likelihood, self->x, self->state[SM_LBFGS_PULL]);
    for (int slice = 0; slice < self->slices; slice++)
        self->records[slice].reach = 1;
}

static void pass_of_lbfgs(sm_solver *self) {
    svrg *own = self->own;
    sm_lbfgs *lbfgs = &own->lbfgs;
    send_offsets(self, LBFGS_OFFSET, 1);
    sm_fuse(self, sm_operation(SM_POISSON_CURVATURE), lbfgs->preconditioner.levels[0].of_data,
            self->x, self->state[SM_LBFGS_PULL], self->total_sensitivity);
    sm_lbfgs_propose(self, lbfgs);
    sm_find_likelihood(self, &own->likelihood, lbfgs->trial, self->back);
    sm_lbfgs_measure(self, lbfgs);
    for (int slice = 0; slice < self->slices; slice++)
        lbfgs->lines[slice].length = 1;
    sm_lbfgs_follow_prior(self, lbfgs);
    for (int slice = 0; slice < self->slices; slice++) {
        sm_search_line *line = &lbfgs->lines[slice];
        const double *prior = self->slice_sums[slice];
        double beta = self->penalty.beta;
        judge(&self->records[slice], line,
              own->likelihood.costs[slice] + beta * prior[SM_ALONG_COST],
              line->data_slope + line->data_curvature + beta * prior[SM_ALONG_SLOPE]);
    }
    sm_lbfgs_advance(self, lbfgs);
}

static void iterate(sm_solver *self) {
    svrg *own = self->own;
    int pass = (int)self->scalars[PASSES]++;
    int by_subsets = own->groups >= LEAST_GROUPS ? PASSES_BY_SUBSETS : 1;
    if (pass < by_subsets)
        pass_by_subsets(self, pass, own->groups);
    else if (pass == by_subsets)
        hand_over(self);
    else
        pass_of_lbfgs(self);
    self->objective = own->likelihood.peak;
    for (int slice = 0; slice < self->slices; slice++)
        self->objective -= self->records[slice].objective;
}

const sm_method sm_svrg = {.name = "svrg",
                           .is_em = true,
                           .is_multiplicative = true,
                           .has_subsets = true,
                           .priors = SM_EVERY_PRIOR,
                           .usual_prior = SM_RELATIVE_DIFFERENCE,
                           .takes_prior_matrix = true,
                           .chooses = true,
                           .images = KEPT + 8,
                           .subsets_per_root = GROUPS_PER_ROOT,
                           .start = "mean",
                           .begin = begin,
                           .restart = restart,
                           .iterate = iterate};
