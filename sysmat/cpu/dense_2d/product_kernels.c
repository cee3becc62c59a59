/* Patches times lanes, in packs of SM_PACK floats. */
#include "sysmat/cpu/dense_2d/patch.h"
#include "sysmat/cpu/vector.h"

/* The most packs of a pixel that stay in registers, beside those of the other pixel. */
enum { MOST = 4 };

SM_INLINE ptrdiff_t view_floats(int bins) {
    return (ptrdiff_t)(sm_patches_bytes(bins) / sizeof(float));
}

#if SM_WIDTH >= 8
typedef float half __attribute__((vector_size(2 * SM_WIDTH), aligned(4)));
typedef double doubles __attribute__((vector_size(4 * SM_WIDTH)));
typedef double loose_double __attribute__((aligned(4), may_alias));
#if SM_WIDTH == 8
#define WOVEN 0, 4, 1, 5, 2, 6, 3, 7
#define EVERY_OTHER(first) first, (first) + 2, (first) + 4, (first) + 6
#define EACH(value) value, value, value, value
#else
#define WOVEN 0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15
#define EVERY_OTHER(first)                                                                         \
    first, (first) + 2, (first) + 4, (first) + 6, (first) + 8, (first) + 10, (first) + 12,         \
        (first) + 14
#define EACH(value) value, value, value, value, value, value, value, value
#endif

/* One patch in each view, with both pixels in one vector. One load spreads a pair of weights. */
SM_INLINE void walk_paired(bool is_back, int bins, int views, const int32_t *entry,
                           const float *pairs, float *first, float *second, float *slots) {
    vector both = __builtin_shufflevector(*(half *)first, *(half *)second, WOVEN);
    SM_UNROLL(8)
    for (int view = 0; view < views; view++) {
        const float *weights = pairs + view * view_floats(bins);
        vector *bin = (vector *)(slots + entry[view * view_floats(bins)]), part = {0};
        __asm__("" : "+r"(bin)); /* an indexed address would cost each access a step more */
        SM_UNROLL(4)
        for (int k = 0; k < bins; k++, weights += 2 * (size_t)SM_EDGE) {
            vector pair = (vector)(doubles){EACH(*(const loose_double *)weights)};
            if (is_back)
                part = k ? part + pair * bin[k] : pair * bin[k];
            else
                bin[k] += pair * both;
        }
        if (is_back)
            both += part;
    }
    if (is_back) {
        *(half *)first = __builtin_shufflevector(both, both, EVERY_OTHER(0));
        *(half *)second = __builtin_shufflevector(both, both, EVERY_OTHER(1));
    }
}
#endif

/* One patch in each view, for `n` packs. Between two visits to a bin come all the other views, so
 * a projection never waits for its own store. */
SM_INLINE void walk(bool is_back, int n, int bins, int views, const int32_t *entry,
                    const float *pairs, size_t pitch, float *first, float *second, float *slots) {
    const int stored = is_back ? n : 0, added = n <= 2 ? stored : 0;
    sm_pack a[MOST], b[MOST];
    SM_UNROLL(4)
    for (int v = 0; v < n; v++) {
        a[v] = sm_load_pack(first, v);
        b[v] = sm_load_pack(second, v);
    }
    SM_UNROLL(4)
    for (int view = 0; view < views; view++) {
        const float *weights = pairs + view * view_floats(bins);
        float *bin = slots + entry[view * view_floats(bins)];
        /* Few packs are added up apart from the pixels, to hide a multiply-add's latency. */
        sm_pack part_a[MOST] = {0}, part_b[MOST] = {0};
        SM_UNROLL(4)
        for (int k = 0; k < bins; k++, bin += pitch, weights += 2 * (size_t)SM_EDGE) {
            SM_KEEP_ADDRESS(bin);
            vector for_a = weights[0] - (vector){0}, for_b = weights[1] - (vector){0};
            SM_UNROLL(4)
            for (int v = 0; v < n; v++) {
                sm_pack value = sm_load_pack(bin, v);
                if (!is_back) {
                    value = sm_add_scaled(value, for_a, a[v]);
                    sm_store_pack(bin, v, sm_add_scaled(value, for_b, b[v]));
                    continue;
                }
                SM_KEEP_IN_REGISTER(value.parts[0]);
                if (n > 2) {
                    a[v] = sm_add_scaled(a[v], for_a, value);
                    b[v] = sm_add_scaled(b[v], for_b, value);
                } else if (k == 0) {
                    part_a[v] = sm_scale_pack(for_a, value);
                    part_b[v] = sm_scale_pack(for_b, value);
                } else {
                    part_a[v] = sm_add_scaled(part_a[v], for_a, value);
                    part_b[v] = sm_add_scaled(part_b[v], for_b, value);
                }
            }
        }
        SM_UNROLL(2)
        for (int v = 0; v < added; v++) {
            a[v] = sm_add_packs(a[v], part_a[v]);
            b[v] = sm_add_packs(b[v], part_b[v]);
        }
    }
    SM_UNROLL(4)
    for (int v = 0; v < stored; v++) {
        sm_store_pack(first, v, a[v]);
        sm_store_pack(second, v, b[v]);
    }
}

/* With `n` 0, half a vector. */
SM_INLINE void walk_tile(bool is_back, int n, int bins, const sm_patch_job *job, size_t pitch,
                         size_t lane) {
    size_t along = pitch * (job->form.is_across ? SM_EDGE : 1),
           apart = pitch * (job->form.is_across ? 1 : SM_EDGE);
    int views = job->end_view - job->first_view;
    size_t strip_bytes = sm_patches_bytes(bins) * job->form.views;
    float *slots = job->slots + lane;
    for (int strip = 0; strip < SM_STRIPS; strip++) {
        const int32_t *entry = sm_patches_at(job->block, job->form, strip, job->first_view)->slots;
        const char *ahead = (const char *)entry + strip_bytes;
        float *pixel = job->tile + 2 * (size_t)strip * apart + lane;
        for (int i = 0; i < SM_EDGE; i++, pixel += along, ahead += strip_bytes / SM_EDGE) {
            for (size_t line = 0; line < 4; line++)
                __builtin_prefetch(ahead + 64 * line);
            const float *pairs = (const float *)entry + SM_EDGE + 2 * (ptrdiff_t)i;
#if SM_WIDTH >= 8
            if (n == 0 && views == SM_MOST_GROUP_VIEWS)
                walk_paired(is_back, bins, SM_MOST_GROUP_VIEWS, entry + i, pairs, pixel,
                            pixel + apart, slots);
            else if (n == 0)
                walk_paired(is_back, bins, views, entry + i, pairs, pixel, pixel + apart, slots);
#endif
            if (n > 0)
                walk(is_back, n, bins, views, entry + i, pairs, pitch, pixel, pixel + apart, slots);
        }
    }
}

/* These two make the sizes constants. */
SM_INLINE void walk_any_bins(bool is_back, int n, const sm_patch_job *job, size_t pitch,
                             size_t lane) {
    if (job->form.bins == 3)
        walk_tile(is_back, n, 3, job, pitch, lane);
    else if (job->form.bins == 4)
        walk_tile(is_back, n, 4, job, pitch, lane);
    else
        walk_tile(is_back, n, job->form.bins, job, pitch, lane);
}

SM_INLINE void multiply(bool is_back, const sm_patch_job *job) {
    size_t pitch = (size_t)job->pitch, lane = 0, width = SM_PACK;
    if (SM_WIDTH >= 8 && 2 * pitch == width) {
        walk_any_bins(is_back, 0, job, width / 2, 0);
        return;
    }
    if (pitch == width) {
        walk_any_bins(is_back, 1, job, width, 0);
        return;
    }
    for (; lane + MOST * width <= pitch; lane += MOST * width)
        walk_any_bins(is_back, MOST, job, pitch, lane);
    if (pitch - lane == 3 * width)
        walk_any_bins(is_back, 3, job, pitch, lane);
    else if (pitch - lane == 2 * width)
        walk_any_bins(is_back, 2, job, pitch, lane);
    else if (pitch > lane)
        walk_any_bins(is_back, 1, job, pitch, lane);
}

static void forward(const sm_patch_job *job) {
    multiply(false, job);
}

static void back(const sm_patch_job *job) {
    multiply(true, job);
}

const sm_patch_products SM_VARIANT_OF(sm_patch_products) = {forward, back};
