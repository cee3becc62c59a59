#include "recon/run/diagnostics.h"

#include "sysmat/base/random.h"
#include "sysmat/cpu/kernels.h"

/* Shares of the data's size, once their noise is allowed for. */
#define NEAR_ONE 0.85
#define POOR 0.25
/* An iteration that leaves more than this share of the squared misfit has stalled. */
#define STALLED 0.97
#define GROWTH 1.2

enum { SAMPLED_PIXELS = 1 << 20, LEAST_RAYS_TRACED = 256, SAMPLED_BINS = 1 << 20, RUN = 1 << 10 };

/* A direct method has no matrix at hand, and a projection would take longer than it did. So its
 * misfit is that of a sample of the rays. */
static void measure_sample(sm_solver_run *run, double *sums) {
    const sm_problem *problem = run->problem;
    const sm_scan *scan = problem->matrix->scan;
    const float *image = run->direct_values;
    int64_t rows = sm_rows(&scan->shape),
            length = (int64_t)scan->shape.image[0] + scan->shape.image[1],
            count = SM_MIN(rows, SM_MAX(SAMPLED_PIXELS / length, LEAST_RAYS_TRACED));
    const sm_kernels *kernels = sm_best_kernels();
    sm_buffer storage = {0};
    double energy = 0;
    for (int64_t i = 0; i < count && sm_ok(run->context); i++) {
        int64_t row = count == rows ? i : (int64_t)(sm_scramble((uint64_t)i) % (uint64_t)rows);
        sm_weights ray =
            sm_trace(run->context, kernels->trace, scan, &scan->setup, scan->setup.counts.model,
                     &(sm_ray){sm_bin_of(&scan->shape, row)}, &storage);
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
            sums[SM_SUM_MISFIT] += pow(data - expected, 2);
            sums[SM_SUM_ENERGY] += expected * expected;
            energy += data * data;
        }
    }
    sm_buffer_free(&storage);
    double totals[] = {sums[SM_SUM_MISFIT], sums[SM_SUM_ENERGY], energy};
    sm_run_total(run, totals, SM_COUNT(totals));
    sums[SM_SUM_MISFIT] = totals[2] > 0 ? totals[0] * run->data_energy / totals[2] : 0;
    sums[SM_SUM_ENERGY] = totals[2] > 0 ? totals[1] : 1;
}

/* What noise alone would leave of the squared misfit. */
typedef struct {
    double of_counts; /* Poisson's, if the data are multiples of one count; else 0 */
    double at_most;   /* from the steps between neighbouring bins */
} noise;

/* Of long data, it takes runs that are evenly spread. */
static noise estimate_noise(const sm_problem *problem) {
    const float *data = problem->data;
    int64_t count = sm_data_count(&problem->matrix->shape) * problem->slices,
            every = sm_divide_up(count, SAMPLED_BINS) | 1;
    double least = INFINITY, sum = 0, steps = 0;
    for (int64_t i = 0; i < count; i += (i + 1) % RUN ? 1 : 1 + (every - 1) * RUN) {
        least = data[i] > 0 ? SM_MIN(least, data[i]) : least;
        sum += sm_counted(data[i]) * (double)every;
        steps += i > 0 ? pow(sm_counted(data[i] - data[i - 1]), 2) / 2 * (double)every : 0;
    }
    bool are_counts = isfinite(least);
    for (int64_t i = 0; are_counts && i < count; i += every)
        are_counts = !(data[i] < 0 || fabs(data[i] / least - rint(data[i] / least)) > 1e-3);
    return (noise){are_counts ? least * sum : problem->plan->method->is_em ? steps : 0, steps};
}

static double beyond(double misfit, double energy, double noise_energy) {
    return misfit > 1.25 * noise_energy
               ? sqrt((misfit - noise_energy) / fmax(energy - noise_energy, 0))
               : 0;
}

static void warn_of_fit(sm_context *context, const sm_plan *plan, const sm_fit_totals *all) {
    const double *sums = all->sums;
    double misfit = sums[SM_SUM_MISFIT], energy = all->energy, residual = sqrt(misfit / energy);
    if (energy == 0) {
        sm_warn(context, "the data are all zero; check the file, and --slices");
        return;
    }
    if (sums[SM_SUM_ENERGY] == 0) {
        sm_warn(context,
                "the fit never started, and the residual is 1: no ray that has data meets a pixel; "
                "check that %s has weights, and belongs to these data",
                plan->matrix.name);
        return;
    }
    /* A prior or a bound may rightly cost some of the fit. */
    bool is_free = !plan->method->priors && !plan->method->couples_slices &&
                   !plan->settings.min.is_given && !plan->settings.max.is_given;
    bool has_grown =
        misfit > GROWTH * fmin(all->first_misfit, all->last_misfit) && (is_free || misfit > energy);
    bool has_stalled = !plan->method->iterate || misfit >= STALLED * all->last_misfit;
    if (!has_grown && (!has_stalled || residual < POOR))
        return;
    noise left = {all->count_noise, all->most_noise};
    if (has_grown && residual > 0.01 &&
        misfit > 2 * fmax(left.of_counts, plan->method->is_em ? left.at_most : 0))
        sm_warn(context, "the fit got worse, and the residual grew to %.3g; %s", residual,
                plan->method->is_em ? "use fewer --subsets"
                                    : "the steps are too long: keep --relax below 2, or lower it");
    else if (has_stalled && (beyond(misfit, energy, left.of_counts) > NEAR_ONE ||
                             (plan->method->iterate && is_free &&
                              beyond(misfit, energy, fmax(left.of_counts, left.at_most)) > POOR)))
        sm_warn(context,
                "the residual stays at %.3g, so the image does not explain the data; check that "
                "they are of this geometry (angles, --center, --axes), that the object lies within "
                "the image, and that counts have their --white",
                residual);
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
    noise left =
        sums[SM_SUM_MISFIT] > 1e-4 * run->data_energy ? estimate_noise(run->problem) : (noise){0};
    all->count_noise += left.of_counts;
    all->most_noise += left.at_most;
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
    double residual =
        all->sums[SM_SUM_MISFIT] > 0 ? sqrt(all->sums[SM_SUM_MISFIT] / all->energy) : 0;
    sm_note(context, "final residual %.3g", residual);
    if (report)
        sm_json_number(context, report, "residual", residual);
    if (iterations > 0 || !plan->method->iterate)
        warn_of_fit(context, plan, all);
}
