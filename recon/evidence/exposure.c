#include "recon/evidence/exposure.h"

#include <math.h>

/* Rounding alone leaves second differences of up to this many counts. */
#define ROUNDING 2
/* Noise turns the sign of most second differences from bin to bin, and an object turns few. */
#define LEAST_ZIGZAG 0.35
/* An end follows the view's mean if their difference has under this share of the end's variance. */
#define FOLLOWS 0.3

static bool is_top_of_range(float value) {
    for (int bits = 8; bits <= 20; bits += 2)
        if (value == (float)((1 << bits) - 1))
            return true;
    return false;
}

double sm_saturated_share(const sm_array *counts) {
    const int64_t count = sm_array_count(counts);
    const float *values = counts->values;
    float top = 0;
    for (int64_t i = 0; i < count; i++)
        if (values[i] > top)
            top = values[i];
    if (!is_top_of_range(top))
        return 0;
    double stuck = 0, runs = 0, zigzags = 0;
    for (int64_t i = 0, below_top = 0; i < count; i++) {
        stuck += values[i] == top;
        below_top = values[i] < top ? below_top + 1 : 0;
        if (below_top < 4)
            continue;
        float bend = values[i] - 2 * values[i - 1] + values[i - 2];
        float before = values[i - 1] - 2 * values[i - 2] + values[i - 3];
        runs++;
        zigzags += bend * before < 0 && fminf(fabsf(bend), fabsf(before)) > ROUNDING;
    }
    return zigzags > LEAST_ZIGZAG * runs ? stuck / (double)count : 0;
}

/* Over all rows of a view, and `width` bins from `first` on. */
static double strip_mean(const sm_array *frames, int64_t view, int64_t first, int64_t width) {
    const int64_t rows = frames->shape[1], bins = frames->shape[2];
    double sum = 0, count = 0;
    for (int64_t row = 0; row < rows; row++) {
        const float *strip = frames->values + (view * rows + row) * bins + first;
        for (int64_t bin = 0; bin < width; bin++) {
            if (isfinite(strip[bin])) {
                sum += strip[bin];
                count++;
            }
        }
    }
    return count > 0 ? sum / count : NAN;
}

typedef struct {
    double count, sum, squares;
} spread;

static void add(spread *self, double value) {
    if (!isfinite(value))
        return;
    self->count++;
    self->sum += value;
    self->squares += value * value;
}

static double variance_of(spread self) {
    return self.count > 1 ? self.squares / self.count - pow(self.sum / self.count, 2) : 0;
}

/* An object that swings past an end raises that end and lowers the view's mean. The beam moves
 * them alike. */
double sm_beam_drift(const sm_array *frames) {
    const int64_t bins = frames->shape[2], width = SM_MAX(bins / 24, 1);
    spread ends[2] = {{0}}, beside_mean[2] = {{0}};
    for (int64_t view = 0; view < frames->shape[0]; view++) {
        double mean = strip_mean(frames, view, 0, bins);
        for (int end = 0; end < 2; end++) {
            double level = strip_mean(frames, view, end * (bins - width), width);
            add(&ends[end], level);
            add(&beside_mean[end], level - mean);
        }
    }
    for (int end = 0; end < 2; end++)
        if (!(variance_of(beside_mean[end]) < FOLLOWS * variance_of(ends[end])))
            return 0;
    return sqrt(fmax(fmin(variance_of(ends[0]), variance_of(ends[1])), 0));
}
