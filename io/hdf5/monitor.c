#include "io/hdf5/monitor.h"

enum { SAMPLED_VIEWS = 24, SAMPLED_ROWS = 8 };

/* The least, the mean and the greatest over the flats and projections. */
typedef struct {
    double least, mean, most;
} extent;

static extent extent_of(const double *strength, const sm_image_keys *keys) {
    extent out = {.least = INFINITY, .most = -INFINITY};
    for (int64_t i = 0; i < keys->frames; i++) {
        if (keys->keys[i] != SM_PROJECTIONS && keys->keys[i] != SM_FLATS)
            continue;
        out.least = fmin(out.least, strength[i]);
        out.most = fmax(out.most, strength[i]);
        out.mean += strength[i] / (double)(keys->count[SM_PROJECTIONS] + keys->count[SM_FLATS]);
    }
    return out;
}

static float *mean_dark(const sm_hdf5_scan *scan, const sm_dataset *dataset,
                        const sm_image_keys *keys, sm_pool *pool) {
    sm_pool scratch = {0};
    int64_t area = dataset->shape[1] * dataset->shape[2];
    float *mean = sm_new(scan->context, pool, area, float),
          *frame = sm_new(scan->context, &scratch, area, float);
    for (int64_t i = 0; mean && frame && i < keys->frames; i++)
        if (keys->keys[i] == SM_DARKS &&
            sm_hdf5_read(scan->context, dataset, 0, i, i + 1, H5T_NATIVE_FLOAT, frame))
            for (int64_t k = 0; k < area; k++)
                mean[k] += frame[k] / (float)keys->count[SM_DARKS];
    sm_pool_free(&scratch);
    return mean;
}

/* The counts at the brighter side of a frame's middle rows, where the object hides least. */
static double edge_counts(const sm_hdf5_scan *scan, const sm_dataset *dataset, const float *dark,
                          int64_t frame, float *scratch) {
    int64_t rows = SM_MIN(dataset->shape[1], SAMPLED_ROWS), bins = dataset->shape[2];
    int64_t top = (dataset->shape[1] - rows) / 2;
    if (!sm_hdf5_read_box(scan->context, dataset, (int64_t[]){frame, top, 0},
                          (int64_t[]){1, rows, bins}, H5T_NATIVE_FLOAT, scratch))
        return NAN;
    double left = 0, right = 0;
    for (int64_t row = 0; row < rows; row++) {
        const float *line = scratch + row * bins, *floor = dark + (top + row) * bins;
        for (int64_t bin = 0; bin <= bins / 20; bin++) {
            left += line[bin] - floor[bin];
            right += line[bins - 1 - bin] - floor[bins - 1 - bin];
        }
    }
    return fmax(left, right);
}

/* False if dividing by the monitor makes the projections' edges plainly less steady. */
static bool is_followed(const sm_hdf5_scan *scan, const sm_dataset *dataset,
                        const sm_image_keys *keys, const sm_beam_monitor *monitor) {
    sm_pool scratch = {0};
    float *rows = sm_new(scan->context, &scratch, SAMPLED_ROWS * monitor->bins, float);
    int64_t step = sm_divide_up(keys->count[SM_PROJECTIONS], SAMPLED_VIEWS), view = 0;
    double count = 0, sum[2] = {0}, squares[2] = {0};
    for (int64_t i = 0; rows && i < keys->frames; i++) {
        if (keys->keys[i] != SM_PROJECTIONS || view++ % step != 0)
            continue;
        double counts = edge_counts(scan, dataset, monitor->dark, i, rows);
        if (!(counts > 0))
            continue;
        const double levels[] = {log(counts), log(counts / monitor->strength[i])};
        for (int is_divided = 0; is_divided < 2; is_divided++) {
            sum[is_divided] += levels[is_divided];
            squares[is_divided] += levels[is_divided] * levels[is_divided];
        }
        count++;
    }
    sm_pool_free(&scratch);
    if (count == 0)
        return false;
    double before = squares[0] - sum[0] * sum[0] / count,
           after = squares[1] - sum[1] * sum[1] / count;
    return after <= 2 * before + 1e-9;
}

sm_beam_monitor sm_read_beam_monitor(const sm_hdf5_scan *scan, const sm_image_keys *keys,
                                     sm_pool *pool) {
    const sm_beam_monitor none = {0};
    sm_context *context = scan->context;
    const char *label = scan->source->label;
    sm_setting flag = scan->source->reading.monitor;
    if (!sm_hdf5_field(scan, 2, "control/data") || (flag.is_given && !sm_is_on(flag)))
        return none;
    const double *strength = sm_values_by_frame(scan, keys, 2, "control/data");
    if (!strength) {
        sm_note(context, "%s: control/data has no value for each frame, and is not used", label);
        return none;
    }
    extent range = extent_of(strength, keys);
    if (range.least == range.most)
        return none;
    if (!(range.least > 0 && isfinite(range.mean))) {
        sm_note(context, "%s: control/data is not always positive, and is not used", label);
        return none;
    }
    const sm_dataset *dataset = sm_hdf5_item(context, scan->source, scan->item);
    if (!dataset || !sm_hdf5_check_size(context, dataset) || dataset->shape[1] == 0 ||
        dataset->shape[2] == 0)
        return none;
    sm_beam_monitor monitor = {.strength = strength,
                               .usual = range.mean,
                               .dark = mean_dark(scan, dataset, keys, pool),
                               .bins = dataset->shape[2]};
    bool is_used = monitor.dark && (flag.is_given || is_followed(scan, dataset, keys, &monitor));
    if (sm_ok(context))
        sm_note(context, "%s: control/data, the beam's monitor, runs from %.4g to %.4g; %s", label,
                range.least, range.most,
                is_used ? "the frames are divided by it, unless --monitor=no"
                        : "the frames do not follow it, so it is not used without --monitor");
    return is_used ? monitor : none;
}

void sm_apply_beam_monitor(const sm_beam_monitor *monitor, const int64_t *start,
                           const int64_t *size, float *values) {
    if (!monitor->strength)
        return;
    for (int64_t frame = start[0]; frame < start[0] + size[0]; frame++) {
        float gain = (float)(monitor->usual / monitor->strength[frame]);
        for (int64_t row = start[1]; row < start[1] + size[1]; row++, values += size[2]) {
            const float *dark = monitor->dark + row * monitor->bins + start[2];
            for (int64_t bin = 0; bin < size[2]; bin++)
                values[bin] = dark[bin] + (values[bin] - dark[bin]) * gain;
        }
    }
}
