#include "recon/run/data_noise.h"

enum { SAMPLED_BINS = 1 << 20, RUN = 1 << 10 };
/* Sums are taken in so many pieces, whatever the threads. */
enum { PIECES = 128 };

typedef struct {
    double least; /* of the values above 0 */
    double sum, steps, bends, swings;
} noise_sums;

/* Adds the values from `first` up to `end`, of `count`. */
static void add_noise(const sm_problem *problem, int64_t count, int64_t first, int64_t end,
                      noise_sums *sums) {
    const float *data = problem->data;
    const sm_shape *shape = &problem->matrix->shape;
    const int64_t bins = shape->bins > 2 ? shape->bins : count;
    const int64_t view = shape->is_pet ? shape->bins : (int64_t)shape->rows * shape->bins;
    for (int64_t i = first; i < end; i++) {
        double step = i > 0 ? sm_counted(data[i] - data[i - 1]) : 0;
        double bend = i % bins > 1 ? sm_counted(data[i] - 2 * data[i - 1] + data[i - 2]) : 0;
        double swing =
            i >= 2 * view ? sm_counted(data[i] - 2 * data[i - view] + data[i - 2 * view]) : bend;
        if (data[i] > 0)
            sums->least = SM_MIN(sums->least, data[i]);
        sums->sum += sm_counted(data[i]);
        sums->steps += step * step / 2;
        sums->swings += swing * swing / 6;
        sums->bends += bend * bend / 6;
    }
}

static bool are_multiples(const sm_problem *problem, int64_t count, int64_t every, double unit) {
    const float *data = problem->data;
    int others = 0;
#pragma omp parallel for reduction(| : others) num_threads(sm_threads(problem->context))
    for (int64_t i = 0; i < count; i += every)
        others = others || data[i] < 0 || fabs(data[i] / unit - rint(data[i] / unit)) > 1e-3;
    return !others;
}

/* Of long data, it takes runs that are evenly spread. */
sm_data_noise sm_estimate_noise(const sm_problem *problem) {
    const int64_t count = sm_data_count(&problem->matrix->shape) * problem->slices;
    const int64_t every = sm_divide_up(count, SAMPLED_BINS) | 1;
    const int64_t runs = sm_divide_up(count, every * RUN);
    noise_sums pieces[PIECES];
#pragma omp parallel for num_threads(sm_threads(problem->context))
    for (int piece = 0; piece < PIECES; piece++) {
        noise_sums own = {.least = INFINITY};
        for (int64_t run = runs * piece / PIECES; run < runs * (piece + 1) / PIECES; run++) {
            int64_t first = run * every * RUN;
            add_noise(problem, count, first, SM_MIN(first + RUN, count), &own);
        }
        pieces[piece] = own;
    }
    double least = INFINITY, sum = 0, steps = 0, bends = 0, swings = 0;
    for (int piece = 0; piece < PIECES; piece++) {
        least = fmin(least, pieces[piece].least);
        sum += pieces[piece].sum * (double)every;
        steps += pieces[piece].steps * (double)every;
        bends += pieces[piece].bends * (double)every;
        swings += pieces[piece].swings * (double)every;
    }
    bool are_counts = isfinite(least) && are_multiples(problem, count, every, least);
    sm_data_noise left = {.at_most = steps, .likely = fmin(fmin(bends, swings), steps)};
    if (are_counts)
        left.of_counts = least * sum;
    else if (problem->plan->method->is_em)
        left.of_counts = steps;
    return left;
}
