#include "recon/plan/parts.h"

#include "io/growing.h"
#include "io/smx/checkpoint.h"
#include "recon/plan/plan_scatter.h"
#include "recon/source/view_windows.h"
#include "recon/system/matrices.h"
#include "solvers/analytic/fbp.h"
#include "solvers/analytic/helix.h"
#include "solvers/image/smooth.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/trajectory.h"

#include <fcntl.h>
#include <unistd.h>

/* A volume's slabs share rows, so they are at least this thick if memory allows. */
enum { THIN_VOLUME_SLAB = 32, FOURIER_SLAB = 4 };
/* Of the estimate, what must be free for a job to be tried. */
#define NEEDED_SHARE 0.6

/* ---- One part ---- */

/* Corner `index` of 16: those of the planes' box, and then its edges' nearest points to the source,
 * which matter on a curved detector. */
static void corner_of(const sm_shape *shape, const sm_view *view, sm_interval planes, int index,
                      double *point) {
    point[0] = ((index & 1) - 0.5) * shape->image[0];
    point[1] = ((index >> 1 & 1) - 0.5) * shape->image[1];
    point[2] = (double)(index & 4 ? planes.end : planes.first) - shape->image[2] / 2.0;
    if (index & 8)
        point[fabs(view->source[0]) > fabs(view->source[1])] = 0;
    for (int axis = 0; axis < 3; axis++)
        point[axis] = shape->offset[axis] + point[axis] * shape->pixel[axis];
}

/* A grid about the axis that holds this one, however it is turned. */
static sm_shape shape_at_any_angle(sm_shape shape) {
    const double radius = hypot(fabs(shape.offset[0]) + shape.image[0] * shape.pixel[0] / 2,
                                fabs(shape.offset[1]) + shape.image[1] * shape.pixel[1] / 2);
    for (int axis = 0; axis < 2; axis++) {
        shape.offset[axis] = 0;
        shape.pixel[axis] = 2 * radius / shape.image[axis];
    }
    return shape;
}

/* If it `is_turned`, the views are not at the scan's own angles. */
static sm_interval rows_that_see(const sm_scan *scan, sm_interval planes, bool is_turned) {
    const sm_shape grid = is_turned ? shape_at_any_angle(scan->shape) : scan->shape;
    const sm_shape *shape = &grid;
    double low = INFINITY, high = -INFINITY;
    for (int view = 0; view < shape->views; view++) {
        for (int corner = 0; corner < 16; corner++) {
            double point[3], bin = 0, row = 0;
            corner_of(shape, &scan->tables.views[view], planes, corner, point);
            if (!(sm_locate(&scan->setup, &scan->tables.views[view], point, &bin, &row) > 0))
                return (sm_interval){0, shape->rows};
            low = fmin(low, row);
            high = fmax(high, row);
        }
    }
    double margin = 1 + (scan->setup.counts.is_curved ? 0.05 * shape->rows : 0);
    double top = sm_clamp(floor(low - margin), 0, shape->rows - 1);
    return (sm_interval){(int64_t)top,
                         (int64_t)sm_clamp(ceil(high + margin) + 1, top + 1, shape->rows)};
}

bool sm_filters_a_helix(const sm_plan *plan) {
    return plan->method->reconstruct == sm_filtered_backprojection &&
           sm_may_filter(&plan->matrix) && sm_is_helical(plan->matrix.scan);
}

static sm_interval views_that_see(const sm_scan *scan, sm_interval planes) {
    sm_helix helix;
    if (sm_survey_helix(scan, &helix))
        return (sm_interval){0, scan->shape.views};
    sm_view_range views =
        sm_views_behind(&helix, sm_parallel_views_of(&helix, (int)planes.first, (int)planes.end));
    return (sm_interval){views.first, views.end};
}

/* NULL unless the volume has other angles than the plan's matrix. */
static const double *own_angles(const sm_plan *plan, int64_t volume) {
    return sm_own_angles(&plan->inputs.route.preparation.series, volume);
}

sm_interval sm_places_of_job(const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    const int64_t count = SM_MAX(stack->volumes, 1) * sm_interval_count(stack->wanted);
    return (sm_interval){stack->wanted.first, stack->wanted.first + count};
}

sm_interval sm_places_of_part(const sm_plan *plan, sm_part part) {
    const int64_t before = part.volume * sm_interval_count(sm_stack_of(plan)->wanted);
    return (sm_interval){before + part.kept.first, before + part.kept.end};
}

int64_t sm_place_after(const sm_plan *plan, int64_t place, int parts) {
    const sm_interval wanted = sm_stack_of(plan)->wanted;
    const int64_t count = sm_interval_count(wanted);
    for (int i = 0; i < parts; i++)
        place += SM_MIN(plan->parts.thickness, count - (place - wanted.first) % count);
    return place;
}

static sm_part slab_of(const sm_plan *plan, int64_t place, int64_t thickness) {
    const sm_stack *stack = sm_stack_of(plan);
    const int64_t count = sm_interval_count(stack->wanted);
    sm_part part = sm_whole_part(stack);
    part.volume = (place - stack->wanted.first) / count;
    const int64_t first = place - part.volume * count;
    if (plan->parts.is_whole)
        return part;
    part.kept = (sm_interval){first, SM_MIN(first + thickness, stack->wanted.end)};
    part.solved = (sm_interval){SM_MAX(part.kept.first - plan->parts.margin, 0),
                                SM_MIN(part.kept.end + plan->parts.margin, stack->layers)};
    if (sm_holds_whole_rays(plan, part))
        return part;
    if (sm_filters_a_helix(plan))
        part.views = views_that_see(plan->matrix.scan, part.solved);
    else
        part.rows = rows_that_see(plan->matrix.scan, part.solved, own_angles(plan, part.volume));
    return part;
}

sm_part sm_part_from(const sm_plan *plan, int64_t place) {
    return slab_of(plan, place, plan->parts.thickness);
}

sm_part sm_part_of_layer(const sm_plan *plan, int64_t place) {
    return slab_of(plan, place, 1);
}

bool sm_holds_whole_rays(const sm_plan *plan, sm_part part) {
    const sm_stack *stack = sm_stack_of(plan);
    return !stack->is_volume || sm_interval_count(part.solved) == stack->layers;
}

/* A helix is level with z = 0 midway through its angles, so the image moves as they are cut. */
static void keep_views(sm_geometry *geometry, const sm_scan *scan, sm_interval views) {
    const int64_t count = sm_interval_count(views);
    sm_fill(geometry->views, (int)count, SM_FROM_OTHERS);
    if (sm_is_stated(geometry->vectors)) {
        int64_t each = geometry->vectors.value.count / scan->shape.views;
        sm_list vectors = {count * each, geometry->vectors.value.values + views.first * each};
        sm_fill(geometry->vectors, vectors, SM_FROM_OTHERS);
        return;
    }
    sm_replace_angles(geometry, (sm_list){count, scan->angles + views.first});
    const sm_view *all = scan->tables.views;
    geometry->image_offset.value.values[2] -=
        (all[views.first].source[2] + all[views.end - 1].source[2]) / 2;
}

static sm_geometry geometry_of_volume(const sm_plan *plan, int64_t volume) {
    sm_geometry geometry = *plan->matrix.geometry;
    const double *angles = own_angles(plan, volume);
    if (angles)
        sm_replace_angles(&geometry, (sm_list){plan->matrix.shape.views, angles});
    return geometry;
}

static sm_matrix *matrix_of_volume(sm_context *context, const sm_plan *plan, int64_t volume) {
    sm_matrix_use use = sm_matrix_use_of(plan->options);
    use.needs_no_weights |= !plan->method->iterate;
    sm_matrix *matrix = sm_derived_matrix(context, geometry_of_volume(plan, volume), use);
    if (matrix)
        matrix->name = plan->matrix.name;
    return matrix;
}

sm_matrix *sm_matrix_of_part(sm_context *context, const sm_plan *plan, sm_part part) {
    if (sm_holds_whole_rays(plan, part))
        return own_angles(plan, part.volume) ? matrix_of_volume(context, plan, part.volume) : NULL;
    const sm_shape *shape = &plan->matrix.shape;
    double rise = (double)(part.solved.first + part.solved.end - shape->image[2]) / 2;
    sm_triple image = {3,
                       {shape->image[0], shape->image[1], (double)sm_interval_count(part.solved)}};
    sm_triple offset = {
        3, {shape->offset[0], shape->offset[1], shape->offset[2] + rise * shape->pixel[2]}};
    double center_row = plan->matrix.scan->setup.lengths.center_row - (double)part.rows.first;
    sm_geometry geometry = geometry_of_volume(plan, part.volume);
    sm_fill(geometry.image, image, SM_FROM_OTHERS);
    sm_fill(geometry.image_offset, offset, SM_FROM_OTHERS);
    sm_fill(geometry.rows, (int)sm_interval_count(part.rows), SM_FROM_OTHERS);
    sm_fill(geometry.center_row, center_row, SM_FROM_OTHERS);
    if (sm_interval_count(part.views) < shape->views)
        keep_views(&geometry, plan->matrix.scan, part.views);
    sm_matrix *matrix =
        sm_derived_matrix(context, geometry, (sm_matrix_use){.needs_no_weights = true});
    if (!matrix)
        return NULL;
    matrix->name = plan->matrix.name;
    matrix->scan->slab = (sm_slab_place){.whole = plan->matrix.scan,
                                         .first_view = (int)part.views.first,
                                         .first_plane = (int)part.solved.first};
    return matrix;
}

/* ---- Memory ---- */

/* The solver's vectors, and the host's arrays of the part at hand, the next one and the last. */
static sm_vector_counts vectors_of_part(const sm_plan *plan, sm_part part) {
    sm_vector_counts counts = {.images = 2, .data = 4};
    if (plan->method->iterate)
        counts = (sm_vector_counts){plan->vectors.images + 4, plan->vectors.data + 2};
    /* A laminography in one piece has no other parts, and is filtered a few views at a time. */
    bool is_alone = sm_interval_count(part.kept) >= sm_interval_count(sm_places_of_job(plan));
    if (is_alone && sm_scan_is_tilted(plan->matrix.scan)) {
        counts = (sm_vector_counts){.images = plan->post_filter > 0 ? 2 : 1, .data = 1.5};
        if (plan->method->iterate)
            counts = (sm_vector_counts){plan->vectors.images + 1, plan->vectors.data + 1};
        /* The footprint operator holds no image, and the host none of the data. */
        if (plan->method->iterate && sm_scan_is_separable(plan->matrix.scan))
            counts = (sm_vector_counts){plan->vectors.images - 1, plan->vectors.data - 1};
    }
    for (int kind = SM_DATA + 1; kind < SM_INPUT_KINDS; kind++) {
        const sm_input *input = plan->inputs.of[kind];
        if (input && input->is_image)
            counts.images += 2;
        else if (input)
            counts.data += 2;
    }
    counts.data += sm_scatter_arrays(plan);
    return counts;
}

static double bytes_of(const sm_plan *plan, sm_part part) {
    const sm_stack *stack = sm_stack_of(plan);
    const sm_shape *shape = &plan->matrix.shape;
    double layers = (double)sm_interval_count(part.solved), data = 0;
    if (!plan->events)
        data = (double)sm_data_count(shape);
    if (stack->is_volume)
        data *= (double)sm_interval_count(part.rows) / shape->rows *
                (double)sm_interval_count(part.views) / shape->views;
    else
        data *= layers;
    return sm_vector_bytes(vectors_of_part(plan, part), (double)sm_layer_length(stack) * layers,
                           data);
}

/* The slabs at a volume's ends are seen by the most rows, and a helix's middle by the most views.
 */
static double bytes_of_slab(const sm_plan *plan, int64_t thickness) {
    sm_interval wanted = sm_stack_of(plan)->wanted;
    const int64_t last = SM_MAX(wanted.end - thickness, wanted.first);
    const int64_t firsts[] = {wanted.first, (wanted.first + last) / 2, last};
    double most = 0;
    for (int i = 0; i < SM_COUNT(firsts); i++)
        most = fmax(most, bytes_of(plan, slab_of(plan, firsts[i], thickness)));
    return most;
}

/* The fourier model has no lanes to fill, and needs only enough slices to keep many cores busy. */
static int64_t least_slices(const sm_plan *plan) {
    bool is_fourier = plan->method->iterate && sm_scan_is_fourier(plan->matrix.scan);
    return is_fourier ? FOURIER_SLAB : SM_SLAB_SLICES;
}

/* Small slices go many at a time, and large ones at least as many as fill the kernels' lanes. A
 * direct method holds no matrix, so --memory is for its slabs. */
static int64_t thickness_by_memory(const sm_context *context, const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    int64_t count = sm_interval_count(stack->wanted);
    double room = SM_MEMORY_SHARE * sm_memory_available() / 2 / sm_local_ranks(context);
    if (!plan->method->iterate)
        room = fmin(room, sm_number_or(plan->backend.memory, INFINITY));
    /* Each slab of a laminography would read nearly all rows again. */
    if (sm_scan_is_tilted(plan->matrix.scan) && sm_ranks(context) == 1 &&
        bytes_of_slab(plan, count) <= (plan->backend.memory.is_given ? room : 2 * room))
        return count;
    double usual = SM_VOLUME_SLAB_BYTES;
    if (!stack->is_volume)
        usual = fmax(SM_SLAB_BYTES, bytes_of_slab(plan, least_slices(plan)));
    int64_t thickness = 1;
    while (thickness < count) {
        int64_t doubled = 2 * thickness;
        bool is_thin = stack->is_volume && thickness < THIN_VOLUME_SLAB;
        double bytes = bytes_of_slab(plan, doubled);
        if (!stack->is_volume)
            bytes = (double)doubled * bytes_of_slab(plan, 1);
        if (bytes > (is_thin ? room : fmin(room, usual)))
            break;
        thickness = doubled;
    }
    return thickness;
}

/* ---- All parts ---- */

/* Whether its layers could be solved apart, if nothing else tied them. */
static bool is_divisible(const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    return !stack->is_volume || (!plan->method->iterate && sm_may_filter(&plan->matrix));
}

/* Whether all ranks find a file that the first has just put beside `path`. Collective. */
static bool ranks_share_folder(sm_context *context, const char *path) {
    struct {
        char name[PATH_MAX];
        double mark;
    } probe = {.mark = sm_seconds()};
    sm_output output = {0};
    if (sm_rank(context) == 0 && sm_output_open(context, &output, path)) {
        sm_snprintf(probe.name, sizeof probe.name, "%s", output.temporary);
        sm_output_write(context, &output, &probe.mark, sizeof probe.mark);
        sm_output_flush(context, &output);
    }
    if (sm_rank(context) == 0)
        sm_blame(context, path);
    if (sm_ranks_agree(context))
        context->communicator->broadcast(&probe, sizeof probe, 0);
    double found = NAN;
    int descriptor = open(probe.name, O_RDONLY | O_CLOEXEC);
    bool sees = descriptor >= 0 && read(descriptor, &found, sizeof found) == sizeof found;
    if (descriptor >= 0)
        close(descriptor);
    bool all_see = sm_least_of_ranks(context, sees && found == probe.mark);
    /* An output that is closed after an error is removed. */
    sm_output_close(&(sm_context){.status = SYSMAT_ERROR_FILE}, &output);
    return all_see;
}

/* What ties all layers together, or NULL. */
static const char *coupler_of(sm_context *context, const sm_plan *plan,
                              const sm_checkpoint_slabs *resumed, bool shares_checkpoint) {
    if (plan->method->couples_slices)
        return plan->method->name;
    if (!isnan(plan->stop.change))
        return "--stop-change";
    if (!isnan(plan->stop.residual))
        return "--stop-residual";
    if (!isnan(plan->stop.error))
        return "--stop-error";
    if (sm_stack_of(plan)->is_volume && plan->inputs.of[SM_MU_MAP])
        return "--mu-map";
    if (!shares_checkpoint)
        return "a --checkpoint in a folder that not every rank sees";
    if (plan->resume_path && resumed->thickness == 0)
        return "a checkpoint that was saved in one piece";
    if (plan->save_every && !sm_can_grow(context, plan->job.output))
        return "--save-every with this format";
    if (plan->job.callback && plan->job.callback_needs_whole && !plan->resume_path)
        return "a callback";
    return NULL;
}

static bool go_whole(sm_context *context, sm_plan *plan, const char *coupler) {
    const sm_stack *stack = sm_stack_of(plan);
    int64_t count = sm_interval_count(stack->wanted);
    plan->parts = (sm_parts){.count = 1, .thickness = count, .is_whole = true};
    plan->parts.bytes = bytes_of(plan, sm_whole_part(stack)) + sm_scatter_bytes(plan);
    if (!coupler)
        return sm_ok(context);
    sm_label what;
    sm_snprintf(what.text, sizeof what.text, "%s takes all %" PRId64 " slices at once%s, and",
                coupler, count, stack->is_volume ? "" : " (--slices takes fewer)");
    if (sm_require_memory(context, NEEDED_SHARE * plan->parts.bytes, what.text))
        sm_note(context, "%s needs up to %s of memory", what.text,
                sm_bytes_label(plan->parts.bytes).text);
    return sm_ok(context);
}

static bool check_resumed(sm_context *context, const sm_plan *plan, const char *coupler,
                          const sm_checkpoint_slabs *resumed) {
    sm_interval wanted = sm_stack_of(plan)->wanted;
    if (resumed->thickness == 0)
        return sm_ok(context);
    if (!is_divisible(plan) || resumed->first != wanted.first || resumed->end != wanted.end)
        return sm_bad_input(context,
                            "%s: it is a checkpoint of slices %" PRId64 ":%" PRId64
                            " of a stack, and this run is of other data or other slices",
                            plan->resume_path, resumed->first, resumed->end);
    if (coupler)
        return sm_bad_usage(context, "%s was saved in slabs, and %s takes all slices at once",
                            plan->resume_path, coupler);
    return sm_ok(context);
}

static bool cut_into_parts(sm_context *context, sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    sm_checkpoint_slabs resumed = {0};
    if (plan->resume_path && !sm_read_checkpoint_slabs(context, plan->resume_path, &resumed))
        return false;
    bool shares_checkpoint = sm_ranks(context) == 1 || !plan->checkpoint_path ||
                             ranks_share_folder(context, plan->checkpoint_path);
    const char *coupler = coupler_of(context, plan, &resumed, shares_checkpoint);
    if (!check_resumed(context, plan, coupler, &resumed))
        return false;
    int64_t count = sm_interval_count(stack->wanted), thickness = resumed.thickness;
    if (!sm_ranks_compare(context, is_divisible(plan) ? (uint64_t)count : 0, SM_OTHER_INPUTS))
        return false;
    if (!is_divisible(plan))
        return go_whole(context, plan, NULL);

    if (stack->is_volume && plan->post_filter > 0)
        plan->parts.margin = sm_filter_reach(&plan->matrix.shape, plan->post_filter, 2);
    sm_setting slab = sm_setting_of(plan->options, "slab");
    if (thickness == 0)
        thickness = slab.is_given ? sm_integer(slab) : thickness_by_memory(context, plan);
    if (sm_peek(slab, 0) == (double)thickness)
        sm_use(slab);
    thickness = sm_least_of_ranks(context, SM_MIN(thickness, count));
    if (coupler)
        return go_whole(context, plan, thickness < count ? coupler : NULL);
    plan->parts.thickness = thickness;
    plan->parts.count = sm_divide_up(count, thickness);
    plan->parts.bytes = bytes_of_slab(plan, thickness) + sm_scatter_bytes(plan);
    if (plan->parts.count == 1)
        return sm_ok(context);
    sm_note(context, "%" PRId64 " slices go in slabs of %" PRId64, count, thickness);
    return sm_require_memory(context, NEEDED_SHARE * plan->parts.bytes, "one slab");
}

/* A helix's slabs are read by views. */
static bool cut_helix(sm_context *context, sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    sm_interval planes = {0, plan->matrix.shape.image[2]};
    if (stack->is_volume)
        planes = stack->wanted;
    if (!sm_check_helix(context, plan->matrix.scan, plan->matrix.name, (int)planes.first,
                        (int)planes.end) ||
        !cut_into_parts(context, plan))
        return false;
    for (int kind = 0; kind < SM_INPUT_KINDS; kind++) {
        sm_input *input = plan->inputs.of[kind];
        if (input && input->steps)
            input->steps = sm_with_view_windows(context, input->steps, plan->parts.count > 1);
    }
    return sm_ok(context);
}

static bool check_series(sm_context *context, const sm_plan *plan) {
    const sm_time_series *series = &plan->inputs.route.preparation.series;
    if (plan->checkpoint_path || plan->resume_path || plan->save_every)
        return sm_bad_usage(context,
                            "a time series cannot go with --checkpoint, --resume or --save-every; "
                            "after a kill, the same command goes on at the volume that it was in");
    if (sm_filters_a_helix(plan))
        return sm_bad_usage(context, "%s takes no time series of a helix", plan->method->name);
    if (plan->recipe_path && isnan(series->turn))
        return sm_bad_usage(context, "each volume has its own angles, which a recipe cannot hold; "
                                     "leave --save-recipe out");
    /* These are of the plan's own matrix. */
    bool is_tied = plan->method->needs_host_rows || plan->subset_of_row || plan->matrix.support;
    for (int64_t volume = 0; is_tied && volume < series->volumes; volume++)
        if (own_angles(plan, volume))
            return sm_bad_usage(context,
                                "volume %" PRId64 " has other angles than the first, which cannot "
                                "go with kaczmarz, --subset-labels or --support",
                                volume);
    return sm_ok(context);
}

bool sm_plan_parts(sm_context *context, sm_plan *plan) {
    const int64_t volumes = sm_stack_of(plan)->volumes;
    if (volumes > 0 && !check_series(context, plan))
        return false;
    if (!(sm_filters_a_helix(plan) ? cut_helix(context, plan) : cut_into_parts(context, plan)))
        return false;
    plan->parts.count *= SM_MAX(volumes, 1);
    plan->parts.are_dealt = plan->parts.count > 1 && sm_ranks(context) > 1;
    if (plan->parts.are_dealt && plan->parts.count < sm_ranks(context))
        sm_warn(context,
                "only %" PRId64 " of the %d ranks have a slab; a thinner --slab makes more",
                plan->parts.count, sm_ranks(context));
    return sm_ok(context);
}
