/* Vo, Atwood and Drakopoulos (2018): neighbouring bins see much the same values over a scan, in
 * another order. So each bin's sorted values become the median of its neighbours', and go back to
 * their views. */
#include "recon/prepare/frames.h"
#include "sysmat/base/gaps.h"

#include "sysmat/base/sparse.h"
#include <string.h>

static uint32_t ordered(float value) {
    uint32_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    return bits >> 31 ? ~bits : bits | 1U << 31;
}

static int mirrored(int bin, int bins) {
    bin = (bin % (2 * bins) + 2 * bins) % (2 * bins);
    return bin < bins ? bin : 2 * bins - 1 - bin;
}

enum { TOGETHER = 64 };

typedef struct {
    int views, bins, width;
    int64_t pitch; /* from one view to the next */
    float *sorted; /* [bin][rank], with room to fill TOGETHER */
    int32_t *view; /* likewise */
    float *window; /* [width + 2][TOGETHER] */
    uint64_t *keys;
} room;

static int64_t ranks_of(const room *self) {
    return sm_divide_up(self->views, TOGETHER) * TOGETHER;
}

static void sort_bins(const room *self, const float *sinogram) {
    for (int bin = 0; bin < self->bins; bin++) {
        for (int view = 0; view < self->views; view++)
            self->keys[view] =
                (uint64_t)ordered(sinogram[view * self->pitch + bin]) << 32 | (uint32_t)view;
        const uint64_t *keys = sm_sort_keys(self->keys, self->keys + self->views, self->views);
        for (int64_t rank = 0, at = bin * ranks_of(self); rank < self->views; rank++, at++) {
            self->view[at] = (int32_t)(uint32_t)keys[rank];
            self->sorted[at] = sinogram[self->view[at] * self->pitch + bin];
        }
    }
}

/* Takes one value out of each of the sorted windows, which lie side by side, and puts one in. */
static void exchange(float *restrict window, int width, const float *restrict out,
                     const float *restrict in) {
    float carried[TOGETHER];
    memcpy(carried, in, sizeof carried);
    for (int k = 0; k < width; k++, window += TOGETHER) {
        for (int i = 0; i < TOGETHER; i++) {
            float own = window[i], next = window[i + TOGETHER], kept = own < out[i] ? own : next;
            window[i] = kept < carried[i] ? kept : carried[i];
            carried[i] = kept < carried[i] ? carried[i] : kept;
        }
    }
}

static void destripe_row(const room *self, float *sinogram) {
    const int half = self->width / 2;
    float beyond[TOGETHER] = {0};
    for (int view = 0; view < self->views; view++)
        sm_bridge_gaps(sinogram + view * self->pitch, self->bins);
    sort_bins(self, sinogram);
    for (int first = 0; first < self->views; first += TOGETHER) {
        for (int i = 0; i < (self->width + 1) * TOGETHER; i++)
            self->window[i] = beyond[i % TOGETHER] = INFINITY;
        const float *sorted = self->sorted + first;
        for (int bin = 1 - self->width; bin < self->bins; bin++) {
            exchange(self->window, self->width,
                     bin > 0 ? sorted + mirrored(bin - half - 1, self->bins) * ranks_of(self)
                             : beyond,
                     sorted + mirrored(bin - half + self->width - 1, self->bins) * ranks_of(self));
            for (int i = 0; bin >= 0 && i < SM_MIN(TOGETHER, self->views - first); i++)
                sinogram[self->view[bin * ranks_of(self) + first + i] * self->pitch + bin] =
                    self->window[half * TOGETHER + i];
        }
    }
}

void sm_destripe(sm_context *context, sm_array *frames, int width) {
    if (!frames)
        return;
#pragma omp parallel num_threads((int)SM_MIN(sm_threads(context), frames->shape[1]))
    {
        sm_pool own = {0};
        room self = {(int)frames->shape[0], (int)frames->shape[2], width,
                     frames->shape[1] * frames->shape[2]};
        self.sorted = sm_new(context, &own, self.bins * ranks_of(&self), float);
        self.view = sm_new(context, &own, self.bins * ranks_of(&self), int32_t);
        self.window = sm_new(context, &own, (width + 2) * TOGETHER, float);
        self.keys = sm_new(context, &own, 2 * self.views, uint64_t);
#pragma omp for schedule(dynamic)
        for (int64_t row = 0; row < frames->shape[1]; row++)
            if (self.keys)
                destripe_row(&self, frames->values + row * self.bins);
        sm_pool_free(&own);
    }
}
