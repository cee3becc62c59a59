#include "solvers/image/metrics.h"

#include <math.h>

enum { WINDOW = 11, MOMENTS = 5, BACKGROUND = 1 };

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

static void add_similarity(sm_context *context, const sm_comparison *pair, sm_quality *quality) {
    int64_t rows = pair->height - WINDOW + 1, across = pair->width - WINDOW + 1;
    if (rows < 1 || across < 1)
        return;
    double taps[WINDOW], sum = 0;
    for (int k = 0; k < WINDOW; k++)
        sum += taps[k] = exp(-pow(k - (WINDOW - 1) / 2.0, 2) / (2 * 1.5 * 1.5));
    for (int k = 0; k < WINDOW; k++)
        taps[k] /= sum;
    sm_pool scratch = {0};
    double(*columns)[MOMENTS] =
        sm_allocate(context, &scratch, (size_t)pair->width, sizeof *columns);
    for (int64_t i = 0; columns && i < pair->planes * rows; i++) {
        int64_t start = (i / rows * pair->height + i % rows) * pair->width;
        quality->similarity += similarity_of_row(pair->reference + start, pair->image + start,
                                                 pair->width, taps, quality->peak, columns);
    }
    sm_pool_free(&scratch);
    quality->windows = (double)(pair->planes * rows * across);
}

static void measure_regions(sm_context *context, const sm_comparison *pair, int64_t count,
                            sm_region *regions) {
    for (int64_t i = 0; i < count; i++) {
        float label = pair->regions[i];
        if (!(label >= 0 && label < SM_MOST_LABELS) || label != floorf(label)) {
            sm_bad_input(context, "--regions must hold whole numbers from 0 to %d",
                         SM_MOST_LABELS - 1);
            return;
        }
        sm_region *at = &regions[(int)label];
        double step = pair->image[i] - at->mean;
        at->mean += step / ++at->pixels;
        at->spread += step * (pair->image[i] - at->mean);
        at->true_mean += (pair->reference[i] - at->true_mean) / at->pixels;
    }
}

sm_quality sm_measure_quality(sm_context *context, sm_pool *pool, const sm_comparison *pair,
                              double peak) {
    int64_t count = pair->planes * pair->height * pair->width;
    sm_quality quality = {.peak = peak, .pixels = (double)count};
    for (int64_t i = 0; i < count; i++) {
        double truth = pair->reference[i], error = pair->image[i] - truth;
        quality.error_energy += error * error;
        quality.true_energy += truth * truth;
        quality.relative_errors += truth != 0 ? fabs(error / truth) : 0;
        quality.non_zero_pixels += truth != 0;
    }
    add_similarity(context, pair, &quality);
    if (pair->regions && (quality.regions = sm_new(context, pool, SM_MOST_LABELS, sm_region)))
        measure_regions(context, pair, count, quality.regions);
    return quality;
}

static void add_region(sm_region *sum, const sm_region *part) {
    if (part->pixels == 0)
        return;
    double share = part->pixels / (sum->pixels + part->pixels), step = part->mean - sum->mean;
    sum->spread += part->spread + step * step * sum->pixels * share;
    sum->mean += step * share;
    sum->true_mean += (part->true_mean - sum->true_mean) * share;
    sum->pixels += part->pixels;
}

void sm_add_quality(sm_context *context, sm_pool *pool, sm_quality *sum, const sm_quality *part) {
    sum->peak = part->peak;
    sum->pixels += part->pixels;
    sum->error_energy += part->error_energy;
    sum->true_energy += part->true_energy;
    sum->relative_errors += part->relative_errors;
    sum->non_zero_pixels += part->non_zero_pixels;
    sum->windows += part->windows;
    sum->similarity += part->similarity;
    if (part->regions && !sum->regions)
        sum->regions = sm_new(context, pool, SM_MOST_LABELS, sm_region);
    if (part->regions && sum->regions)
        for (int label = 0; label < SM_MOST_LABELS; label++)
            add_region(&sum->regions[label], &part->regions[label]);
}

static double deviation_of(const sm_region *region) {
    return sqrt(region->spread / region->pixels);
}

static void print_regions(sm_context *context, const sm_region *regions, cJSON *figures) {
    const sm_region *background = &regions[BACKGROUND];
    sm_json_number(context, figures, "noise_to_signal",
                   deviation_of(background) / background->mean);
    cJSON *list = sm_json_array(context, figures, "regions");
    for (const sm_region *at = background; at < regions + SM_MOST_LABELS; at++) {
        cJSON *entry = at->pixels > 0 ? sm_json_object(context, list, NULL) : NULL;
        if (!entry)
            continue;
        double contrast = at->mean / background->mean - 1,
               true_contrast = at->true_mean / background->true_mean - 1;
        sm_json_number(context, entry, "label", (double)(at - regions));
        sm_json_number(context, entry, "pixels", at->pixels);
        sm_json_number(context, entry, "mean", at->mean);
        sm_json_number(context, entry, "deviation", deviation_of(at));
        sm_json_number(context, entry, "snr", at->mean / deviation_of(at));
        if (at == background)
            continue;
        sm_json_number(context, entry, "cnr",
                       fabs(at->mean - background->mean) / deviation_of(background));
        sm_json_number(context, entry, "contrast", contrast);
        sm_json_number(context, entry, "contrast_recovery", 100 * contrast / true_contrast);
    }
}

bool sm_print_quality(sm_context *context, const sm_quality *quality, cJSON *figures) {
    double error = quality->error_energy, mse = error / quality->pixels;
    sm_json_number(context, figures, "pe",
                   error == 0 ? 0 : 100 * sqrt(error / quality->true_energy));
    sm_json_number(context, figures, "mse", mse);
    sm_json_number(context, figures, "psnr", 10 * log10(quality->peak * quality->peak / mse));
    sm_json_number(context, figures, "ssim", quality->similarity / quality->windows);
    sm_json_number(context, figures, "mrd", quality->relative_errors / quality->non_zero_pixels);
    if (quality->regions)
        print_regions(context, quality->regions, figures);
    return sm_ok(context);
}

bool sm_compare(sm_context *context, const sm_comparison *pair, cJSON *figures) {
    double low = INFINITY, high = -INFINITY;
    for (int64_t i = 0; i < pair->planes * pair->height * pair->width; i++) {
        low = SM_MIN(low, pair->reference[i]);
        high = SM_MAX(high, pair->reference[i]);
    }
    sm_pool scratch = {0};
    sm_quality quality = sm_measure_quality(context, &scratch, pair, high - low);
    if (quality.regions && quality.regions[BACKGROUND].pixels == 0)
        sm_bad_input(context, "--regions has no background, which is label 1");
    else
        sm_print_quality(context, &quality, figures);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
