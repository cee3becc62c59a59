#include "recon/plan/decisions.h"

#include "io/smx/smx.h"
#include "recon/geometry/fields.h"

static void add_numbers(sm_context *context, cJSON *parent, const char *name, const double *values,
                        int count) {
    cJSON *list = sm_json_array(context, parent, name);
    for (int i = 0; i < count; i++)
        sm_json_number(context, list, NULL, values[i]);
}

static void describe_pose(sm_context *context, const sm_plan *plan, cJSON *root) {
    static const char *const names[] = {"detector_roll", "detector_tilt", "detector_yaw"};
    const sm_preparation *preparation = &plan->inputs.route.preparation;
    const sm_geometry *geometry = plan->matrix.geometry;
    if (!geometry || preparation->pose.width == 0)
        return;
    if (!sm_is_stated(geometry->vectors))
        sm_json_number(context, root, "center",
                       sm_stored_bin(preparation, preparation->pose.center));
    sm_json_flag(context, root, "found_center", geometry->center.from.origin == SM_FROM_DATA);
    for (int i = 0; i < SM_POSE_ANGLES; i++)
        if (preparation->pose.angles[i] != 0)
            sm_json_number(context, root, names[i], preparation->pose.angles[i]);
}

static void describe_blank_views(sm_context *context, const sm_preparation *preparation,
                                 cJSON *root) {
    cJSON *list = NULL;
    for (int64_t i = 0; preparation->blanks.is_blank && i < preparation->taken.views; i++) {
        if (!preparation->blanks.is_blank[i])
            continue;
        if (!list)
            list = sm_json_array(context, root, "blank_views");
        sm_json_number(context, list, NULL,
                       (double)(preparation->views.first + i * preparation->views.step));
    }
}

/* The angles of each volume of a time series, or null for those of the first. */
static void describe_series(sm_context *context, const sm_preparation *preparation, cJSON *root) {
    if (preparation->series.volumes == 0)
        return;
    cJSON *list = sm_json_array(context, root, "volume_angles");
    for (int64_t volume = 0; list && volume < preparation->series.volumes; volume++) {
        const double *own = sm_own_angles(&preparation->series, volume);
        if (own)
            add_numbers(context, list, NULL, own, (int)preparation->taken.views);
        else
            sm_json_number(context, list, NULL, NAN);
    }
}

/* A step that changes nothing is left out. */
static void describe_steps(sm_context *context, const sm_preparation *preparation, cJSON *root) {
    const struct {
        const char *name;
        double value;
    } numbers[] = {{"white", preparation->open_beam},
                   {"background", preparation->background},
                   {"first_bin", (double)preparation->bins.first},
                   {"downsample", preparation->averaged_bins > 1 ? preparation->averaged_bins : 0},
                   {"pad_attenuation", preparation->pad_attenuation}};
    for (int i = 0; i < SM_COUNT(numbers); i++)
        if (!isnan(numbers[i].value) && numbers[i].value != 0)
            sm_json_number(context, root, numbers[i].name, numbers[i].value);
    const struct {
        const char *name;
        bool is_on;
    } switches[] = {{"flat_field", preparation->flats.white.values != NULL},
                    {"drift", preparation->air_levels != NULL},
                    {"mend", preparation->mends},
                    {"paganin", preparation->phase_alpha[1] > 0},
                    {"destripe", preparation->stripes.method != SM_KEEP_STRIPES},
                    {"outside", preparation->models_outside}};
    for (int i = 0; i < SM_COUNT(switches); i++)
        if (switches[i].is_on)
            sm_json_flag(context, root, switches[i].name, true);
    describe_blank_views(context, preparation, root);
    if (sm_changes_values(&preparation->hardening))
        add_numbers(context, root, "beam_hardening", preparation->hardening.added,
                    SM_POLYNOMIAL_TERMS);
    if (preparation->padding[0] + preparation->padding[1] > 0)
        sm_json_counts(context, root, "padding", preparation->padding, 2);
}

/* The slices of a stack are as thick as the detector's rows are high at the axis. */
static void describe_voxels(sm_context *context, const sm_plan *plan, cJSON *root) {
    const sm_shape *shape = &plan->matrix.shape;
    const sm_detector_pose *pose = &plan->inputs.route.preparation.pose;
    if (!plan->matrix.scan)
        return;
    double sizes[] = {shape->pixel[0], shape->pixel[1], shape->pixel[2]};
    int count = SM_MIN(shape->image_rank, SM_COUNT(sizes));
    if (count == 2 && (sm_stack_of(plan)->has_axis || sm_stack_of(plan)->volumes > 0)) {
        sizes[count++] = plan->is_scan && pose->height != 0 ? fabs(pose->height) : NAN;
        if (pose->distance > 0)
            sizes[2] *= plan->matrix.geometry->source_origin.value / pose->distance;
    }
    add_numbers(context, root, "voxel_size", sizes, count);
    int64_t grid[4] = {sm_interval_count(sm_stack_of(plan)->wanted)};
    const int stacked = count > shape->image_rank ? 1 : 0;
    sm_json_counts(context, root, "grid", grid, stacked + sm_image_axes(shape, grid + stacked));
    const char *unit = sm_setting_of(plan->options, "unit").text;
    if (!unit)
        unit = plan->presentation.millimetres == 0 ? "bins" : "mm";
    sm_json_text(context, root, "unit", unit);
}

void sm_describe_decisions(sm_context *context, const sm_plan *plan, cJSON *root) {
    if (plan->matrix.scan)
        sm_describe_recipe(context, root, plan->matrix.recipe);
    describe_voxels(context, plan, root);
    if (!plan->inputs.route.has_steps)
        return;
    const sm_preparation *preparation = &plan->inputs.route.preparation;
    cJSON *steps = sm_json_object(context, root, "preparation");
    sm_json_text(context, steps, "axes", sm_axes_label(preparation->axes).text);
    describe_pose(context, plan, steps);
    describe_steps(context, preparation, steps);
    describe_series(context, preparation, steps);
}
