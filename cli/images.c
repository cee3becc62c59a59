/* sysmat phantom, compare and center. */
#include "cli/command.h"
#include "solvers/image/metrics.h"
#include "solvers/prepare/center.h"
#include "sysmat/matrix/fit.h"
#include "sysmat/phantoms/phantom.h"

#include <string.h>

static void take_grid(sm_call *call) {
    if (sm_given(call->options, "image") || sm_given(call->options, "pixel"))
        sm_bad_usage(call->context,
                     "--image and --pixel cannot go with --matrix, which gives both");
    if (!sm_ok(call->context) || !sm_open_matrix_option(call))
        return;
    const sm_shape *shape = &call->matrix->shape;
    if (!call->matrix->scan)
        sm_bad_input(call->context, "%s has no geometry; give --image instead", call->matrix->name);
    sm_label size, pixel;
    sm_snprintf(size.text, sizeof size.text, "%dx%dx%d", shape->image[0], shape->image[1],
                shape->image[2]);
    sm_snprintf(pixel.text, sizeof pixel.text, "%.17gx%.17gx%.17g", shape->pixel[0],
                shape->pixel[1], shape->pixel[2]);
    if (sm_ok(call->context) && sm_option_set(call->context, call->options, "image", size.text))
        sm_option_set(call->context, call->options, "pixel", pixel.text);
}

void sm_run_phantom(sm_call *call) {
    sm_context *context = call->context;
    const char *name = call->operand_count ? call->operands[0] : "shepp-logan";
    const char *regions = sm_option_text(call->options, "save-regions");
    if (sm_given(call->options, "matrix"))
        take_grid(call);
    sm_scan_settings scan = sm_scan_settings_of(call->options);
    sm_grid_settings grid = {scan.image, scan.pixel};
    if (regions && sm_check_destination(context, regions, false))
        call->arrays[1] = sm_draw_phantom(context, name, &grid, true);
    call->arrays[0] = sm_draw_phantom(context, name, &grid, false);
    for (int i = 0; call->matrix && i < 2; i++)
        if (call->arrays[i])
            sm_describe_image(call->matrix, call->arrays[i]);
    sm_apply_counts(call, call->arrays[0]);
    if (sm_write_array(context, call->arrays[0], call->output) && regions)
        sm_write_array(context, call->arrays[1], regions);
}

static void drop_unit_axes(sm_array *array) {
    int rank = 0;
    for (int axis = 0; axis < array->rank; axis++)
        if (array->shape[axis] > 1)
            array->shape[rank++] = array->shape[axis];
    array->rank = rank;
}

bool sm_align_arrays(sm_context *context, sm_array *reference, sm_array *other) {
    if (!sm_ok(context))
        return false;
    drop_unit_axes(reference);
    drop_unit_axes(other);
    sm_array *flat = other->rank == 1 ? other : reference,
             *shaped = other->rank == 1 ? reference : other;
    if (flat->rank == 1 && shaped->rank > 1 && sm_array_count(flat) == sm_array_count(shaped)) {
        /* A vector is the image as its own program would flatten it. */
        flat->rank = shaped->rank;
        for (int axis = 0; axis < flat->rank; axis++)
            flat->shape[axis] =
                shaped->shape[shaped->is_column_major ? flat->rank - 1 - axis : axis];
        if (shaped->is_column_major)
            sm_array_reverse(context, flat);
    }
    if (reference->rank != other->rank ||
        memcmp(reference->shape, other->shape, (size_t)other->rank * sizeof(int64_t)) != 0)
        return sm_bad_input(context, "%s is %s, but %s is %s", reference->name,
                            sm_array_label(reference).text, other->name,
                            sm_array_label(other).text);
    return sm_ok(context);
}

void sm_run_compare(sm_call *call) {
    sm_context *context = call->context;
    sm_array *reference = call->arrays[0] =
        sm_load_array(context, call->operands[0], call->options);
    sm_array *image = call->arrays[1] = sm_load_array(context, call->operands[1], call->options);
    sm_option_input(context, call->options, "regions", &call->arrays[2]);
    sm_array *regions = call->arrays[2];
    if (!sm_align_arrays(context, reference, image) ||
        (regions && !sm_align_arrays(context, reference, regions)))
        return;
    int64_t count = sm_array_count(reference);
    for (int64_t i = 0; i < 2 * count; i++)
        if (!isfinite(call->arrays[i / count]->values[i % count]))
            sm_bad_input(context, "%s: the image holds NaN or infinity", call->operands[i / count]);
    sm_comparison pair = {reference->values, image->values, regions ? regions->values : NULL,
                          .height = sysmat_array_size(reference, reference->rank - 2),
                          .width = sysmat_array_size(reference, reference->rank - 1)};
    pair.planes = count / pair.height / pair.width;
    cJSON *figures = sm_json_object(context, NULL, NULL);
    if (sm_compare(context, &pair, figures))
        call->result = figures;
    else
        cJSON_Delete(figures);
}

/* A scan of one pixel gives the angles just as sysmat-gen would. */
static const double *angles_for(sm_call *call, const sm_array *data) {
    sm_context *context = call->context;
    sm_options *options = sm_options_copy(context, NULL);
    bool has_own = data->angle_count == data->shape[0];
    const char *range = sm_option_text(call->options, "range"),
               *angles = sm_option_text(call->options, "angles");
    if (!range && !angles && !has_own) {
        range = sm_option_is(call->options, "geometry", "fan") ? "360" : "180";
        sm_note(context, "the views are taken to cover %s degrees; see --range and --angles",
                range);
    }
    const char *settings[][2] = {{"geometry", "parallel"}, {"image", "1"},   {"bins", "1"},
                                 {"on-the-fly", "yes"},    {"range", range}, {"angles", angles}};
    for (int i = 0; i < SM_COUNT(settings); i++)
        sm_option_set(context, options, settings[i][0], settings[i][1]);
    sm_option_set_number(context, options, "views", (double)data->shape[0]);
    call->matrix = sm_make_matrix(context, options);
    sysmat_options_free(options);
    return !call->matrix ? NULL : range || angles ? call->matrix->scan->angles : data->angles;
}

void sm_run_center(sm_call *call) {
    sm_context *context = call->context;
    const sm_array *data = sm_read_operand(call);
    if (data && (data->rank < 2 || data->rank > 3 || data->shape[data->rank - 1] > 1 << 24))
        sm_bad_input(context, "%s: it takes [view, bin] or [view, slice, bin], not %s", data->name,
                     sm_array_label(data).text);
    bool is_fan = sm_option_choice(call->options, "geometry") > SM_PARALLEL;
    if (is_fan)
        (void)(sm_require(call, "source-detector") && sm_require(call, "bin-width"));
    const double *angles = data && sm_ok(context) ? angles_for(call, data) : NULL;
    if (!angles)
        return;
    int64_t views = data->shape[0], bins = data->shape[data->rank - 1],
            slices = data->rank == 3 ? data->shape[1] : 1;
    float *middle = sm_new(context, &call->pool, views * bins, float);
    for (int64_t view = 0; middle && view < views; view++)
        memcpy(middle + view * bins, data->values + (view * slices + slices / 2) * bins,
               (size_t)bins * sizeof(float));
    double pitch = is_fan ? sm_option_number(call->options, "bin-width") /
                                sm_option_number(call->options, "source-detector")
                          : 0;
    double center = sm_find_center(context, middle, (int)views, (int)bins, angles, pitch,
                                   sm_option_is(call->options, "detector", "curved"));
    call->result = sm_json_object(context, NULL, NULL);
    sm_json_number(context, call->result, "center", round(100 * center) / 100);
    if (context->status == SYSMAT_ERROR_INPUT)
        sm_blame(context, data->name);
}
