#include "recon/run/sink.h"

#include "io/arrays.h"
#include "recon/options/overwriting.h"
#include "recon/plan/description.h"
#include "sysmat/base/hash.h"
#include "sysmat/matrix/fit.h"

#include <string.h>

_Static_assert(sizeof(sm_resume_point) <= SM_GROWING_STATE_BYTES, "an output must hold the point");

/* The job's result, with no values. */
static sm_array *outline_result(sm_context *context, const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    int64_t count = sm_interval_count(stack->wanted);
    bool is_stack = !stack->is_volume && stack->has_axis;
    sm_array *image = sm_outline_image(context, &plan->matrix, is_stack ? count : 0);
    if (!image)
        return NULL;
    if (stack->is_volume) {
        sm_cut_image_geometry(&image->geometry, stack->layers, stack->wanted.first,
                              stack->wanted.end);
        image->shape[0] = count;
    }
    if (stack->is_volume && !stack->has_axis)
        memmove(image->shape, image->shape + 1, (size_t)--image->rank * sizeof *image->shape);
    sm_present(plan->presentation, image);
    return image;
}

static int64_t offset_of(const sm_plan *plan, int64_t layer) {
    const sm_stack *stack = sm_stack_of(plan);
    return (layer - stack->wanted.first) * sm_layer_length(stack);
}

static void take_up(sm_context *context, sm_sink *sink, sm_resume_point *point) {
    const sm_plan *plan = sink->plan;
    sm_interval wanted = sm_stack_of(plan)->wanted;
    if (sink->file.is_of_other_job) {
        point->fit = (sm_fit_totals){0};
        point->check = (sm_check_totals){0};
    }
    /* The last part is solved again, as the end of a job goes by it. A checkpoint has a place for
     * each of this run's slabs, so those must begin where they do in it. */
    int64_t done = SM_MIN(point->next, wanted.end - 1) - wanted.first;
    if (point->next >= wanted.end || plan->checkpoint_path || plan->resume_path)
        done -= done % plan->parts.thickness;
    point->next = wanted.first + SM_MAX(done, 0);
    if (point->next > wanted.first)
        sm_note(context, "resuming an unfinished run of this command at slice %" PRId64,
                point->next);
}

bool sm_open_sink(sm_context *context, const sm_plan *plan, sm_sink *sink, sm_resume_point *point) {
    *point = (sm_resume_point){.next = sm_stack_of(plan)->wanted.first};
    *sink = (sm_sink){.plan = plan, .image = outline_result(context, plan), .saved = point->next};
    if (!sink->image || plan->parts.count == 1)
        return sm_ok(context);
    if (plan->job.output) {
        sm_job_identity identity = sm_identify_job(context, plan);
        sink->can_resume = identity.hash != 0;
        /* The point's own layout is part of what must be the same. */
        size_t layout = sizeof *point;
        sm_growing_jobs jobs = {
            .own = sink->can_resume ? sm_fingerprint(identity.hash, &layout, sizeof layout) : 0,
            .other = identity.released_hash};
        sink->grows = sm_ok(context) && sm_growing_open(context, &sink->file, plan->job.output,
                                                        sink->image, jobs, point, sizeof *point);
    }
    if (sink->grows)
        take_up(context, sink, point);
    else if (sm_ok(context))
        sm_array_allocate(context, sink->image, sink->image->rank, sink->image->shape, false);
    sink->saved = point->next;
    point->thickness = plan->parts.thickness;
    return sm_ok(context);
}

/* Gives the values of a job's only part the shape and the geometry of its result. */
static void dress_as(const sm_array *outline, sm_array *part) {
    sm_array own = *part;
    *part = *outline;
    part->pool = own.pool;
    part->name = own.name;
    part->values = own.values;
}

bool sm_put_part(sm_context *context, sm_sink *sink, sm_array *part, const sm_resume_point *after) {
    if (!part)
        return sm_ok(context);
    if (sink->plan->parts.count == 1) {
        dress_as(sink->image, part);
        sysmat_array_free(sink->image);
        sink->image = part;
        return sm_ok(context);
    }
    int64_t count = sm_array_count(part), offset = offset_of(sink->plan, after->next) - count;
    if (!sink->grows)
        memcpy(sink->image->values + offset, part->values, (size_t)count * sizeof(float));
    else if (sm_growing_add(context, &sink->file, offset, part, after))
        sink->saved = after->next;
    sysmat_array_free(part);
    return sm_ok(context);
}

static void close_file(sm_context *context, sm_sink *sink) {
    /* Faulty input or flags would fail again, so only other failures leave the file. */
    bool stays = sink->can_resume && sink->saved > sm_stack_of(sink->plan)->wanted.first &&
                 context->status != SYSMAT_ERROR_INPUT && context->status != SYSMAT_ERROR_USAGE;
    bool has_failed = !sm_ok(context);
    sm_growing_close(context, &sink->file, stays);
    size_t length = strlen(context->message);
    if (has_failed && stays)
        sm_snprintf(context->message + length, sizeof context->message - length,
                    "; the same command will go on from slice %" PRId64, sink->saved);
}

sm_array *sm_close_sink(sm_context *context, sm_sink *sink) {
    const char *path = sink->plan->job.output;
    if (!path)
        return sm_array_finish(context, sink->image);
    if (sink->grows)
        close_file(context, sink);
    else if (sm_ok(context) && sm_rank(context) == 0)
        sm_write_array(context, sink->image, path);
    sysmat_array_free(sink->image);
    return NULL;
}

/* ---- The files of --save-every ---- */

static const char *iterate_path(sm_context *context, sm_pool *pool, const char *output,
                                int iteration) {
    const char *extension = strrchr(output, '.');
    if (sm_ends_with(output, ".nii.gz"))
        extension -= strlen(".nii");
    return sm_print(context, pool, "%.*s_%04d%s", (int)(extension - output), output, iteration,
                    extension);
}

/* The file is opened anew for each part, as there may be more of them than can be open at once. It
 * is finished only if it has had every part. */
static void grow_iterate(sm_context *context, const sm_plan *plan, sm_part part, const char *path,
                         const sm_array *outline, const sm_array *image) {
    sm_interval wanted = sm_stack_of(plan)->wanted;
    int64_t next = wanted.first;
    sm_growing file;
    /* What an earlier job left is replaced from the first part on. */
    sm_growing_jobs jobs = {.own = sm_identify_job(context, plan).hash | 1};
    if (!sm_ok(context) ||
        !sm_growing_open(context, &file, path, outline, jobs, &next, sizeof next))
        return;
    bool is_unbroken = next >= part.kept.first;
    if (is_unbroken)
        sm_growing_add(context, &file, offset_of(plan, part.kept.first), image, &part.kept.end);
    if (is_unbroken && part.kept.end == wanted.end) {
        sm_growing_close(context, &file, false);
        return;
    }
    if (!is_unbroken)
        sm_warn(context,
                "%s is not written, as some slices did not pass that iteration in this run", path);
    sm_growing_leave(&file, is_unbroken && sm_ok(context));
}

void sm_save_iterate(sm_context *context, const sm_plan *plan, sm_part part, int iteration,
                     const sm_array *image) {
    if (!image || sm_rank(context) > 0)
        return;
    sm_pool scratch = {0};
    const char *path = iterate_path(context, &scratch, plan->job.output, iteration);
    sm_array *outline = outline_result(context, plan);
    if (outline && sm_refuse_overwriting(context, plan->options, path, "output")) {
        if (plan->parts.count > 1) {
            grow_iterate(context, plan, part, path, outline, image);
        } else {
            outline->values = image->values;
            sm_write_array(context, outline, path);
        }
    }
    sysmat_array_free(outline);
    sm_pool_free(&scratch);
}
