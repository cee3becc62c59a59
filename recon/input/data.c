#include "recon/input/data.h"

#include "recon/geometry/axis.h"
#include "recon/geometry/fields.h"
#include "recon/geometry/geometry_tables.h"
#include "recon/geometry/scan_reading.h"
#include "recon/input/complex_data.h"
#include "recon/source/later_volumes.h"
#include "recon/source/levels.h"
#include "sysmat/matrix/agreement.h"

#include <string.h>

static void remember_shape(sm_data_route *route, const sm_stored_array *stored) {
    route->rank = stored->outline.rank;
    memcpy(route->shape, stored->outline.shape, sizeof route->shape);
}

sm_input *sm_open_prepared_data(sm_context *context, sm_stored_array *stored,
                                sm_prepared_frames frames, sm_matrix *matrix,
                                sm_data_route *route) {
    remember_shape(route, stored);
    route->has_steps = true;
    sm_projections *steps = sm_prepare_sinograms(context, frames, &route->preparation);
    return sm_open_data_input(context, stored, steps, &route->settings, matrix, true);
}

static bool is_emission(const sm_matrix *matrix) {
    return matrix->shape.is_pet || sm_scan_is_spect(matrix->scan);
}

/* Whether it has three axes that the matrix takes a few rows at a time, in one order only. */
static bool plainly_fits(sm_context *context, const sm_stored_array *stored, sm_setting stated,
                         const sm_matrix *matrix, sm_axes *axes) {
    const sm_array *outline = &stored->outline;
    if (outline->rank != 3 || stored->whole || !sm_ok(context))
        return false;
    sm_found_axes found =
        sm_find_axes(context, outline, stated, sm_expected_sizes_of(&matrix->shape));
    *axes = found.axes;
    sm_projection_sizes sizes = {outline->shape[axes->view], outline->shape[axes->row],
                                 outline->shape[axes->bin]};
    return found.match != SM_SEVERAL_ORDERS_FIT && sm_fits_by_rows(matrix, sizes);
}

/* A scanner's own file says how its frames are to be read, whichever matrix they go to. */
static bool is_scanners_own(const sm_scan_facts *facts) {
    return facts->kind && (facts->are_counts || facts->may_have_background);
}

static bool reverses_slices(const sm_matrix *matrix) {
    return matrix->scan && matrix->geometry && sm_scan_is_planar(matrix->scan) &&
           matrix->geometry->reversed.value & SM_REVERSED_ROWS;
}

static bool needs_steps(sm_context *context, const sm_stored_array *stored,
                        const sm_preparation_settings *settings, const sm_number_field *pose,
                        const sm_matrix *matrix) {
    if (sm_asks_for_steps(settings) || stored->views_per_volume > 0)
        return true;
    if (is_emission(matrix))
        return false;
    bool are_projections = stored->outline.rank == 2 || stored->outline.rank == 3;
    sm_axes axes;
    return sm_states_pose(pose) || matrix->has_frame_pose ||
           (settings->is_scan && are_projections) || is_scanners_own(&stored->facts) ||
           (are_projections && reverses_slices(matrix)) ||
           plainly_fits(context, stored, settings->axes, matrix, &axes);
}

/* A matrix of a padded scan has half of the bins more at both ends, or at the one that is further
 * from the axis. */
static void find_padding(const sm_matrix *matrix, sm_preparation *preparation) {
    int64_t bins = preparation->taken.bins, half = bins / 2;
    preparation->padding[0] = preparation->padding[1] = half;
    if (!matrix->scan || matrix->shape.bins != bins + half)
        return;
    bool is_padded_before = matrix->scan->setup.lengths.center > (double)half;
    preparation->padding[is_padded_before ? 1 : 0] = 0;
}

static void find_pose(const sm_matrix *matrix, const sm_scan_facts *facts,
                      const sm_number_field *stated, sm_preparation *preparation) {
    const sm_scan *scan = matrix->scan;
    const sm_view *view = scan->tables.views;
    bool is_cone = scan->setup.counts.geometry == SM_CONE;
    bool is_upright = view->bin_step[2] == 0 && view->row_step[0] == 0 && view->row_step[1] == 0;
    double ray[] = {view->detector[0] - view->source[0], view->detector[1] - view->source[1]};
    double width = copysign(sm_length(view->bin_step), sm_cross(view->bin_step, ray));
    double middle_row = (double)(preparation->taken.rows - 1) / 2;
    preparation->pose =
        (sm_detector_pose){.center = scan->setup.lengths.center - (double)preparation->padding[0],
                           .center_row = is_cone ? scan->setup.lengths.center_row : middle_row,
                           .width = width,
                           .height = is_cone ? view->row_step[2] : fabs(width),
                           .distance = sm_scan_diverges(scan) ? hypot(ray[0], ray[1]) : 0};
    if (matrix->geometry && sm_is_laminography(matrix->geometry)) {
        preparation->pose.center_row = scan->setup.lengths.center_row;
        preparation->pose.height = copysign(sm_length(view->row_step), view->row_step[2]);
        is_upright = !sm_states_pose(matrix->geometry->detector_pose);
    }
    /* A matrix whose detector is not upright has the file's pose in it already. */
    for (int i = 0; i < SM_POSE_ANGLES; i++) {
        double otherwise = is_upright ? facts->detector_pose[i] : 0;
        if (matrix->has_frame_pose)
            otherwise = matrix->frame_pose[i];
        preparation->pose.angles[i] = stated ? sm_value_or(stated[i], otherwise) : otherwise;
    }
}

/* A file's angles that look like radians are, unless the matrix's are as small. */
static bool are_radians(sm_list angles, const sm_matrix *matrix) {
    const sm_scan *scan = matrix->scan;
    return scan && scan->angles && sm_look_like_radians(angles) &&
           !sm_look_like_radians((sm_list){scan->shape.views, scan->angles});
}

/* Warns where the angles that came with the views are not the matrix's. */
static void compare_angles(sm_context *context, const sm_stored_array *stored,
                           const sm_preparation *preparation, const sm_matrix *matrix) {
    sm_list all = {stored->outline.angle_count, stored->outline.angles};
    if (!all.values || all.count != preparation->stored.views)
        return;
    sm_pool scratch = {0};
    sm_selection views = preparation->views;
    sm_array kept = {.name = stored->name,
                     .angles = sm_new(context, &scratch, views.count, double),
                     .angle_count = views.count};
    if (kept.angles) {
        double scale = are_radians(all, matrix) ? 180 / M_PI : 1;
        for (int64_t i = 0; i < views.count; i++)
            kept.angles[i] = scale * all.values[views.first + i * views.step];
        sm_compare_scans(context, &kept, matrix);
    }
    sm_pool_free(&scratch);
}

static sm_object_scale scale_of(const sm_scan *scan) {
    const sm_view *view = scan ? scan->tables.views : NULL;
    if (!view)
        return (sm_object_scale){.bin_width = 1};
    sm_object_scale scale = {.bin_width = sm_length(view->bin_step), .is_length = true};
    if (scan->shape.data_rank == 3 && !scan->shape.is_pet)
        scale.row_aspect = sm_length(view->row_step) / scale.bin_width;
    if (sm_scan_diverges(scan)) {
        scale.source_origin = hypot(view->source[0], view->source[1]);
        scale.source_detector =
            hypot(view->detector[0] - view->source[0], view->detector[1] - view->source[1]);
        scale.bin_width = scale.bin_width * scale.source_origin / scale.source_detector;
    }
    return scale;
}

static bool settle_series(sm_context *context, sm_stored_array *stored, const sm_matrix *matrix,
                          sm_data_route *route) {
    sm_preparation *preparation = &route->preparation;
    sm_projection_sizes sizes = preparation->taken;
    sizes.bins += preparation->padding[0] + preparation->padding[1];
    if (is_emission(matrix))
        return sm_bad_usage(context, "--views-per-volume is for CT; give the frames of an emission "
                                     "as an array with time as its first axis");
    if (!sm_fits_by_rows(matrix, sizes))
        return sm_bad_input(context,
                            "%s: each volume has %" PRId64 " views of %" PRId64 " x %" PRId64
                            ", which %s does not take as [view, row, bin]",
                            stored->name, sizes.views, sizes.rows, sizes.bins, matrix->name);
    sm_series_angles angles = {0};
    const sm_geometry *geometry = matrix->geometry;
    if (matrix->scan && geometry && !sm_is_stated(geometry->vectors) &&
        !sm_is_stated(geometry->helix))
        angles.first = matrix->scan->angles;
    sm_list all = {stored->outline.angle_count, stored->outline.angles};
    if (all.values && all.count == preparation->stored.views) {
        angles.all = all.values;
        angles.all_scale = are_radians(all, matrix) ? 180 / M_PI : 1;
    }
    return sm_settle_later_volumes(context, stored, &route->settings, angles, false, preparation);
}

static bool settle_for_matrix(sm_context *context, sm_stored_array *stored,
                              const sm_number_field *pose, const sm_matrix *matrix,
                              sm_data_route *route) {
    const sm_preparation_settings *settings = &route->settings;
    sm_preparation *preparation = &route->preparation;
    /* The matrix has the sizes that are left after cutting and padding. */
    sm_expected_sizes expected = sm_expected_sizes_of(&matrix->shape);
    if (pose && isnan(pose[SM_ROLL].value))
        return sm_bad_usage(
            context, "--detector-roll auto needs the scan's own geometry; leave --matrix out");
    if (settings->take_views.is_given)
        expected.views = 0;
    if (settings->take_bins.is_given || settings->downsample.is_given || settings->pad.is_given)
        expected.bins = 0;
    if (!sm_choose_layout(context, stored, settings, expected, preparation) ||
        !sm_probe_stored(context, stored))
        return false;
    const sm_scan *scan = matrix->scan;
    if (is_scanners_own(&stored->facts) && !settings->background.is_given) {
        sm_sample sample = {0};
        sm_sampling sampling = scan && sm_scan_diverges(scan) ? SM_MANY_VIEWS : SM_FEW_VIEWS;
        sm_decide_levels(context, stored, settings, sampling, preparation, &sample);
        sm_free_sample(&sample);
    } else {
        sm_settle_levels(context, stored, settings, preparation);
    }
    if (!sm_ok(context) || !sm_settle_steps(context, stored, settings, scale_of(scan), preparation))
        return false;
    if (scan && scan->shape.views == preparation->taken.views && !is_emission(matrix)) {
        preparation->blanks.angles = scan->angles;
        preparation->blanks.is_helix = matrix->geometry && sm_is_stated(matrix->geometry->helix);
    }
    if (sm_is_on(settings->pad)) {
        find_padding(matrix, preparation);
        preparation->pad_attenuation = scan ? sm_number_or(settings->pad_attenuation, 0) : 0;
    }
    preparation->models_outside = sm_is_on(settings->outside);
    if (scan && !is_emission(matrix))
        find_pose(matrix, &stored->facts, pose, preparation);
    preparation->reverses_rows = !is_emission(matrix) && reverses_slices(matrix);
    if (preparation->reverses_rows)
        preparation->pose.height *= -1;
    if (!settings->is_scan)
        compare_angles(context, stored, preparation, matrix);
    return preparation->series.volumes == 0 || settle_series(context, stored, matrix, route);
}

/* Of a tilt series, as a run with no matrix does. */
static void settle_sign_of_roll(sm_context *context, sm_stored_array *stored,
                                sm_prepared_frames frames, const sm_scan *scan,
                                sm_data_route *route) {
    sm_preparation *preparation = &route->preparation;
    if (!scan || sm_scan_diverges(scan) || scan->shape.views != preparation->taken.views ||
        preparation->pose.angles[SM_ROLL] == 0)
        return;
    sm_calibration calibration = {.context = context,
                                  .stored = stored,
                                  .settings = &route->settings,
                                  .preparation = *preparation,
                                  .frames = frames,
                                  .kind = SM_PARALLEL,
                                  .angles = scan->angles};
    calibration.preparation.padding[0] = calibration.preparation.padding[1] = 0;
    sm_choose_sign_of_roll(&calibration);
    preparation->pose = calibration.preparation.pose;
}

/* Without steps, a 3D matrix takes an array of four axes as a batch, whose volumes go through it
 * together. */
static bool is_time_series(const sm_stored_array *stored, const sm_preparation_settings *settings,
                           const sm_matrix *matrix) {
    if (!settings->may_be_series || stored->outline.rank != 4 || is_emission(matrix))
        return false;
    bool has_slices = matrix->scan && matrix->shape.data_rank == 2 && stored->outline.shape[2] > 1;
    return has_slices || settings->is_scan || stored->outline.white ||
           settings->turn_per_volume.is_given || sm_asks_for_steps(settings);
}

sm_input *sm_open_data(sm_context *context, sm_stored_array *stored, const sm_number_field *pose,
                       sm_matrix *matrix, sm_data_route *route) {
    if (!(stored = sm_stack_complex_data(context, stored, matrix)))
        return NULL;
    sm_preparation_settings *settings = &route->settings;
    if (!is_emission(matrix))
        sm_describe_stored(context, stored, settings->is_scan);
    else
        sm_probe_stored(context, stored);
    if (is_time_series(stored, settings, matrix))
        sm_merge_time_axis(context, stored);
    remember_shape(route, stored);
    if (stored->facts.reversed && matrix->geometry && !sm_is_stated(matrix->geometry->reversed))
        sm_warn(context,
                "%s calls for --reversed %s, and %s was made without it; the image may be mirrored",
                stored->name, stored->facts.reversed, matrix->name);
    if (!needs_steps(context, stored, settings, pose, matrix)) {
        sm_use(settings->mend);
        return sm_open_data_input(context, stored, NULL, settings, matrix, true);
    }
    settings->may_be_quick |= settings->is_scan || sm_asks_for_steps(settings) ||
                              sm_states_pose(pose) || matrix->has_frame_pose ||
                              stored->facts.are_counts;
    if (!settle_for_matrix(context, stored, pose, matrix, route)) {
        sm_close_stored(stored);
        return NULL;
    }
    sm_prepared_frames frames = sm_prepare_frames(context, stored, &route->preparation);
    /* A matrix that was made from the header alone has its roll, with the sign still unsure. */
    bool has_roll_of_file =
        fabs(route->preparation.pose.angles[SM_ROLL] - stored->facts.detector_pose[SM_ROLL]) < 1e-6;
    if (stored->facts.doubts_roll && !sm_states_pose(pose) && has_roll_of_file)
        settle_sign_of_roll(context, stored, frames, matrix->scan, route);
    return sm_open_prepared_data(context, stored, frames, matrix, route);
}

static bool has_shape_of_data(const sm_array *outline, const sm_data_route *route) {
    return outline->rank > 1 && outline->rank == route->rank &&
           memcmp(outline->shape, route->shape, (size_t)route->rank * sizeof(int64_t)) == 0;
}

static bool has_shape_of_one_slice(const sm_array *outline, const sm_preparation *preparation) {
    sm_axes axes = sm_axes_without_rows(preparation->axes);
    return outline->rank == 2 && outline->shape[axes.view] == preparation->stored.views &&
           outline->shape[axes.bin] == preparation->stored.bins;
}

sm_input *sm_open_correction(sm_context *context, sm_setting setting, const sm_matrix *matrix,
                             const sm_data_route *route, sm_padding_kind padding) {
    sm_stored_array *stored = sm_open_stored_setting(context, setting, route->settings.reading);
    if (!(stored = sm_stack_complex_data(context, stored, matrix)))
        return NULL;
    sm_probe_stored(context, stored);
    const sm_array *outline = &stored->outline;
    if (route->preparation.series.volumes > 0 && outline->rank == 4 && route->rank == 3 &&
        outline->shape[0] * outline->shape[1] == route->shape[0] &&
        memcmp(outline->shape + 2, route->shape + 1, 2 * sizeof(int64_t)) == 0)
        sm_merge_time_axis(context, stored);
    bool is_like_data = has_shape_of_data(outline, route);
    sm_preparation_settings settings = {.reading = route->settings.reading};
    sm_projections *steps = NULL;
    sm_axes axes;
    if (route->has_steps && (is_like_data || has_shape_of_one_slice(outline, &route->preparation)))
        steps = sm_follow_preparation(context, stored, &route->preparation, padding);
    else if (is_like_data)
        settings.axes = route->settings.axes;
    else if (!outline->white && plainly_fits(context, stored, settings.axes, matrix, &axes))
        steps = sm_ordered(context, stored, axes);
    sm_matrix own;
    memcpy(&own, matrix, sizeof own);
    return sm_open_data_input(context, stored, steps, &settings, &own, false);
}
