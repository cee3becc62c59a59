#include "recon/tools/find_axis.h"

#include "recon/geometry/geometry_tables.h"

sm_geometry sm_geometry_for_axis(sm_context *context, sm_pool *pool, const sm_options *options) {
    sm_geometry geometry = sm_read_geometry(context, pool, options);
    if (geometry.kind.value > SM_CONE)
        sm_bad_usage(context, "it finds the axis of a parallel, fan or cone scan");
    return geometry;
}

bool sm_calibrate_for_axis(sm_context *context, sm_stored_array *stored,
                           sm_preparation_settings *settings, sm_geometry *geometry,
                           sm_calibration *calibration) {
    settings->is_scan = settings->may_be_quick = true;
    if (!stored->facts.geometry && !sm_is_stated(geometry->kind))
        sm_fill(geometry->kind, SM_PARALLEL, SM_FROM_FLAG);
    const sm_scan_use use = {.reads_data = true, .judges_axis = true};
    return sm_ok(context) &&
           sm_geometry_from_file(context, stored, settings, use, geometry, calibration);
}

/* The axis does not depend on where the object stands in a fan, so that may be left out. */
static void leave_axis_open(sm_context *context, const sm_scan_facts *facts,
                            sm_geometry *geometry) {
    sm_fill(geometry->center, NAN, SM_FROM_DATA);
    sm_number_field *roll = &geometry->detector_pose[SM_ROLL];
    if (facts->detector_pose[SM_ROLL] == 0 && !sm_is_stated(*roll) &&
        !sm_is_stated(geometry->laminography))
        sm_fill(*roll, NAN, SM_FROM_DATA);
    if (sm_is_stated(geometry->angles))
        sm_geometry_refuses(context, "cannot go with --angles", &geometry->range);
    bool diverges = sm_is_stated(geometry->kind) && geometry->kind.value != SM_PARALLEL;
    if (!facts->geometry && diverges &&
        sm_geometry_needs(context, geometry, &geometry->source_detector, &geometry->bin_width) &&
        !sm_is_stated(geometry->source_origin))
        sm_fill(geometry->source_origin, geometry->source_detector.value, SM_FROM_OTHERS);
}

static void state_axis(const sm_calibration *calibration, cJSON *result) {
    sm_context *context = calibration->context;
    const sm_axis axis = calibration->axis;
    if (!calibration->is_axis_sure && (isnan(axis.center) || axis.doubt > 4))
        sm_bad_input(context,
                     "%s: cannot tell where the axis is: that takes an object above the "
                     "noise, and views over at least 180 degrees",
                     calibration->stored->name);
    else if (!calibration->is_axis_sure)
        sm_warn(
            context,
            "the axis is not sure: opposite rays differ by %.0f%% there, and it cannot tell "
            "closer than %g bins; check --range or --angles, and look at `sysmat center --sweep`",
            100 * sqrt(axis.disagreement), fmax(axis.doubt, 0.5));
    const sm_preparation *preparation = &calibration->preparation;
    sm_json_number(context, result, "center",
                   round(100 * sm_stored_bin(preparation, preparation->pose.center)) / 100);
    const sm_detector_pose *pose = &preparation->pose;
    if (calibration->knows_roll || calibration->has_found_roll)
        sm_json_number(context, result, "detector_roll", pose->angles[SM_ROLL]);
    if (calibration->knows_center_row)
        sm_json_number(context, result, "center_row",
                       round(10 * ((pose->center_row + 0.5) * preparation->averaged_rows - 0.5)) /
                           10);
    if (calibration->sense == 0) {
        sm_note(context, "sense of rotation: the data cannot tell it%s",
                calibration->kind == SM_PARALLEL
                    ? ", as in parallel beam the other one gives a mirror image"
                    : "");
        return;
    }
    const bool rises = calibration->angles[preparation->taken.views - 1] > calibration->angles[0];
    const int sense = rises ? calibration->sense : -calibration->sense;
    sm_json_number(context, result, "sense_of_rotation", sense);
}

cJSON *sm_find_axis(sm_context *context, sm_stored_array *stored, sm_preparation_settings *settings,
                    sm_geometry *geometry) {
    if (sm_is_stated(geometry->vectors))
        sm_bad_usage(context, "--vectors state where the axis is, so there is none to find");
    leave_axis_open(context, &stored->facts, geometry);
    sm_calibration calibration;
    if (!sm_calibrate_for_axis(context, stored, settings, geometry, &calibration))
        return NULL;
    cJSON *result = sm_json_object(context, NULL, NULL);
    state_axis(&calibration, result);
    return result;
}
