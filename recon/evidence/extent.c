#include "recon/evidence/extent.h"

#include "recon/evidence/statistics.h"

#include <math.h>

/* Shares of the contrast: the faintest shadow, and the thinnest end whose slope is trusted. */
#define FAINTEST 0.03
#define THINNEST_END 0.02

sm_shadow sm_find_shadow(const sm_array *frames, const sm_edges *edges, int64_t view) {
    const int64_t rows = frames->shape[1], bins = frames->shape[2];
    const double faintest = fmax(FAINTEST * edges->contrast, 3.5 * edges->noise);
    sm_shadow shadow = {.first_bin = bins, .last_bin = -1, .first_row = rows, .last_row = -1};
    for (int64_t row = 0; row < rows; row++) {
        const float *line = frames->values + (view * rows + row) * bins;
        /* One bin alone may be a stripe, or noise. */
        int64_t first = 0, last = bins - 1;
        while (first < last && !(line[first] > faintest && line[first + 1] > faintest))
            first++;
        if (first == last)
            continue;
        while (!(line[last - 1] > faintest && line[last] > faintest))
            last--;
        shadow.first_bin = SM_MIN(shadow.first_bin, first);
        shadow.last_bin = SM_MAX(shadow.last_bin, last);
        shadow.first_row = SM_MIN(shadow.first_row, row);
        shadow.last_row = row;
    }
    return shadow;
}

static double mean_square(const float *values, int64_t count) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += (double)values[i] * values[i];
    return sum / (double)count;
}

/* A disc of attenuation m and radius R has p^2 = 4 m^2 (R^2 - t^2) at distance t from its middle.
 * So two strips of a line give m. */
double sm_overhang_attenuation(sm_context *context, const sm_array *frames, const sm_edges *edges,
                               double center) {
    const int64_t lines = frames->shape[0] * frames->shape[1], bins = frames->shape[2],
                  strip = bins / 16;
    if (strip < 1)
        return 0;
    sm_pool scratch = {0};
    float *slopes = sm_new(context, &scratch, 2 * lines, float);
    int64_t count = 0;
    for (int end = 0; slopes && end < 2; end++) {
        int64_t outer = end == SM_FIRST_END ? 0 : bins - strip;
        int64_t inner = end == SM_FIRST_END ? strip : bins - 2 * strip;
        double to_middle = (double)(strip - 1) / 2 - center;
        double outer_t = (double)outer + to_middle, inner_t = (double)inner + to_middle;
        /* Near the axis, a disc's shadow is flat. */
        if (fabs(outer_t) < 0.3 * (double)bins)
            continue;
        for (int64_t line = 0; line < lines; line++) {
            const float *values = frames->values + line * bins;
            if (values[end == SM_FIRST_END ? 0 : bins - 1] >
                fmax(THINNEST_END * edges->contrast, 3 * edges->noise))
                slopes[count++] = (float)((mean_square(values + inner, strip) -
                                           mean_square(values + outer, strip)) /
                                          (outer_t * outer_t - inner_t * inner_t));
        }
    }
    double slope = sm_median(slopes, count);
    sm_pool_free(&scratch);
    return slope > 0 ? sqrt(slope) / 2 : 0;
}
