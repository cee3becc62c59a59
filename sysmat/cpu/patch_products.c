/* Patches times lanes, on vectors of SM_WIDTH floats. */
#include "sysmat/cpu/patch.h"
#include "sysmat/cpu/vector.h"

/* The most vectors of a pixel that stay in registers, beside those of the other pixel. */
enum { MOST = 4 };

/* One patch in each view, for `n` vectors. Between two visits to a bin come all the other views, so
 * a projection never waits for its own store. */
SM_INLINE void walk(bool is_back, int n, int bins, int views, const int32_t *entry, size_t pitch,
                    float *first, float *second, float *slots) {
    const int stored = is_back ? n : 0, added = n <= 2 ? stored : 0;
    vector a[MOST], b[MOST];
    SM_UNROLL(4)
    for (int v = 0; v < n; v++) {
        a[v] = ((vector *)first)[v];
        b[v] = ((vector *)second)[v];
    }
    SM_UNROLL(4)
    for (int view = 0; view < views; view++, entry += (size_t)(1 + 2 * bins) * SM_EDGE) {
        const float *weights = (const float *)entry + SM_EDGE;
        float *bin = slots + *entry;
        /* Few vectors are added up apart from the pixels, to hide a multiply-add's latency. */
        vector part_a[MOST] = {0}, part_b[MOST] = {0};
        SM_UNROLL(4)
        for (int k = 0; k < bins; k++, bin += pitch, weights += 2 * (size_t)SM_EDGE) {
            vector for_a = weights[0] - (vector){0}, for_b = weights[SM_EDGE] - (vector){0};
            SM_UNROLL(4)
            for (int v = 0; v < n; v++) {
                vector value = ((vector *)bin)[v];
                if (!is_back) {
                    ((vector *)bin)[v] = value + for_a * a[v] + for_b * b[v];
                    continue;
                }
                SM_KEEP_IN_REGISTER(value);
                if (n > 2) {
                    a[v] += for_a * value;
                    b[v] += for_b * value;
                } else {
                    part_a[v] = k ? part_a[v] + for_a * value : for_a * value;
                    part_b[v] = k ? part_b[v] + for_b * value : for_b * value;
                }
            }
        }
        SM_UNROLL(2)
        for (int v = 0; v < added; v++) {
            a[v] += part_a[v];
            b[v] += part_b[v];
        }
    }
    SM_UNROLL(4)
    for (int v = 0; v < stored; v++) {
        ((vector *)first)[v] = a[v];
        ((vector *)second)[v] = b[v];
    }
}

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
            walk(is_back, n, bins, views, entry + i, pitch, pixel, pixel + apart, slots);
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
    size_t pitch = (size_t)job->pitch, lane = 0, width = SM_WIDTH;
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
