#include "recon/prepare/rebin.h"

#include <string.h>

/* Resamples lines of bins from the scanner's spacing to an even one, or back, in place. */
static void respace(sm_context *context, const sm_scan *scan, float *values, int64_t lines,
                    bool is_back) {
    int bins = scan->shape.bins, center = bins / 2;
    double step = SM_PI / scan->cylinder.detectors;
    sm_pool scratch = {0};
    float *copy =
        scan->cylinder.is_arc_corrected ? NULL : sm_new(context, &scratch, bins + 1, float);
    double *places = sm_new(context, &scratch, bins, double);
    for (int bin = 0; places && bin < bins; bin++)
        places[bin] =
            center + (is_back ? sin((bin - center) * step) : asin((bin - center) * step)) / step;
    for (float *line = values; copy && places && line < values + lines * bins; line += bins) {
        memcpy(copy, line, (size_t)bins * sizeof *line);
        for (int bin = 0; bin < bins; bin++) {
            bool is_inside = places[bin] >= 0 && places[bin] <= bins - 1;
            int low = is_inside ? (int)places[bin] : 0;
            line[bin] = is_inside
                            ? copy[low] + (float)(places[bin] - low) * (copy[low + 1] - copy[low])
                            : 0;
        }
    }
    sm_pool_free(&scratch);
}

/* Each sinogram goes to the plane midway between its rings. */
static void slice_rebin(sm_context *context, const sm_scan *scan, const float *data, float *out) {
    int64_t area = (int64_t)scan->shape.views * scan->shape.bins;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int plane = 0; plane < 2 * scan->cylinder.rings - 1; plane++) {
        double all = 0;
        for (int sinogram = 0; sinogram < scan->shape.rows; sinogram++) {
            const int *rings = scan->cylinder.pair_rings[scan->tables.pair_starts[sinogram]];
            if (rings[0] + rings[1] != plane)
                continue;
            double lines = sm_beam_count(&scan->setup, &scan->tables, sinogram);
            float weight = (float)(lines / sm_lines_summed(scan, sinogram));
            for (int64_t i = 0; i < area; i++)
                out[plane * area + i] += weight * data[sinogram * area + i];
            all += lines;
        }
        for (int64_t i = 0; all > 0 && i < area; i++)
            out[plane * area + i] /= (float)all;
    }
}

static void fourier_rebin(sm_context *context, const sm_scan *scan, const float *data, float *out) {
    const sm_cylinder *cylinder = &scan->cylinder;
    const int sizes[] = {2 * cylinder->rings - 1, scan->shape.views, scan->shape.bins};
    int64_t area = (int64_t)sizes[1] * sizes[2];
    sm_pool scratch = {0};
    sm_oblique *list = sm_new(context, &scratch, scan->shape.rows, sm_oblique);
    float *even = sm_new(context, &scratch, sm_rows(&scan->shape), float);
    int count = 0;
    for (int sinogram = 0; even && sinogram < scan->shape.rows; sinogram++) {
        int(*rings)[2] = cylinder->pair_rings + scan->tables.pair_starts[sinogram];
        int lines = sm_beam_count(&scan->setup, &scan->tables, sinogram);
        int opposite = cylinder->sinogram_of[rings[0][1] * cylinder->rings + rings[0][0]];
        double difference =
            (rings[0][1] - rings[0][0] + rings[lines - 1][1] - rings[lines - 1][0]) / 2.0;
        if (opposite < 0)
            sm_bad_input(context, "FORE needs each ring difference with both of its signs");
        /* A sloping line is longer than its shadow in the plane. */
        float scale =
            (float)(1 /
                    hypot(1, difference * scan->setup.lengths.ring_pitch / (2 * cylinder->radius)) /
                    sm_lines_summed(scan, sinogram));
        for (int64_t i = sinogram * area; i < (sinogram + 1) * area; i++)
            even[i] = scale * data[i];
        if (opposite >= sinogram)
            list[count++] = (sm_oblique){even + sinogram * area,
                                         even + opposite * area,
                                         rings[0][0] + rings[0][1],
                                         difference * cylinder->bin_width / cylinder->radius,
                                         lines * (opposite == sinogram ? 1 : 2),
                                         fabs(difference) <= 2};
    }
    if (even)
        respace(context, scan, even, (int64_t)scan->shape.rows * sizes[1], false);
    sm_fourier_rebin(context, list, count, sizes, out);
    sm_pool_free(&scratch);
}

sm_array *sm_rebin(sm_context *context, const sm_scan *scan, const float *data, bool is_fourier,
                   bool is_even) {
    if (scan->crystals.count)
        sm_bad_usage(context, "rebinning needs a cylinder's sinograms; bin the events with a "
                              "cylinder in place of --crystals");
    for (int64_t row = 0; row < sm_rows(&scan->shape) && sm_ok(context); row++)
        if (!isfinite(data[row]))
            sm_bad_input(context,
                         "bin %" PRId64
                         " (from 0) of the data is NaN or infinite; rebinning needs every bin",
                         row);
    sm_array *stack = sm_array_new(
        context, 3, (int64_t[]){2 * scan->cylinder.rings - 1, scan->shape.views, scan->shape.bins});
    if (!stack)
        return NULL;
    (is_fourier ? fourier_rebin : slice_rebin)(context, scan, data, stack->values);
    if (is_fourier != is_even)
        respace(context, scan, stack->values, stack->shape[0] * stack->shape[1], is_fourier);
    stack->is_data = true;
    sm_array_permute(context, stack, (int[]){1, 0, 2});
    return sm_array_finish(context, stack);
}
