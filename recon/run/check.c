#include "recon/run/check.h"

#include "recon/system/backend.h"

/* Over many iterations, rounding sends two runs of L-BFGS along different ways to one optimum. */
enum { ITERATIONS_IN_STEP = 12 };
#define TOLERANCE_OUT_OF_STEP 0.01

void sm_check_part(sm_problem *problem, sm_carried *carried, const sm_array *image, int iterations,
                   sm_check_totals *totals) {
    sm_context *context = problem->context;
    sm_solver_run run;
    sm_array *other = NULL;
    if (sm_run_open(&run, problem, carried, true)) {
        while (run.solver.iteration < iterations &&
               sm_progress(context, "checking", (double)run.solver.iteration / iterations))
            sm_solver_iterate(&run.solver);
        sm_progress(context, "checking", 1);
        other = sm_run_image(&run);
    }
    sm_run_close(&run);
    if (!other)
        return;
    for (int64_t i = 0, count = sm_array_count(image); i < count; i++) {
        double own = image->values[i], traced = other->values[i];
        totals->apart += (own - traced) * (own - traced);
        totals->size += traced * traced;
    }
    totals->parts++;
    sysmat_array_free(other);
}

void sm_judge_check(sm_context *context, const sm_plan *plan, sm_check_totals totals,
                    cJSON *report) {
    if (totals.parts == 0)
        return;
    double deviation = totals.apart == 0 ? 0 : sqrt(totals.apart / totals.size);
    double tolerance = sm_check_tolerance(&plan->matrix);
    if (plan->method->chooses && plan->iterations > ITERATIONS_IN_STEP)
        tolerance = fmax(tolerance, TOLERANCE_OUT_OF_STEP);
    const bool is_fourier = sm_scan_is_fourier(plan->matrix.scan);
    if (is_fourier)
        tolerance = SM_FOURIER_TOLERANCE;
    if (report)
        sm_json_number(context, report, "check_deviation", deviation);
    if (!(deviation <= tolerance))
        sm_bad_input(context,
                     "--check failed: the %s images deviate by %.3g, and the tolerance is %g",
                     is_fourier ? "fourier and strip models'" : "stored and on-the-fly", deviation,
                     tolerance);
    const char *compared = "stored against on the fly";
    if (is_fourier)
        compared = "fourier against strip";
    else if (sm_scan_stores_nothing(plan->matrix.scan))
        compared = "the kernels against rays traced on the CPU";
    sm_tell(context, SYSMAT_RESULT, "%s: deviation %.3g, tolerance %g", compared, deviation,
            tolerance);
}
