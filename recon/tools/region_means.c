#include "recon/tools/region_means.h"

#include "io/file/file.h"
#include "io/file/text_file.h"

#include <math.h>

enum { MOST_LABEL = 65535 };

/* How many images of the labels' shape it holds; 0 if it has another shape. */
static int64_t count_frames(const sm_array *image, const sm_array *labels) {
    const int axes = SM_MIN(labels->rank, 3);
    for (int axis = 1; axis <= axes; axis++)
        if (sysmat_array_size(image, image->rank - axis) != labels->shape[labels->rank - axis])
            return 0;
    const int64_t frames = sm_array_count(image) / sm_array_count(labels);
    const bool is_volume = image->rank == 3 && image->geometry.pixel[2] > 0;
    if (frames == 1 || (frames == image->shape[0] && !is_volume && image->rank > axes))
        return frames;
    return 0;
}

static int greatest_label(sm_context *context, const sm_array *labels) {
    float greatest = 0;
    for (int64_t i = 0, count = sm_array_count(labels); i < count; i++) {
        const float label = labels->values[i];
        if (!(label >= 0 && label <= MOST_LABEL) || label != floorf(label))
            return sm_bad_input(context,
                                "%s holds %g, and labels are whole numbers from 0 to %d; resample "
                                "them by nearest neighbours",
                                labels->name, label, MOST_LABEL);
        greatest = fmaxf(greatest, label);
    }
    if (greatest == 0)
        sm_bad_input(context, "%s is all 0, which is no region", labels->name);
    return (int)greatest;
}

sm_array *sm_region_means(sm_context *context, const sm_array *image, const sm_array *labels) {
    const int64_t frames = count_frames(image, labels), voxels = sm_array_count(labels);
    if (frames == 0)
        sm_bad_input(context, "%s is %s, but the regions of %s are %s", image->name,
                     sm_array_label(image).text, labels->name, sm_array_label(labels).text);
    const int64_t regions = sm_ok(context) ? greatest_label(context, labels) : 0;
    sm_array *means =
        sm_ok(context) ? sm_array_new(context, 2, (int64_t[]){frames, regions}) : NULL;
    sm_pool scratch = {0};
    double *sums = sm_new(context, &scratch, frames * (regions + 1), double);
    int64_t *sizes = sm_new(context, &scratch, regions + 1, int64_t);
    if (!means || !sums || !sizes) {
        sm_pool_free(&scratch);
        return sm_array_finish(context, means);
    }
    for (int64_t i = 0; i < voxels; i++)
        sizes[(int)labels->values[i]]++;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t frame = 0; frame < frames; frame++)
        for (int64_t i = 0; i < voxels; i++)
            if (labels->values[i] > 0)
                sums[frame * (regions + 1) + (int)labels->values[i]] +=
                    image->values[frame * voxels + i];
    for (int64_t i = 0; i < frames * regions; i++) {
        const int64_t label = i % regions + 1;
        const double sum = sums[i / regions * (regions + 1) + label];
        if (!isfinite(sum))
            sm_bad_input(context, "%s holds NaN or infinity in region %" PRId64, image->name,
                         label);
        means->values[i] = sizes[label] > 0 ? (float)(sum / (double)sizes[label]) : NAN;
    }
    sm_pool_free(&scratch);
    const sm_value_meaning *meaning = &image->meaning;
    means->meaning = *meaning;
    sm_set_time_frames(context, means, meaning->frames,
                       meaning->frame_count == frames ? frames : 0);
    return sm_array_finish(context, means);
}

bool sm_write_region_means(sm_context *context, const sm_array *means, const char *path) {
    const sm_value_meaning *meaning = &means->meaning;
    const int64_t regions = means->shape[1];
    sm_text csv = {0};
    sm_append(context, &csv, meaning->frames ? "frame,start [s],duration [s],time [s]" : "frame");
    for (int64_t i = 0; i < regions; i++) {
        if (isnan(means->values[i]))
            continue;
        sm_append(context, &csv, ",region %" PRId64, i + 1);
        if (meaning->unit != SM_UNSTATED_UNIT)
            sm_append(context, &csv, " [%s]", sm_value_unit_words[meaning->unit]);
    }
    for (int64_t frame = 0; frame < means->shape[0]; frame++) {
        sm_append(context, &csv, "\n%" PRId64, frame);
        if (meaning->frames) {
            const sm_time_frame time = meaning->frames[frame];
            sm_append(context, &csv, ",%.10g,%.10g,%.10g", time.start, time.duration,
                      time.start + time.duration / 2);
        }
        for (int64_t i = 0; i < regions; i++)
            if (!isnan(means->values[i]))
                sm_append(context, &csv, ",%.7g", means->values[frame * regions + i]);
    }
    sm_append(context, &csv, "\n");
    sm_write_text(context, path, csv.buffer.bytes);
    sm_buffer_free(&csv.buffer);
    return sm_ok(context);
}
