/* The model's tube in float32, on two rows of a window at once. */
#define SM_SINGLE
#include "sysmat/cpu/tubes.h"

#include "sysmat/cpu/variant.h"
#include "sysmat/model/gaussian.h"

enum { LANES = 2 * SM_TUBE_RUN };

typedef float run __attribute__((vector_size(4 * SM_TUBE_RUN), aligned(4)));

/* Each window's first voxel, along the tube, along a run and across the runs. */
typedef struct {
    float along[SM_MOST_TUBE_WINDOWS], p[SM_MOST_TUBE_WINDOWS], q[SM_MOST_TUBE_WINDOWS];
} corners;

/* `p` is the tube's axis that the runs lie along. */
SM_INLINE int place_windows(const sm_setup *setup, const sm_tube *tube, int p, corners *at,
                            sm_tube_runs *out) {
    const int *image = setup->counts.size, q = 3 - p, planes = tube->last - tube->first + 1;
    int size[3], stride[3], cells[3];
    for (int i = 0; i < 3; i++) {
        size[i] = image[tube->axis[i]];
        stride[i] = tube->axis[i] == 2 ? image[0] * image[1] : i == p ? 1 : image[tube->axis[p]];
        cells[i] = (int)sm_least(2 * tube->reach[i] + 1, 1e4f);
    }
    int width = (cells[p] + SM_TUBE_RUN - 1) / SM_TUBE_RUN, rows = (cells[q] + 1) / 2 * 2;
    if (width * SM_TUBE_RUN > size[p] || rows > size[q] ||
        (int64_t)planes * width > SM_MOST_TUBE_WINDOWS || planes * width * rows > SM_MOST_TUBE_RUNS)
        return 0;
    out->count = planes * width;
    out->rows = rows;
    out->stride = stride[q];
    for (int part = 0; part < width; part++) {
        SM_INDEPENDENT
        for (int i = 0; i < planes; i++) {
            int window = part * planes + i;
            float along = at->along[window] = sm_cell_centre(tube->first + i, size[0]);
            int first_p =
                part * SM_TUBE_RUN + (int)sm_clamp(sm_tube_centre(tube, p, along) - tube->reach[p] +
                                                       0.5f * (float)(size[p] + 1),
                                                   0, (float)(size[p] - width * SM_TUBE_RUN));
            int first_q = (int)sm_clamp(sm_tube_centre(tube, q, along) - tube->reach[q] +
                                            0.5f * (float)(size[q] + 1),
                                        0, (float)(size[q] - rows));
            at->p[window] = sm_cell_centre(first_p, size[p]);
            at->q[window] = sm_cell_centre(first_q, size[q]);
            out->starts[window] = (tube->first + i) * stride[0] + first_p + first_q * stride[q];
        }
    }
    return 1;
}

/* The voxels come from memory while the weights are computed. */
SM_INLINE float weigh_windows(const sm_setup *setup, const sm_tube *tube, int p, int varies,
                              int has_flight, const corners *at, const float *image,
                              const float *back, sm_tube_runs *out) {
    enum { AHEAD = 4 };
    static const float across[LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7},
                       up[LANES] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
    const int64_t count = out->count, rows = out->rows, stride = out->stride;
    float *weights = out->weights, sum = 0;
    run sums[2] = {{0}};
    for (int window = 0; window < count; window++) {
        const float along = at->along[window], at_p = at->p[window],
                    *voxels = image + out->starts[window];
        int64_t next = out->starts[window + AHEAD < count ? window + AHEAD : window];
        float at_q = at->q[window];
        for (int row = 0; row < rows; row += 2, weights += LANES) {
            SM_INDEPENDENT
            for (int lane = 0; lane < LANES; lane++) {
                float a = at_p + across[lane], b = at_q + up[lane];
                weights[lane] = sm_tube_weight(setup, tube, varies, has_flight, along,
                                               p == 1 ? a : b, p == 1 ? b : a);
            }
            at_q += 2;
            for (int64_t half = 0; half < 2; half++, voxels += stride, next += stride) {
                __builtin_prefetch(image + next + SM_TUBE_RUN / 2);
                __builtin_prefetch(back + next + SM_TUBE_RUN / 2, 1, 2);
                sums[half] += *(const run *)(weights + half * SM_TUBE_RUN) * *(const run *)voxels;
            }
        }
    }
    for (int lane = 0; lane < SM_TUBE_RUN; lane++)
        sum += sums[0][lane] + sums[1][lane];
    return sum;
}

SM_INLINE int project_across(const sm_setup *setup, const sm_tube *tube, int p, const float *image,
                             const float *back, sm_tube_runs *out, float *sum) {
    corners at;
    if (!place_windows(setup, tube, p, &at, out))
        return 0;
    int has_flight = setup->lengths.flight_sigma > 0;
    if (tube->sigma_along > 0)
        *sum = has_flight ? weigh_windows(setup, tube, p, 1, 1, &at, image, back, out)
                          : weigh_windows(setup, tube, p, 1, 0, &at, image, back, out);
    else
        *sum = has_flight ? weigh_windows(setup, tube, p, 0, 1, &at, image, back, out)
                          : weigh_windows(setup, tube, p, 0, 0, &at, image, back, out);
    return 1;
}

static int project(const void *given, const float *event, const float *const *images,
                   const float *const *backs, sm_tube_runs *out, float *sum) {
    const sm_setup setup = *(const sm_setup *)given;
    sm_beam beam;
    sm_event_beam(event, &beam);
    const sm_tube tube = sm_make_tube(&setup, &beam);
    int turn = out->is_turned = tube.axis[0] == 0;
    return tube.axis[0] == 1
               ? project_across(&setup, &tube, 2, images[turn], backs[turn], out, sum)
               : project_across(&setup, &tube, 1, images[turn], backs[turn], out, sum);
}

static void backproject(const sm_tube_runs *runs, float value, float *image) {
    const int count = runs->count, rows = runs->rows, stride = runs->stride;
    const run *weights = (const run *)runs->weights;
    for (int window = 0; window < count; window++) {
        float *voxels = image + runs->starts[window];
        for (int row = 0; row < rows; row++, voxels += stride)
            *(run *)voxels += *weights++ * value;
    }
}

const sm_tube_kernels SM_VARIANT_OF(sm_tubes) = {project, backproject};
