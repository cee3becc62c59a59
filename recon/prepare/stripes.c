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

/* One row of the detector, in all views. */
typedef struct {
    int views, bins, width;
    int64_t pitch; /* from one view to the next */
    float *values;
    float *sorted; /* [bin][rank], with room to fill TOGETHER */
    int32_t *view; /* likewise */
} sinogram;

static int64_t ranks_of(const sinogram *self) {
    return sm_divide_up(self->views, TOGETHER) * TOGETHER;
}

/* The row that comes so many after `first`, and has its room so many places on. */
static sinogram row_after(sinogram first, int64_t rows) {
    first.values += rows * first.bins;
    first.sorted += rows * first.bins * ranks_of(&first);
    first.view += rows * first.bins * ranks_of(&first);
    return first;
}

/* `room` is for two keys a view. */
static void sort_bin(sinogram self, int64_t bin, uint64_t *room) {
    for (int view = 0; view < self.views; view++)
        room[view] = (uint64_t)ordered(self.values[view * self.pitch + bin]) << 32 | (uint32_t)view;
    const uint64_t *keys = sm_sort_keys(room, room + self.views, self.views);
    for (int64_t rank = 0, at = bin * ranks_of(&self); rank < self.views; rank++, at++) {
        self.view[at] = (int32_t)(uint32_t)keys[rank];
        self.sorted[at] = self.values[self.view[at] * self.pitch + bin];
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

/* For TOGETHER ranks from `first` on. `window` is [width + 2][TOGETHER]. */
static void take_medians(sinogram self, int64_t first, float *window) {
    const int half = self.width / 2;
    const int64_t ranks = ranks_of(&self);
    const float *sorted = self.sorted + first;
    float beyond[TOGETHER] = {0};
    for (int i = 0; i < (self.width + 1) * TOGETHER; i++)
        window[i] = beyond[i % TOGETHER] = INFINITY;
    for (int bin = 1 - self.width; bin < self.bins; bin++) {
        exchange(window, self.width,
                 bin > 0 ? sorted + mirrored(bin - half - 1, self.bins) * ranks : beyond,
                 sorted + mirrored(bin - half + self.width - 1, self.bins) * ranks);
        if (bin < 0)
            continue;
        for (int i = 0; i < SM_MIN(TOGETHER, self.views - first); i++)
            self.values[self.view[bin * ranks + first + i] * self.pitch + bin] =
                window[half * TOGETHER + i];
    }
}

/* All threads call this, each with its own `keys` and `window`, which are NULL after an error. */
static void destripe_rows(sinogram first, int64_t rows, uint64_t *keys, float *window) {
    const int64_t blocks = ranks_of(&first) / TOGETHER;
#pragma omp for
    for (int64_t i = 0; i < rows * first.views; i++)
        sm_bridge_gaps(first.values + i / rows * first.pitch + i % rows * first.bins, first.bins);
#pragma omp for schedule(dynamic, 16)
    for (int64_t i = 0; i < rows * first.bins; i++)
        if (keys)
            sort_bin(row_after(first, i / first.bins), i % first.bins, keys);
#pragma omp for schedule(dynamic)
    for (int64_t i = 0; i < rows * blocks; i++)
        if (window)
            take_medians(row_after(first, i % rows), i / rows * TOGETHER, window);
}

void sm_destripe(sm_context *context, sm_array *frames, int width) {
    enum { TASKS_PER_THREAD = 4 };
    if (!frames)
        return;
    const int64_t rows = frames->shape[1];
    const int threads = sm_threads(context);
    sinogram first = {.views = (int)frames->shape[0],
                      .bins = (int)frames->shape[2],
                      .width = width,
                      .pitch = rows * frames->shape[2]};
    const int64_t blocks = ranks_of(&first) / TOGETHER;
    const int64_t at_once = SM_MIN(sm_divide_up((int64_t)TASKS_PER_THREAD * threads, blocks), rows);
    sm_pool shared = {0};
    first.sorted = sm_new(context, &shared, at_once * first.bins * ranks_of(&first), float);
    first.view = sm_new(context, &shared, at_once * first.bins * ranks_of(&first), int32_t);
    if (first.sorted && first.view) {
#pragma omp parallel num_threads(threads)
        {
            uint64_t *keys = sm_new(context, &shared, 2 * (int64_t)first.views, uint64_t);
            float *window = sm_new(context, &shared, (width + 2) * TOGETHER, float);
#pragma omp barrier
            /* A bin that was not sorted would send its medians to the wrong views. */
            if (!sm_ok(context))
                window = NULL;
            for (int64_t row = 0; row < rows; row += at_once) {
                sinogram own = first;
                own.values = frames->values + row * first.bins;
                destripe_rows(own, SM_MIN(at_once, rows - row), keys, window);
            }
        }
    }
    sm_pool_free(&shared);
}
