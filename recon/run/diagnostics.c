#include "recon/run/diagnostics.h"

#include "sysmat/base/random.h"
#include "sysmat/cpu/kernels.h"

/* Shares of the data's size, once their noise is allowed for. */
#define NEAR_ONE 0.85
#define POOR 0.25
/* An iteration that leaves more than this share of the squared misfit has stalled. */
#define STALLED 0.97
#define GROWTH 1.2
/* A run is unfinished if its residual is above the first, and the second times that of the noise.
 */
#define UNFINISHED 0.04
#define FAR_ABOVE_NOISE 3
/* From this --relax on, a step overshoots by more than the error that it corrects. */
#define UNSTABLE_STEP 2
/* A direct method leaves more of the data unexplained, and up to so many times their noise. */
#define POOR_FOR_DIRECT 0.4
#define NOISE_GAIN 3
/* Shares of the data's energy that lie beside the grid: what the residual leaves out, and what
 * spoils an iterative image. */
#define FAINT_BESIDE 1e-3
#define MUCH_BESIDE 1e-2

enum { SAMPLED_PIXELS = 1 << 20, LEAST_RAYS_TRACED = 256 };

/* Samples are added up in so many pieces, whatever the threads. */
enum { PIECES = 128 };

typedef struct {
    double misfit, expected_energy, data_energy;
} ray_sums;

/* Of the rays from `first` up to `end` in a sample of `count`. */
static ray_sums measure_rays(const sm_solver_run *run, int64_t count, int64_t first, int64_t end,
                             sm_buffer *storage) {
    const sm_problem *problem = run->problem;
    const sm_scan *scan = problem->matrix->scan;
    const float *image = run->direct_values;
    const int64_t rows = sm_rows(&scan->shape);
    const sm_kernels *kernels = sm_best_kernels();
    ray_sums sums = {0};
    for (int64_t i = first; i < end && sm_ok(run->context); i++) {
        int64_t row = count == rows ? i : (int64_t)(sm_scramble((uint64_t)i) % (uint64_t)rows);
        sm_weights ray =
            sm_trace(run->context, kernels->trace, scan, &scan->setup, scan->setup.counts.model,
                     &(sm_ray){sm_bin_of(&scan->shape, row)}, storage);
        for (int64_t slice = count == rows ? 0 : i % run->slices; slice < run->slices;
             slice += count == rows ? 1 : run->slices) {
            int64_t at = (run->first + slice) * rows + row;
            double forward = 0;
            for (int64_t k = 0; k < ray.count; k++)
                forward += ray.values[k] * image[slice * sm_columns(&scan->shape) + ray.columns[k]];
            double data = sm_counted(problem->data[at]);
            double expected = sm_expected(problem->data[at], (float)forward,
                                          problem->factor ? problem->factor[at] : 1,
                                          problem->additive ? problem->additive[at] : 0);
            sums.misfit += pow(data - expected, 2);
            sums.expected_energy += expected * expected;
            sums.data_energy += data * data;
        }
    }
    return sums;
}

/* A direct method has no matrix at hand, and a projection would take longer than it did. So its
 * misfit is that of a sample of the rays. */
static void measure_sample(sm_solver_run *run, double *sums) {
    const sm_shape *shape = &run->problem->matrix->scan->shape;
    const int64_t length = (int64_t)shape->image[0] + shape->image[1];
    const int64_t count =
        SM_MIN(sm_rows(shape), SM_MAX(SAMPLED_PIXELS / length, LEAST_RAYS_TRACED));
    ray_sums pieces[PIECES];
#pragma omp parallel num_threads(sm_threads(run->context))
    {
        sm_buffer storage = {0};
#pragma omp for schedule(dynamic)
        for (int piece = 0; piece < PIECES; piece++)
            pieces[piece] = measure_rays(run, count, count * piece / PIECES,
                                         count * (piece + 1) / PIECES, &storage);
        sm_buffer_free(&storage);
    }
    double totals[3] = {0};
    for (int piece = 0; piece < PIECES; piece++) {
        totals[0] += pieces[piece].misfit;
        totals[1] += pieces[piece].expected_energy;
        totals[2] += pieces[piece].data_energy;
    }
    sm_run_total(run, totals, SM_COUNT(totals));
    sums[SM_SUM_MISFIT] = totals[2] > 0 ? totals[0] * run->data_energy / totals[2] : 0;
    sums[SM_SUM_ENERGY] = totals[2] > 0 ? totals[1] : 1;
}

/* The residual, once the noise is taken from both the misfit and the data. */
static double beyond(double misfit, double energy, double noise_energy) {
    return misfit > 1.25 * noise_energy
               ? sqrt((misfit - noise_energy) / fmax(energy - noise_energy, 0))
               : 0;
}

/* The share of the data's energy that lies beside the grid, and is no noise. */
static double share_beside(const sm_fit_totals *all) {
    return all->energy > 0 ? fmax(all->beside.misfit - 2 * all->beside.noise, 0) / all->energy : 0;
}

/* The totals of the lines that meet the grid. */
static sm_fit_totals within_grid(const sm_fit_totals *all) {
    sm_fit_totals within = *all;
    if (all->beside.energy >= all->energy)
        return within;
    within.energy -= all->beside.energy;
    within.sums[SM_SUM_MISFIT] = fmax(all->sums[SM_SUM_MISFIT] - all->beside.misfit, 0);
    within.first_misfit -= all->beside.misfit;
    within.last_misfit -= all->beside.misfit;
    within.likely_noise = fmax(all->likely_noise - all->beside.noise, 0);
    return within;
}

/* Where a wrong image most often comes from, for this kind of scan. */
static const char *what_to_check(const sm_plan *plan) {
    const sm_matrix *matrix = &plan->matrix;
    if (sm_scan_is_spect(matrix->scan))
        return "are of this camera (angles, sense of rotation, --axes), that the activity lies "
               "within the image, and that --mu-map and --additive belong to them";
    if (matrix->shape.is_pet)
        return "are of this scanner (span, segment order, --axes), that the activity lies within "
               "the image, and that --normalization, --attenuation and --additive belong to them";
    if (!matrix->scan)
        return "belong to this matrix, and are in the order of its rows (--axes, --transpose)";
    if (plan->method->is_em && !plan->inputs.route.preparation.flats.white.values)
        return "are of this geometry (angles, axis, --axes), that the object lies within the "
               "image, and that any corrections belong to them";
    return "are of this geometry (angles, --center, --axes), that the object lies within the "
           "image, and that counts have their --white";
}

/* With few views, coarse pixels or a cone, even a right image of a direct method fits poorly. */
static bool should_fit_directly(const sm_scan *scan) {
    const sm_shape *shape = &scan->shape;
    return sm_scan_is_planar(scan) && 2 * shape->views >= shape->bins &&
           2 * SM_MIN(shape->image[0], shape->image[1]) >= shape->bins;
}

static bool is_unexplained(const sm_plan *plan, const sm_fit_totals *fit, bool is_free) {
    const double misfit = fit->sums[SM_SUM_MISFIT], most = fmax(fit->count_noise, fit->most_noise);
    if (beyond(misfit, fit->energy, fit->count_noise) > NEAR_ONE)
        return true;
    if (plan->method->iterate)
        return is_free && beyond(misfit, fit->energy, most) > POOR;
    return should_fit_directly(plan->matrix.scan) &&
           beyond(misfit, fit->energy, NOISE_GAIN * most) > POOR_FOR_DIRECT;
}

/* Its objective cannot rise, so any loss of fit is what the user has asked for. */
static bool cannot_diverge(const sm_plan *plan) {
    return plan->method->chooses && !sm_is_stated(plan->backend.backprojector);
}

static const char *cure_for_growth(const sm_plan *plan) {
    if (sm_is_stated(plan->backend.backprojector))
        return "leave out --backprojector, or take fewer or shorter steps";
    return plan->method->is_em ? "use fewer --subsets"
                               : "the steps are too long: keep --relax below 2, or lower it";
}

/* Whether the fit is worse than it has been, by more than noise explains. */
static bool has_grown(const sm_plan *plan, const sm_fit_totals *fit) {
    const double misfit = fit->sums[SM_SUM_MISFIT];
    return !cannot_diverge(plan) && misfit > GROWTH * fmin(fit->first_misfit, fit->last_misfit) &&
           misfit > 2 * fmax(fit->count_noise, plan->method->is_em ? fit->most_noise : 0);
}

static bool has_unstable_steps(const sm_plan *plan, int iterations) {
    double decay = pow(sm_peek(plan->settings.relax_decay, 1), iterations - 1);
    return iterations > 0 && plan->method->iterate && !plan->method->chooses &&
           sm_peek(plan->settings.relax, 1) * decay >= UNSTABLE_STEP;
}

/* Bounds keep an unstable run from growing. It swings instead, so either of its last two images may
 * show it. */
static bool check_swings(sm_context *context, const sm_plan *plan, const sm_fit_totals *fit) {
    double misfit = fit->sums[SM_SUM_MISFIT];
    /* The first iteration's misfit is that of the start image. */
    if (fit->last_misfit != fit->first_misfit)
        misfit = fmax(misfit, fit->last_misfit);
    bool is_bounded = plan->settings.min.is_given || plan->settings.max.is_given ||
                      plan->method->is_multiplicative || plan->method->couples_slices;
    if (is_bounded && fit->energy > 0 && beyond(misfit, fit->energy, fit->likely_noise) > POOR)
        return sm_bad_input(context,
                            "%s diverged: the residual swings up to %.3g, as the steps are too "
                            "long; keep --relax below 2",
                            plan->method->name, sqrt(misfit / fit->energy));
    sm_warn(context,
            "a --relax of 2 or more is unstable, so the image may swing from one iteration "
            "to the next; keep it below 2");
    return true;
}

/* A run has diverged if it has come to fit no better than an empty image, which its bounds allow.
 */
static bool check_divergence(sm_context *context, const sm_plan *plan, const sm_fit_totals *fit) {
    if (cannot_diverge(plan) || sm_peek(plan->settings.min, 0) > 0 ||
        sm_peek(plan->settings.max, 1) <= 0)
        return true;
    /* Steps onto single rows stay bounded. Where rows disagree, they follow the shortest. */
    if (plan->method->needs_host_rows) {
        if (fit->energy > 0 && fit->sums[SM_SUM_MISFIT] > fit->energy)
            sm_warn(context,
                    "%s fits the data worse than an empty image does, as it follows the noise of "
                    "rows with little weight; raise --beta, or lower --relax",
                    plan->method->name);
        return true;
    }
    if (fit->sums[SM_SUM_ENERGY] == 0 && fit->first_misfit < STALLED * fit->energy)
        return sm_bad_input(context, "%s diverged: the image has collapsed to 0; %s",
                            plan->method->name, cure_for_growth(plan));
    if (fit->energy > 0 && fit->sums[SM_SUM_MISFIT] > fit->energy && has_grown(plan, fit))
        return sm_bad_input(context,
                            "%s diverged: the residual grew to %.3g, and an empty image has 1; %s",
                            plan->method->name, sqrt(fit->sums[SM_SUM_MISFIT] / fit->energy),
                            cure_for_growth(plan));
    return true;
}

/* Whether the default number of iterations was too few for a CT scan. A stated one is meant. */
static bool has_stopped_early(const sm_plan *plan, const sm_fit_totals *fit) {
    const double misfit = fit->sums[SM_SUM_MISFIT];
    return plan->is_scan && !plan->method->is_em && !sm_given(plan->options, "iterations") &&
           misfit > pow(UNFINISHED, 2) * fit->energy &&
           misfit > pow(FAR_ABOVE_NOISE, 2) * fit->likely_noise;
}

static void warn_of_fit(sm_context *context, const sm_plan *plan, const sm_fit_totals *fit,
                        int iterations) {
    const double misfit = fit->sums[SM_SUM_MISFIT], residual = sqrt(misfit / fit->energy);
    /* A prior or a bound may rightly cost some of the fit. */
    bool is_free = !plan->method->priors && !plan->method->couples_slices &&
                   !plan->settings.min.is_given && !plan->settings.max.is_given;
    bool has_stalled = !plan->method->iterate || misfit >= STALLED * fit->last_misfit;
    /* What is left of a coarse outside makes the misfit wander by a few percent. */
    const double least_grown = plan->inputs.route.preparation.models_outside ? 0.1 : 0.01;
    if (has_grown(plan, fit) && residual > least_grown && (is_free || residual > 1))
        sm_warn(context, "the fit got worse, and the residual grew to %.3g; %s", residual,
                cure_for_growth(plan));
    else if (has_stalled && residual >= POOR && is_unexplained(plan, fit, is_free))
        sm_warn(context,
                "the residual stays at %.3g, so the image does not explain the data; check that "
                "they %s",
                residual, what_to_check(plan));
    else if (is_free && !has_stalled && residual > least_grown && iterations == plan->iterations &&
             has_stopped_early(plan, fit))
        sm_warn(context,
                "the residual is still falling, and is far above the noise, so the image is "
                "blurred; give more --iterations than the default %d",
                plan->iterations);
}

static double residual_of(const sm_fit_totals *fit) {
    return fit->sums[SM_SUM_MISFIT] > 0 ? sqrt(fit->sums[SM_SUM_MISFIT] / fit->energy) : 0;
}

static void say_fit(sm_context *context, const sm_fit_totals *fit, bool leaves_lines_out,
                    cJSON *report) {
    const double noise_share = fit->likely_noise > 0 ? sqrt(fit->likely_noise / fit->energy) : 0;
    sm_label against = {""};
    if (noise_share > 0)
        sm_snprintf(against.text, sizeof against.text,
                    ", where the noise alone would leave about %.2g", noise_share);
    sm_note(context, "final residual %.3g%s%s", residual_of(fit),
            leaves_lines_out ? " over the lines that meet the grid" : "", against.text);
    if (report && noise_share > 0)
        sm_json_number(context, report, "residual_of_noise", noise_share);
}

static void warn_of_empty_image(sm_context *context, const sm_plan *plan,
                                const sm_fit_totals *all) {
    const sm_method_settings *settings = &plan->settings;
    if (all->energy == 0 && sm_given(plan->options, "weights"))
        sm_warn(context,
                "no bin has both data and a weight above 0; check --weights, and the data");
    else if (all->energy == 0)
        sm_warn(context, "the data are all zero; check the file, and --slices");
    else if (sm_peek(settings->max, 1) == 0)
        sm_warn(context, "the image is all zero, as --max 0 holds it there");
    else if (sm_given(plan->options, "mask"))
        sm_warn(context,
                "the fit never started, and the residual is 1: no ray that has data meets a "
                "pixel within the --mask; check that it is not all zero");
    else if (plan->method->chooses && !plan->method->is_em && !sm_is_unbounded(settings))
        sm_warn(context,
                "the fit never started, and the residual is 1: either the object is negative, "
                "which needs --min none, or no ray of %s that has data meets a pixel",
                plan->matrix.name);
    else
        sm_warn(context,
                "the fit never started, and the residual is 1: no ray that has data meets a pixel; "
                "check that %s has weights, and belongs to these data",
                plan->matrix.name);
}

void sm_measure_result(sm_solver_run *run, const sm_history *history, sm_fit_totals *all) {
    sm_solver *solver = &run->solver;
    if (run->problem->events) {
        if (sm_norm(solver, solver->x) == 0)
            sm_warn(run->context, "the image is all zero, as no event's line meets it; check the "
                                  "events' unit and origin");
        return;
    }
    double sums[SM_SUMS] = {0};
    bool is_sampled = !solver->op;
    if (is_sampled && sm_columns(&run->problem->matrix->shape) > INT32_MAX) {
        sm_note(run->context, "the residual of so large a volume is measured with --report only");
        return;
    }
    if (is_sampled) {
        measure_sample(run, sums);
    } else {
        sm_solver_measure(solver, sums);
        sm_run_total(run, sums, SM_SUMS);
    }
    all->parts++;
    const bool has_data = run->problem->data != NULL;
    sm_data_noise left = {0};
    if (sums[SM_SUM_MISFIT] > 1e-4 * run->data_energy)
        left = has_data ? sm_estimate_noise(run->problem) : run->noise;
    all->count_noise += left.of_counts;
    all->most_noise += left.at_most;
    all->likely_noise += left.likely;
    sm_lines_beside beside = has_data ? sm_measure_lines_beside(run->problem) : run->beside;
    all->beside.misfit += beside.misfit;
    all->beside.energy += beside.energy;
    all->beside.noise += beside.noise;
    all->energy += run->data_energy;
    all->first_misfit += history->first;
    all->last_misfit += history->last;
    for (int i = 0; i < SM_SUMS; i++)
        all->sums[i] += sums[i];
}

void sm_diagnose(sm_context *context, const sm_plan *plan, const sm_fit_totals *all, int iterations,
                 cJSON *report) {
    if (all->parts == 0)
        return;
    if (report)
        sm_json_number(context, report, "residual", residual_of(all));
    const bool iterates = plan->method->iterate != NULL, spills = share_beside(all) > FAINT_BESIDE;
    const bool has_started = all->energy > 0 && all->sums[SM_SUM_ENERGY] != 0;
    if (spills && !iterates && has_started) {
        /* The image is right, but each ray that meets it also meets what it leaves out. */
        sm_note(context, "the object reaches past the grid, so no residual can judge this image");
        return;
    }
    const sm_fit_totals fit = spills ? within_grid(all) : *all;
    say_fit(context, &fit, spills, report);
    if (iterates && (iterations == 0 || !check_divergence(context, plan, &fit)))
        return;
    if (has_unstable_steps(plan, iterations) && !check_swings(context, plan, &fit))
        return;
    if (!has_started)
        warn_of_empty_image(context, plan, all);
    else if (share_beside(all) > MUCH_BESIDE && !plan->inputs.route.preparation.models_outside)
        sm_warn(context, "the object reaches past the grid, and what lies outside is drawn into "
                         "the image; give --outside, or a larger --image");
    else
        warn_of_fit(context, plan, &fit, iterations);
}
