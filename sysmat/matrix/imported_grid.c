/* Pixels that are neighbours are met by the same rays, so their columns are alike. A column and the
 * next are neighbours, except where a row of the image ends; the period of those breaks is NX.
 * Columns that are NX apart break likewise where a slice ends. */
#include "sysmat/matrix/imported_grid.h"

#include "sysmat/base/random.h"

/* The weights that are looked at for each column, on average. */
enum { SAMPLED_WEIGHTS = 256 };

/* Adds up the products of each column with itself, and with the one `lag` further. */
static void correlate(const sm_csr *csr, int64_t lag, float *squares, float *products) {
    uint64_t every = (uint64_t)SM_MAX(csr->starts[csr->rows] / csr->columns / SAMPLED_WEIGHTS, 1);
    for (int64_t row = 0; row < csr->rows; row++) {
        if (sm_scramble((uint64_t)row) % every != 0)
            continue;
        const int64_t first = csr->starts[row], end = csr->starts[row + 1];
        float largest = 0;
        for (int64_t i = first; i < end; i++)
            largest = SM_MAX(largest, fabsf(csr->weights[i]));
        for (int64_t i = first, other = first; largest > 0 && i < end; i++) {
            const int32_t column = csr->indices[i];
            const float weight = csr->weights[i] / largest;
            while (other < end && csr->indices[other] < column + lag)
                other++;
            squares[column] += weight * weight;
            if (other < end && csr->indices[other] == column + lag)
                products[column] += weight * (csr->weights[other] / largest);
        }
    }
}

/* For each run of `lag` columns but the last: the mean cosine between them and the next run's. */
static double *measure_likeness(sm_context *context, sm_pool *pool, const sm_csr *csr,
                                int64_t lag) {
    float *squares = sm_new(context, pool, csr->columns, float),
          *products = sm_new(context, pool, csr->columns, float);
    double *likeness = sm_new(context, pool, csr->columns / lag, double);
    if (!likeness || !products || !squares)
        return NULL;
    correlate(csr, lag, squares, products);
    for (int64_t column = 0; column + lag < csr->columns; column++) {
        double lengths = sqrt((double)squares[column] * squares[column + lag]);
        if (lengths > 0)
            likeness[column / lag] += products[column] / lengths / (double)lag;
    }
    return likeness;
}

typedef struct {
    double count, sum, squares;
} tally;

/* Of the likeness at the end of each period, from run `first` on. */
static tally tally_every(const double *likeness, int64_t count, int64_t first, int64_t period) {
    tally out = {0};
    for (int64_t i = first; i < count - 1; i += period) {
        out.count++;
        out.sum += likeness[i];
        out.squares += likeness[i] * likeness[i];
    }
    return out;
}

/* Few rays of a symmetric scan cross the image's middle line, which so looks like a break too, but
 * a weaker one. */
static bool is_half_period(const double *likeness, int64_t count, int64_t period, double usual) {
    if (count % (2 * period) != 0)
        return false;
    tally middles = tally_every(likeness, count, period - 1, 2 * period),
          ends = tally_every(likeness, count, 2 * period - 1, 2 * period);
    double at_ends = ends.count > 0 ? ends.sum / ends.count : 0;
    return middles.sum / middles.count > 2 * at_ends + 0.05 * usual;
}

/* The period of the breaks among `count` runs; `count` if there are none. */
static int64_t find_period(const double *likeness, int64_t count) {
    const tally all = tally_every(likeness, count, 0, 1);
    double best_score = 0;
    int64_t best = count;
    for (int64_t period = 2; period <= count / 2; period++) {
        if (count % period != 0)
            continue;
        tally breaks = tally_every(likeness, count, period - 1, period);
        double others = all.count - breaks.count;
        double at_breaks = breaks.sum / breaks.count, usual = (all.sum - breaks.sum) / others;
        /* Half the true period, or twice it, scores at most 0.7 of what that does. */
        double score = (usual - at_breaks) * sqrt(breaks.count * others / all.count);
        if (score <= best_score)
            continue;
        best_score = score;
        double spread = sqrt(fmax((all.squares - breaks.squares) / others - usual * usual, 0));
        bool is_plain =
            score > 4 * spread && (at_breaks < 0.5 * usual || 1 - at_breaks > 4 * (1 - usual));
        if (!is_plain)
            best = count;
        else
            best = is_half_period(likeness, count, period, usual) ? 2 * period : period;
    }
    return best;
}

bool sm_find_grid(sm_context *context, const sm_csr *csr, int *image) {
    sm_pool scratch = {0};
    const int64_t columns = csr->columns;
    const double *along = measure_likeness(context, &scratch, csr, 1);
    const int64_t width = along ? find_period(along, columns) : columns;
    sm_pool_free(&scratch);
    const double *down = width < columns ? measure_likeness(context, &scratch, csr, width) : NULL;
    const int64_t height = down ? find_period(down, columns / width) : 1,
                  depth = columns / width / height;
    sm_pool_free(&scratch);
    /* A scan with few rays may leave a break along a middle line, as if there were two slices. */
    if (!down || width < 4 || height < 4 || depth == 2)
        return false;
    image[0] = (int)width;
    image[1] = (int)height;
    image[2] = (int)depth;
    return true;
}

void sm_guess_grid(int64_t columns, int *image) {
    int edge = (int)round(sqrt((double)columns)), side = (int)round(cbrt((double)columns));
    image[0] = (int)columns;
    image[1] = image[2] = 1;
    if ((int64_t)edge * edge == columns)
        image[0] = image[1] = edge;
    else if ((int64_t)side * side * side == columns)
        image[0] = image[1] = image[2] = side;
}
