#include "sysmat/phantoms/simulate.h"

#include "sysmat/base/random.h"
#include "sysmat/model/models.h"

#include <string.h>

/* Where the event happened: a voxel on its line, chosen by weight times activity, as the distance
 * from the line's middle towards its second end. */
static double draw_position(const sm_scan *scan, const sm_weights *line, const float *image,
                            const sm_beam *beam, sm_random *random) {
    double total = 0;
    for (int64_t i = 0; i < line->count; i++)
        total += line->values[i] * SM_MAX(image[line->columns[i]], 0);
    if (total == 0)
        return 0;
    int64_t at = 0;
    for (total *= sm_random_uniform(random); at + 1 < line->count; at++)
        if ((total -= line->values[at] * SM_MAX(image[line->columns[at]], 0)) <= 0)
            break;
    double offset[3], direction[3];
    for (int axis = 0, rest = line->columns[at]; axis < 3; rest /= scan->shape.image[axis++]) {
        double centre = sm_cell_centre(rest % scan->shape.image[axis], scan->shape.image[axis]) *
                        scan->shape.pixel[axis];
        offset[axis] = scan->shape.offset[axis] + (axis == 1 ? -centre : centre) -
                       (beam->end[0][axis] + beam->end[1][axis]) / 2;
        direction[axis] = beam->end[1][axis] - beam->end[0][axis];
    }
    return sm_dot(offset, direction) / sqrt(sm_dot(direction, direction));
}

static void shuffle_events(sm_array *events, uint64_t seed) {
    sm_random random = sm_random_stream(seed, UINT64_MAX);
    size_t bytes = (size_t)events->shape[1] * sizeof(float);
    for (int64_t i = events->shape[0] - 1; i > 0; i--) {
        float swapped[SM_EVENT_FIELDS], *own = events->values + i * events->shape[1];
        float *other = events->values +
                       (int64_t)(sm_random_bits(&random) % (uint64_t)(i + 1)) * events->shape[1];
        memcpy(swapped, own, bytes);
        memmove(own, other, bytes);
        memcpy(other, swapped, bytes);
    }
}

sm_array *sm_simulate_events(sm_context *context, const sm_scan *scan, const float *counts,
                             const float *image, const sm_simulation *how) {
    double sigma = sm_value_or(how->tof_fwhm, 0) / SM_FWHM_PER_SIGMA;
    uint64_t seed = ~(uint64_t)sm_integer(how->seed);
    int64_t shape[] = {0, sigma > 0 ? SM_EVENT_FIELDS : 6}, done = 0;
    for (int64_t row = 0; row < sm_rows(&scan->shape); row++)
        shape[0] += (int64_t)counts[row];
    if (shape[0] == 0)
        sm_bad_input(context, "no event was drawn; raise --counts");
    sm_array *events = sm_array_new(context, 2, shape);
    sm_buffer storage = {0};
    for (int32_t row = 0; row < sm_rows(&scan->shape) && sm_ok(context); row++) {
        for (int64_t end = done + (int64_t)counts[row]; done < end; done++) {
            sm_random random = sm_random_stream(seed, (uint64_t)done);
            sm_bin at = sm_bin_of(&scan->shape, row);
            sm_beam beam;
            int which = (int)(sm_random_bits(&random) %
                              (uint64_t)sm_beam_count(&scan->setup, &scan->tables, at.row));
            sm_bin_beam(&scan->setup, &scan->tables, at.view, at.row, at.bin, which, &beam);
            float *event = events->values + done * shape[1];
            for (int field = 0; field < 6; field++)
                event[field] = (float)beam.end[field / 3][field % 3];
            if (sigma == 0)
                continue;
            sm_weights line = sm_trace(context, how->tracer, scan, &scan->setup, SM_SIDDON,
                                       &(sm_ray){.event = event}, &storage);
            event[SM_EVENT_WEIGHT] = 1;
            event[SM_EVENT_FLIGHT] = (float)(draw_position(scan, &line, image, &beam, &random) +
                                             sigma * sm_random_normal(&random));
        }
    }
    sm_buffer_free(&storage);
    if (events)
        shuffle_events(events, seed);
    return sm_array_finish(context, events);
}
