#include "sysmat/cpu/spect/bands.h"

/* The work of each layer, in vectors along z that are loaded or stored. Unused layers get 0. */
static void weigh_layers(const sm_shape *shape, const sm_spect_tables *tables, const int32_t *cells,
                         int64_t *costs) {
    for (int64_t pixel = 0; pixel < tables->pixels; pixel++)
        if (cells[pixel] >= 0)
            costs[cells[pixel] / tables->span] += 2 * tables->taps + 2;
    for (int64_t layer = 0; layer < tables->layers; layer++) {
        const int32_t *reaches = tables->reaches + 2 * layer;
        if (costs[layer] > 0)
            costs[layer] += (int64_t)shape->bins * (2 * (reaches[0] + reaches[1]) + 6);
    }
}

static void deal_layers(int layers, const int64_t *costs, sm_spect_band *bands) {
    int64_t total = 0, done = 0;
    for (int layer = 0; layer < layers; layer++)
        total += costs[layer];
    int next = 0;
    while (next < layers && costs[next] == 0)
        next++;
    for (int band = 0; band < SM_SPECT_BANDS; band++) {
        bands[band].first_layer = next;
        int64_t goal = total * (band + 1) / SM_SPECT_BANDS;
        while (done < total && done + costs[next] / 2 <= goal)
            done += costs[next++];
        bands[band].end_layer = next;
    }
}

static void find_runs(const sm_shape *shape, const sm_spect_tables *tables, const int32_t *cells,
                      sm_spect_band *bands) {
    int band = 0;
    for (int64_t pixel = 0; pixel < tables->pixels; pixel++) {
        if (cells[pixel] < 0)
            continue;
        int layer = cells[pixel] / tables->span;
        while (layer < bands[band].first_layer)
            band--;
        while (layer >= bands[band].end_layer)
            band++;
        sm_pixel_run *run = &bands[band].runs[pixel / shape->image[0]];
        if (run->end == 0)
            run->first = pixel;
        run->end = pixel + 1;
    }
}

sm_spect_band *sm_cut_into_bands(sm_context *context, sm_pool *pool, const sm_shape *shape,
                                 const sm_spect_tables *tables) {
    int64_t count = (int64_t)shape->views * SM_SPECT_BANDS;
    sm_pool scratch = {0};
    int64_t *costs = sm_new(context, &scratch, (int64_t)shape->views * tables->layers, int64_t);
    sm_spect_band *bands = sm_new(context, pool, count, sm_spect_band);
    sm_pixel_run *runs = sm_new(context, pool, count * shape->image[1], sm_pixel_run);
    if (costs && bands && runs) {
        for (int64_t i = 0; i < count; i++)
            bands[i].runs = runs + i * shape->image[1];
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t view = 0; view < shape->views; view++) {
            const int32_t *cells = tables->cells + view * tables->pixels;
            weigh_layers(shape, tables, cells, costs + view * tables->layers);
            deal_layers(tables->layers, costs + view * tables->layers,
                        bands + view * SM_SPECT_BANDS);
            find_runs(shape, tables, cells, bands + view * SM_SPECT_BANDS);
        }
    }
    sm_pool_free(&scratch);
    return bands;
}
