/* sysmat phantom, compare and regions. */
#include "cli/command.h"
#include "recon/input/time_frames.h"
#include "recon/tools/region_means.h"
#include "solvers/image/metrics.h"
#include "sysmat/base/turning.h"
#include "sysmat/matrix/fit.h"
#include "sysmat/matrix/placement.h"
#include "sysmat/phantoms/phantom.h"

#include <string.h>

static void take_grid(sm_call *call, sm_grid_settings *grid) {
    if (sm_given(call->options, "image") || sm_given(call->options, "pixel"))
        sm_bad_usage(call->context,
                     "--image and --pixel cannot go with --matrix, which gives both");
    if (!sm_ok(call->context) ||
        !sm_open_matrix_option(call, (sm_matrix_use){.needs_no_weights = true}))
        return;
    const sm_shape *shape = &call->matrix->shape;
    if (!call->matrix->scan)
        sm_bad_input(call->context, "%s has no geometry; give --image instead", call->matrix->name);
    sm_triple image = {3, {shape->image[0], shape->image[1], shape->image[2]}};
    sm_triple pixel = {3, {shape->pixel[0], shape->pixel[1], shape->pixel[2]}};
    sm_fill(grid->image, image, SM_FROM_FILE);
    sm_fill(grid->pixel, pixel, SM_FROM_FILE);
}

void sm_run_phantom(sm_call *call) {
    sm_context *context = call->context;
    const char *name = call->operand_count ? call->operands[0] : "shepp-logan";
    const char *regions = sm_option_text(call->options, "save-regions");
    sm_grid_settings grid = {sm_triple_field_of(call->options, "image"),
                             sm_triple_field_of(call->options, "pixel")};
    if (sm_given(call->options, "matrix"))
        take_grid(call, &grid);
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

/* STIR's NIfTI files count z from their first plane, and the others from the scanner's centre. */
static sm_affine place_in_patient(const sm_array *image, int64_t *sizes) {
    sm_image_geometry geometry = image->geometry;
    geometry.patient_origin = 0;
    sm_image_sizes(image, sizes);
    return sm_patient_affine(&geometry, sizes);
}

static void turn_image(sm_context *context, sm_array *image, sm_turning turning) {
    int64_t sizes[3], turned[3];
    sm_image_sizes(image, sizes);
    sm_turned_sizes(turning, sizes, turned);
    float *values = sm_new(context, &image->pool, sm_array_count(image), float);
    if (!values)
        return;
    sm_turn_values(turning, sizes, sizeof(float), image->values, values);
    image->values = values;
    image->rank = 3;
    for (int axis = 0; axis < 3; axis++)
        image->shape[2 - axis] = turned[axis];
}

/* Puts `other` in the order of `reference`, where both say how they lie in the patient. */
static void match_orientation(sm_context *context, const sm_array *reference, sm_array *other) {
    if (reference->geometry.anchor == SM_UNPLACED || other->geometry.anchor == SM_UNPLACED ||
        reference->rank > 3 || other->rank > 3)
        return;
    int64_t wanted[3], sizes[3];
    sm_affine relation = sm_affine_product(sm_affine_inverse(place_in_patient(reference, wanted)),
                                           place_in_patient(other, sizes));
    sm_turning turning = sm_nearest_turning(&relation);
    if (!turning.is_oblique && !sm_turns_anything(turning))
        return;
    bool are_sure = sm_states_origin(reference) && sm_states_origin(other) &&
                    !reference->geometry.may_be_early && !other->geometry.may_be_early;
    if (turning.is_oblique || !are_sure) {
        sm_warn(context, "%s is compared in its stored order, though its axes do not run as in %s",
                other->name, reference->name);
        return;
    }
    turn_image(context, other, turning);
    sm_note(context, "%s is turned to the order of %s, by the way that its axes run", other->name,
            reference->name);
}

bool sm_align_arrays(sm_context *context, sm_array *reference, sm_array *other) {
    if (!sm_ok(context))
        return false;
    match_orientation(context, reference, other);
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
    if (sm_given(call->options, "regions"))
        call->arrays[2] =
            sm_load_image(context, sm_option_text(call->options, "regions"), call->options);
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

/* For an image whose file keeps no times. */
static void give_times(sm_call *call, sm_array *means) {
    sm_context *context = call->context;
    const sm_list edges = sm_read_frame_edges(context, &call->pool, call->options);
    const int64_t count = edges.count - 1;
    if (count > 0 && count != means->shape[0])
        sm_bad_input(context, "%s has %" PRId64 " frames, and the edges of --frames make %" PRId64,
                     call->operands[0], means->shape[0], count);
    sm_time_frame *frames = count > 0 ? sm_new(context, &call->pool, count, sm_time_frame) : NULL;
    if (!frames)
        return;
    for (int64_t i = 0; i < count; i++)
        frames[i] = (sm_time_frame){edges.values[i], edges.values[i + 1] - edges.values[i]};
    for (int64_t i = 0; i < SM_MIN(count, means->meaning.frame_count); i++) {
        const sm_time_frame own = means->meaning.frames[i];
        if (fabs(own.start - frames[i].start) + fabs(own.duration - frames[i].duration) > 1e-3) {
            sm_warn(context,
                    "%s says that frame %" PRId64 " runs from %.10g to %.10g s; the other times of "
                    "--frames are written, and the means stay as they are",
                    call->operands[0], i, own.start, own.start + own.duration);
            break;
        }
    }
    sm_set_time_frames(context, means, frames, count);
}

void sm_run_regions(sm_call *call) {
    sm_context *context = call->context;
    if (!sm_require(call, "regions"))
        return;
    if (!sm_ends_with(call->output, ".csv"))
        sm_bad_usage(context, "%s: the regions' means are written as .csv", call->output);
    sm_array *labels = call->arrays[0] =
        sm_load_image(context, sm_option_text(call->options, "regions"), call->options);
    sm_array *image = call->arrays[1] = sm_load_image(context, call->operands[0], call->options);
    if (!labels || !image)
        return;
    sm_array volume = *image;
    if (volume.rank == 4)
        memmove(volume.shape, volume.shape + 1, (size_t)--volume.rank * sizeof *volume.shape);
    match_orientation(context, &volume, labels);
    sm_array *means = call->arrays[2] = sm_region_means(context, image, labels);
    if (!means)
        return;
    give_times(call, means);
    if (means->shape[0] > 1 && !means->meaning.frames)
        sm_note(context, "%s keeps no times, so its frames are numbered; --frames gives them",
                image->name);
    sm_write_region_means(context, means, call->output);
}
