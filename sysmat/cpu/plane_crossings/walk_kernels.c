#include "sysmat/cpu/plane_crossings/walk.h"

#include "sysmat/cpu/vector.h"

#include <string.h>

/* Sums of these may wrap around on their way to a result that fits. */
typedef uint32_t whole_vector __attribute__((vector_size(4 * SM_WIDTH), aligned(4)));

SM_INLINE vector to_floats(whole_vector value) {
    return __builtin_convertvector((index_vector)value, vector);
}

typedef struct {
    uint32_t *held; /* the sum of the lines that are in each plane, as the step begins */
    uint32_t *flux; /* the sum of those that have risen into it during the step */
    float *gain;    /* the same, each times the part of the step that was still to go */
} plane_sums;

SM_INLINE void end_step(const sm_crossings *all, plane_sums sums, float length, float unit,
                        float *column) {
    const int slots = sm_slot_count(all), run = all->run;
    for (int first = 0; first < slots; first += run) {
        const int to_above = first + run < slots ? run : 1 - first;
        for (int slot = first; slot < first + run; slot += SM_WIDTH) {
            whole_vector *held = (whole_vector *)(sums.held + slot);
            const float *gain = sums.gain + slot;
            const uint32_t *flux = sums.flux + slot;
            vector sum = to_floats(*held) * length +
                         (*(const vector *)gain - *(const vector *)(gain + to_above));
            *(vector *)(column + slot) = sm_greater(sum * unit, (vector){0});
            *held += *(const whole_vector *)flux - *(const whole_vector *)(flux + to_above);
        }
    }
    memset(sums.flux, 0, 2 * sizeof(float) * (size_t)slots); /* and the gains, which follow */
}

static void back(const sm_walk *walk, const int32_t *lines, float unit, float *columns) {
    const sm_crossings all = *walk->all;
    const int64_t slots = sm_slot_count(&all);
    const plane_sums sums = {.held = walk->scratch,
                             .flux = (uint32_t *)walk->scratch + slots,
                             .gain = (float *)walk->scratch + 2 * slots};
    memset(walk->scratch, 0, SM_WALK_SCRATCH * sizeof(float) * (size_t)slots);
    for (const sm_line_start *at = all.starts; at < all.starts + all.start_count; at++)
        for (int lane = 0; lane < SM_WALK_LANES; lane += SM_WIDTH)
            *(whole_vector *)(sums.held + at->slot + lane) +=
                *(const whole_vector *)(lines + at->line + lane) * (uint32_t)at->sign;

    const sm_crossing *next = all.crossings;
    for (int i = 0; i < walk->count; i++) {
        const sm_walk_step step = walk->steps[i];
        for (; next->t < step.end; next++) {
            const sm_crossing at = *next;
            SM_UNROLL(4)
            for (int lane = 0; lane < SM_WALK_LANES; lane += SM_WIDTH) {
                const whole_vector values = *(const whole_vector *)(lines + at.line + lane);
                *(whole_vector *)(sums.flux + at.slot + lane) += values;
                *(vector *)(sums.gain + at.slot + lane) += to_floats(values) * (step.end - at.t);
            }
        }
        end_step(&all, sums, step.length, unit, columns + i * slots);
    }
}

/* The transpose, from the chord's far end. A line's integral is that of the plane it begins in,
 * and each crossing adds what the new plane has more than the old over the rest of the chord. */
static void forward(const sm_walk *walk, const float *rises, float *lines) {
    const sm_crossings all = *walk->all;
    const int64_t slots = sm_slot_count(&all);
    float *rest = walk->scratch, *integrals = rest + slots;
    memset(rest, 0, 2 * sizeof(float) * (size_t)slots);
    const sm_crossing *next = all.crossings + all.crossing_count - 1;
    while (next->t >= walk->steps[walk->count - 1].end)
        next--;
    for (int i = walk->count - 1; i >= 0; i--) {
        const sm_walk_step step = walk->steps[i];
        const float *column = rises + step.pixel * slots;
        const float begin = i > 0 ? walk->steps[i - 1].end : -1;
        for (int slot = 0; i > 2 && slot < slots; slot += SM_WALK_LANES)
            __builtin_prefetch(rises + walk->steps[i - 3].pixel * slots + slot);
        for (; next->t >= begin; next--) {
            const sm_crossing at = *next;
            SM_UNROLL(4)
            for (int lane = 0; lane < SM_WALK_LANES; lane += SM_WIDTH)
                *(vector *)(lines + at.line + lane) +=
                    *(const vector *)(rest + at.slot + lane) +
                    *(const vector *)(column + at.slot + lane) * (step.end - at.t);
        }
        for (int slot = 0; slot < slots; slot += SM_WIDTH)
            *(vector *)(rest + slot) += *(const vector *)(column + slot) * step.length;
    }

    double sum = 0;
    for (int plane = 0; plane < walk->planes; plane++) {
        const int slot = sm_slot_of_plane(&all, plane);
        sum += rest[slot];
        integrals[slot] = (float)sum;
    }
    for (const sm_line_start *at = all.starts; at < all.starts + all.start_count; at++)
        for (int lane = 0; lane < SM_WALK_LANES; lane += SM_WIDTH)
            *(vector *)(lines + at->line + lane) +=
                *(const vector *)(integrals + at->slot + lane) * (float)at->sign;
}

const sm_walk_kernels SM_VARIANT_OF(sm_walk) = {.back = back, .forward = forward};
