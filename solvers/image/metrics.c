#include "solvers/image/metrics.h"

#include <math.h>

enum { WINDOW = 11, MOMENTS = 5, MOST_LABELS = 256, BACKGROUND = 1 };

double sm_relative_deviation(const float *a, const float *b, int64_t count) {
    double apart = 0, size = 0;
    for (int64_t i = 0; i < count; i++) {
        apart += ((double)a[i] - b[i]) * ((double)a[i] - b[i]);
        size += (double)b[i] * b[i];
    }
    return apart == 0 ? 0 : sqrt(apart / size);
}

/* The sum of SSIM over the windows whose top is at `x` and `y`. `columns` is working storage. */
static double similarity_of_row(const float *x, const float *y, int64_t width, const double *taps,
                                double peak, double (*columns)[MOMENTS]) {
    for (int64_t col = 0; col < width; col++) {
        double sums[MOMENTS] = {0};
        for (int k = 0; k < WINDOW; k++) {
            double a = x[k * width + col], b = y[k * width + col],
                   terms[] = {a, b, a * a, b * b, a * b};
            for (int m = 0; m < MOMENTS; m++)
                columns[col][m] = sums[m] += taps[k] * terms[m];
        }
    }
    double c1 = pow(0.01 * peak, 2), c2 = pow(0.03 * peak, 2), total = 0;
    for (int64_t col = 0; col + WINDOW <= width; col++) {
        double m[MOMENTS] = {0};
        for (int i = 0; i < WINDOW * MOMENTS; i++)
            m[i % MOMENTS] += taps[i / MOMENTS] * columns[col + i / MOMENTS][i % MOMENTS];
        double means = m[0] * m[0] + m[1] * m[1], product = m[0] * m[1];
        total += (2 * product + c1) * (2 * (m[4] - product) + c2) /
                 ((means + c1) * (m[2] + m[3] - means + c2));
    }
    return total;
}

static double structural_similarity(sm_context *context, const sm_comparison *pair, double peak) {
    int64_t rows = pair->height - WINDOW + 1, across = pair->width - WINDOW + 1;
    if (rows < 1 || across < 1)
        return NAN;
    double taps[WINDOW], sum = 0, total = 0;
    for (int k = 0; k < WINDOW; k++)
        sum += taps[k] = exp(-pow(k - (WINDOW - 1) / 2.0, 2) / (2 * 1.5 * 1.5));
    for (int k = 0; k < WINDOW; k++)
        taps[k] /= sum;
    sm_pool scratch = {0};
    double(*columns)[MOMENTS] =
        sm_allocate(context, &scratch, (size_t)pair->width, sizeof *columns);
    for (int64_t i = 0; columns && i < pair->planes * rows; i++) {
        int64_t start = (i / rows * pair->height + i % rows) * pair->width;
        total += similarity_of_row(pair->reference + start, pair->image + start, pair->width, taps,
                                   peak, columns);
    }
    sm_pool_free(&scratch);
    return total / (double)(pair->planes * rows * across);
}

typedef struct {
    double pixels, mean, deviation, true_mean;
} region;

static bool measure_regions(sm_context *context, const sm_comparison *pair, int64_t count,
                            region *regions) {
    for (int64_t i = 0; i < count; i++) {
        float label = pair->regions[i];
        if (!(label >= 0 && label < MOST_LABELS) || label != floorf(label))
            return sm_bad_input(context, "--regions must hold whole numbers from 0 to %d",
                                MOST_LABELS - 1);
        region *at = &regions[(int)label];
        double step = pair->image[i] - at->mean;
        at->mean += step / ++at->pixels;
        at->deviation += step * (pair->image[i] - at->mean);
        at->true_mean += (pair->reference[i] - at->true_mean) / at->pixels;
    }
    for (int label = 0; label < MOST_LABELS; label++)
        regions[label].deviation = sqrt(regions[label].deviation / regions[label].pixels);
    return regions[BACKGROUND].pixels > 0 ||
           sm_bad_input(context, "--regions has no background, which is label 1");
}

static void compare_regions(sm_context *context, const sm_comparison *pair, int64_t count,
                            cJSON *figures) {
    region regions[MOST_LABELS] = {{0}};
    if (!measure_regions(context, pair, count, regions))
        return;
    const region *background = &regions[BACKGROUND];
    sm_json_number(context, figures, "noise_to_signal", background->deviation / background->mean);
    cJSON *list = sm_json_array(context, figures, "regions");
    for (const region *at = background; at < regions + MOST_LABELS; at++) {
        cJSON *entry = at->pixels > 0 ? sm_json_object(context, list, NULL) : NULL;
        if (!entry)
            continue;
        double contrast = at->mean / background->mean - 1,
               true_contrast = at->true_mean / background->true_mean - 1;
        sm_json_number(context, entry, "label", (double)(at - regions));
        sm_json_number(context, entry, "pixels", at->pixels);
        sm_json_number(context, entry, "mean", at->mean);
        sm_json_number(context, entry, "deviation", at->deviation);
        sm_json_number(context, entry, "snr", at->mean / at->deviation);
        if (at == background)
            continue;
        sm_json_number(context, entry, "cnr",
                       fabs(at->mean - background->mean) / background->deviation);
        sm_json_number(context, entry, "contrast", contrast);
        sm_json_number(context, entry, "contrast_recovery", 100 * contrast / true_contrast);
    }
}

bool sm_compare(sm_context *context, const sm_comparison *pair, cJSON *figures) {
    int64_t count = pair->planes * pair->height * pair->width;
    double low = INFINITY, high = -INFINITY, squares = 0, relative = 0, non_zero = 0;
    for (int64_t i = 0; i < count; i++) {
        double truth = pair->reference[i], error = pair->image[i] - truth;
        low = SM_MIN(low, truth);
        high = SM_MAX(high, truth);
        squares += error * error;
        relative += truth != 0 ? fabs(error / truth) : 0;
        non_zero += truth != 0;
    }
    double mse = squares / (double)count, peak = high - low;
    sm_json_number(context, figures, "pe",
                   100 * sm_relative_deviation(pair->image, pair->reference, count));
    sm_json_number(context, figures, "mse", mse);
    sm_json_number(context, figures, "psnr", 10 * log10(peak * peak / mse));
    sm_json_number(context, figures, "ssim", structural_similarity(context, pair, peak));
    sm_json_number(context, figures, "mrd", relative / non_zero);
    if (pair->regions)
        compare_regions(context, pair, count, figures);
    return sm_ok(context);
}
