#include "recon/run/sink.h"

#include "io/arrays.h"
#include "recon/plan/description.h"
#include "recon/plan/parts.h"
#include "recon/plan/plan_units.h"
#include "recon/plan/window.h"
#include "recon/run/coarse_pass.h"
#include "sysmat/base/hash.h"
#include "sysmat/matrix/fit.h"

#include <string.h>
#include <time.h>
#include <unistd.h>

_Static_assert(sizeof(sm_resume_point) <= SM_GROWING_STATE_BYTES, "an output must hold the point");

/* [time, slice, row, col], even for one slice, so that no reader takes time for z. */
static void add_time_axis(const sm_stack *stack, sm_array *image) {
    const sm_shape *shape = &stack->matrix->shape;
    const int64_t values = sm_interval_count(stack->wanted) * sm_layer_length(stack);
    const int64_t sizes[] = {stack->volumes, values / sm_plane(shape), shape->image[1],
                             shape->image[0]};
    image->rank = 4;
    memcpy(image->shape, sizes, sizeof sizes);
}

sm_array *sm_outline_result(sm_context *context, const sm_plan *plan) {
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
    if (stack->volumes > 0)
        add_time_axis(stack, image);
    sm_present(plan->presentation, image);
    sm_state_units(context, plan, image);
    return sm_array_finish(context, image);
}

/* Names the layer at that place, for a message. */
static sm_label place_label(const sm_plan *plan, int64_t place) {
    const sm_part part = sm_part_from(plan, place);
    sm_label label;
    if (sm_stack_of(plan)->volumes > 0 && place < sm_places_of_job(plan).end)
        sm_snprintf(label.text, sizeof label.text, "slice %" PRId64 " of volume %" PRId64,
                    part.kept.first, part.volume);
    else
        sm_snprintf(label.text, sizeof label.text, "slice %" PRId64, place);
    return label;
}

static int64_t offset_of(const sm_plan *plan, int64_t place) {
    const sm_stack *stack = sm_stack_of(plan);
    return (place - stack->wanted.first) * sm_layer_length(stack);
}

static void take_up(sm_context *context, sm_sink *sink, sm_resume_point *point) {
    const sm_plan *plan = sink->plan;
    sm_interval wanted = sm_places_of_job(plan);
    if (sink->file.is_of_other_job) {
        point->fit = (sm_fit_totals){0};
        point->check = (sm_check_totals){0};
    }
    /* The last part is solved again, as the end of a job goes by it. A checkpoint has a place for
     * each of this run's slabs, so those must begin where they do in it. */
    int64_t done = SM_MIN(point->next, wanted.end - 1) - wanted.first;
    if (point->next >= wanted.end || plan->checkpoint_path || plan->resume_path)
        done -= done % sm_interval_count(sm_stack_of(plan)->wanted) % plan->parts.thickness;
    point->next = wanted.first + SM_MAX(done, 0);
    if (point->next > wanted.first)
        sm_note(context, "resuming an unfinished run of this command at %s",
                place_label(plan, point->next).text);
}

static void open_for_parts(sm_context *context, sm_sink *sink, sm_resume_point *point) {
    const sm_plan *plan = sink->plan;
    if (plan->job.output) {
        sm_job_identity identity = sm_identify_job(context, plan);
        sink->can_resume = identity.hash != 0;
        /* The point's own layout is part of what must be the same. */
        size_t layout = sizeof *point;
        /* So is the window, which another machine might find a little different. */
        if (sink->image->code_bits > 0)
            identity.hash =
                sm_fingerprint(identity.hash, sink->image->window, sizeof sink->image->window);
        sm_growing_jobs jobs = {
            .own = sink->can_resume ? sm_fingerprint(identity.hash, &layout, sizeof layout) : 0,
            .other = identity.released_hash};
        sink->grows = sm_ok(context) && sm_growing_open(context, &sink->file, plan->job.output,
                                                        sink->image, jobs, point, sizeof *point);
    }
    if (sink->file.has_dropped_work)
        sm_note(context, "an unfinished %s was of other flags or inputs, so this run starts again",
                plan->job.output);
    if (sink->grows)
        take_up(context, sink, point);
    else if (sm_ok(context))
        sm_array_allocate(context, sink->image, sink->image->rank, sink->image->shape, false);
    sink->saved = point->next;
    point->thickness = plan->parts.thickness;
}

static uint64_t name_this_run(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    const int64_t figures[] = {now.tv_sec, now.tv_nsec, getpid()};
    return sm_fingerprint(0, figures, sizeof figures);
}

/* Rank 0 has opened the sink. It tells the others where the job starts, and where its file is. */
static void share_with_ranks(sm_context *context, sm_sink *sink, sm_resume_point *point) {
    struct {
        int64_t next;
        bool grows;
        sm_growing_address address;
    } news = {.next = point->next, .grows = sink->grows};
    point->run = name_this_run();
    if (sink->grows)
        sm_growing_share(context, &sink->file, point, &news.address);
    if (!sm_ranks_agree(context))
        return;
    context->communicator->broadcast(&news, sizeof news, 0);
    point->next = news.next;
    if (!news.grows)
        return;
    bool sees_file = sm_rank(context) == 0 || sm_growing_join(&sink->file, sink->plan->job.output,
                                                              sink->image, &news.address);
    sink->is_shared = sm_least_of_ranks(context, sees_file);
    if (!sink->is_shared)
        sm_note(context, "not every rank sees %s, so rank 0 writes all slabs",
                sink->plan->job.output);
}

/* Collective. */
static void plan_storage(sm_context *context, const sm_plan *plan, sm_array *image) {
    if (image) {
        image->code_bits = plan->presentation.code_bits;
        image->first_number = image->rank <= 3 ? sm_stack_of(plan)->wanted.first : 0;
        sm_check_shape_fits(context, image, plan->job.output);
        sm_warn_of_reversed_output(context, &plan->matrix, plan->job.output);
    }
    if (plan->presentation.code_bits > 0 && sm_ranks_agree(context) && image)
        sm_find_job_window(context, plan, image->window);
}

bool sm_open_sink(sm_context *context, const sm_plan *plan, sm_sink *sink, sm_resume_point *point) {
    *point = (sm_resume_point){.next = sm_stack_of(plan)->wanted.first};
    *sink =
        (sm_sink){.plan = plan, .image = sm_outline_result(context, plan), .saved = point->next};
    if (plan->job.output)
        plan_storage(context, plan, sink->image);
    if (sink->image && sm_ok(context) && plan->parts.count > 1 && sm_rank(context) == 0)
        open_for_parts(context, sink, point);
    if (plan->parts.are_dealt)
        share_with_ranks(context, sink, point);
    return sm_ok(context);
}

/* Gives the values of a job's only part the shape and the geometry of its result. */
static void dress_as(sm_context *context, const sm_array *outline, sm_array *part) {
    sm_array own = *part;
    *part = *outline;
    part->pool = own.pool;
    part->name = own.name;
    part->values = own.values;
    sm_set_time_frames(context, part, outline->meaning.frames, outline->meaning.frame_count);
}

static void store(sm_context *context, sm_sink *sink, const sm_array *part, int64_t offset) {
    if (sink->grows || sink->is_shared)
        sm_growing_write(context, &sink->file, offset, part);
    else
        memcpy(sink->image->values + offset, part->values,
               (size_t)sm_array_count(part) * sizeof(float));
}

static void count_clipped(sm_context *context, sm_sink *sink, const sm_array *part) {
    if (!part || sink->image->code_bits == 0)
        return;
    sink->counted += sm_array_count(part);
    sink->clipped += sm_count_clipped(context, part, sink->image->window);
}

void sm_conclude_window(sm_context *context, sm_sink *sink) {
    const sm_presentation *stated = &sink->plan->presentation;
    const bool is_given = stated->window[0] < stated->window[1];
    if (stated->code_bits == 0)
        return;
    if (sink->plan->parts.count == 1) {
        if (sink->image->values)
            sm_settle_window(context, sink->image, is_given);
        return;
    }
    double totals[] = {(double)sink->clipped, (double)sink->counted};
    if (context->communicator)
        context->communicator->sum_doubles(totals, SM_COUNT(totals));
    sm_tell_of_window(context, sink->image, totals[0] / totals[1], is_given);
}

bool sm_mark_progress(sm_context *context, sm_sink *sink, const sm_resume_point *point) {
    if (sink->grows && sm_growing_record(context, &sink->file, point))
        sink->saved = point->next;
    return sm_ok(context);
}

bool sm_put_part(sm_context *context, sm_sink *sink, sm_array *part, const sm_resume_point *after) {
    if (!part)
        return sm_ok(context);
    if (sink->plan->parts.count == 1) {
        dress_as(context, sink->image, part);
        sysmat_array_free(sink->image);
        sink->image = part;
        return sm_ok(context);
    }
    count_clipped(context, sink, part);
    store(context, sink, part, offset_of(sink->plan, after->next) - sm_array_count(part));
    sysmat_array_free(part);
    return sm_mark_progress(context, sink, after);
}

/* Rank 0 holds one such part at a time. `part` and `first` count on the sender only. */
static void pass_to_root(sm_context *context, sm_sink *sink, int sender, const sm_array *part,
                         int64_t first) {
    const sm_communicator *communicator = context->communicator;
    struct {
        int64_t count, offset;
    } place = {part ? sm_array_count(part) : 0, offset_of(sink->plan, first)};
    communicator->broadcast(&place, sizeof place, sender);
    if (place.count == 0)
        return;
    sm_array *received = sm_rank(context) == 0 ? sm_array_new(context, 1, &place.count) : NULL;
    const sm_array *held = received ? received : part;
    if (sm_ranks_agree(context) && held)
        communicator->send_to_root(held->values, (size_t)place.count * sizeof(float), sender);
    if (received && sm_ok(context))
        store(context, sink, received, place.offset);
    sysmat_array_free(received);
}

bool sm_put_round(sm_context *context, sm_sink *sink, sm_array *part, int64_t first) {
    count_clipped(context, sink, part);
    if (part && (sink->is_shared || sm_rank(context) == 0))
        store(context, sink, part, offset_of(sink->plan, first));
    if (!sink->is_shared)
        for (int sender = 1; sender < sm_ranks(context) && sm_ranks_agree(context); sender++)
            pass_to_root(context, sink, sender, part, first);
    sysmat_array_free(part);
    return sm_ranks_agree(context);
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
                    "; the same command will go on from %s",
                    place_label(sink->plan, sink->saved).text);
}

sm_array *sm_close_sink(sm_context *context, sm_sink *sink) {
    const sm_plan *plan = sink->plan;
    if (plan->inputs.window_scatter && sm_ok(context))
        sm_write_array(context, plan->inputs.window_scatter, plan->scatter_path);
    const char *path = plan->job.output;
    if (!path)
        return sm_array_finish(context, sink->image);
    if (sink->grows)
        close_file(context, sink);
    else if (sm_rank(context) > 0)
        sm_growing_leave(&sink->file, true);
    else if (sm_ok(context))
        sm_write_array(context, sink->image, path);
    sysmat_array_free(sink->image);
    return NULL;
}
