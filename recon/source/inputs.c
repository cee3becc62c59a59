#include "recon/source/inputs.h"

#include "recon/options/settings.h"

#include "recon/source/flats.h"
#include "recon/source/projection_source.h"

static bool is_left_to_options(const sm_options *options) {
    return sm_given(options, "white") || sm_given(options, "dark") || sm_given(options, "axes") ||
           sm_asks_to_prepare(options);
}

bool sm_apply_own_frames(sm_context *context, sm_array *array, const sm_options *options) {
    if (!array || is_left_to_options(options))
        return sm_ok(context);
    sm_apply_frames(context, array, sm_usual_axes(array->rank), array, NULL, NULL,
                    sm_wants_counts(options));
    sysmat_array_free(array->white);
    sysmat_array_free(array->dark);
    array->white = array->dark = NULL;
    sm_blame(context, array->name);
    return sm_ok(context);
}

static sm_array *load(sm_context *context, const char *source, const sm_options *options,
                      bool is_image) {
    sm_reading reading = sm_reading_of(options);
    if (is_image)
        reading.slices = (sm_setting){0};
    sm_array *array = sm_read_array(context, source, &reading);
    sm_apply_own_frames(context, array, options);
    return sm_array_finish(context, array);
}

sm_array *sm_load_array(sm_context *context, const char *source, const sm_options *options) {
    return load(context, source, options, false);
}

sm_array *sm_load_image(sm_context *context, const char *source, const sm_options *options) {
    return load(context, source, options, true);
}

const sm_array *sm_option_input(sm_context *context, const sm_options *options, const char *name,
                                bool is_image, sm_array **owned) {
    sm_setting input = sm_setting_of(options, name);
    *owned = NULL;
    if (!sm_text_of(input) || !sm_ok(context))
        return sm_ok(context) ? input.array : NULL;
    return input.count == 0 ? (*owned = load(context, input.text, options, is_image))
                            : sm_load_frames(context, options, name, NULL, owned);
}

static sm_array *prepare_by_feed(sm_context *context, const sm_array *data,
                                 const sm_options *options, const sm_shape *shape,
                                 double bin_width) {
    sm_projection_source *feed = sm_open_feed(context, NULL, data, options, false);
    sm_array *out = NULL;
    if (feed && sm_shape_feed(context, feed, options, shape) &&
        sm_plan_feed(context, feed, options, bin_width, false)) {
        feed->padding[0] = feed->padding[1] = sm_option_on(options, "pad") ? feed->size[2] / 2 : 0;
        out = sm_feed_slices(context, feed, (sm_setting){0});
    }
    if (out)
        out->is_sliced = data->is_sliced;
    sm_close_feed(feed);
    return out;
}

sm_array *sm_prepare_data(sm_context *context, const sm_array *data, const sm_options *options,
                          const sm_matrix *matrix) {
    if (!is_left_to_options(options) || !sm_ok(context))
        return NULL;
    const sm_shape *shape = matrix ? &matrix->shape : NULL;
    if (sm_asks_to_prepare(options))
        return prepare_by_feed(
            context, data, options, shape,
            matrix && matrix->scan ? sm_length(matrix->scan->tables.views->bin_step) : 1);
    sm_array *owned[2] = {0}, *copy = sm_array_copy(context, data);
    const sm_array *white = sm_load_frames(context, options, "white", NULL, &owned[0]);
    const sm_array *dark = sm_load_frames(context, options, "dark", NULL, &owned[1]);
    sm_axes axes = sm_find_axes(context, data, sm_reading_of(options).axes, shape);
    if (copy && sm_ok(context))
        sm_apply_frames(context, copy, axes, data, white, dark, sm_wants_counts(options));
    if (copy && sm_given(options, "axes"))
        sm_apply_axes(context, copy, axes, shape && shape->is_pet);
    sysmat_array_free(owned[0]);
    sysmat_array_free(owned[1]);
    return sm_array_finish(context, copy);
}
