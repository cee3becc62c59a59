#include "recon/run/saved_iterates.h"

#include "io/arrays.h"
#include "recon/options/overwriting.h"
#include "recon/plan/description.h"
#include "recon/plan/parts.h"
#include "recon/run/sink.h"
#include "sysmat/base/scratch_file.h"

#include <string.h>
#include <unistd.h>

/* ---- The files ---- */

static const char *iterate_path(sm_context *context, sm_pool *pool, const char *output,
                                int iteration) {
    const char *extension = strrchr(output, '.');
    if (sm_ends_with(output, ".nii.gz"))
        extension -= strlen(".nii");
    return sm_print(context, pool, "%.*s_%04d%s", (int)(extension - output), output, iteration,
                    extension);
}

static void warn_of_gap(sm_context *context, const char *path) {
    sm_warn(context, "%s is not written, as some slices did not pass that iteration in this run",
            path);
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
    int64_t offset = (part.kept.first - wanted.first) * sm_layer_length(sm_stack_of(plan));
    /* A part that is solved again takes nothing from those after it. */
    int64_t reached = SM_MAX(next, part.kept.end);
    if (is_unbroken)
        sm_growing_add(context, &file, offset, image, &reached);
    if (is_unbroken && part.kept.end == wanted.end) {
        sm_growing_close(context, &file, false);
        return;
    }
    if (!is_unbroken)
        warn_of_gap(context, path);
    sm_growing_leave(&file, is_unbroken && sm_ok(context));
}

static void write_iterate(sm_context *context, sm_saved_iterates *self, const sm_plan *plan,
                          sm_part part, int iteration, const sm_array *image) {
    sm_pool scratch = {0};
    const char *path = iterate_path(context, &scratch, plan->job.output, iteration);
    sm_array *outline = sm_outline_result(context, plan);
    if (outline && sm_refuse_overwriting(context, plan->options, path, "output")) {
        if (plan->parts.count > 1) {
            grow_iterate(context, plan, part, path, outline, image);
            self->last_written = SM_MAX(self->last_written, iteration);
        } else {
            outline->values = image->values;
            sm_write_array(context, outline, path);
        }
    }
    sysmat_array_free(outline);
    sm_pool_free(&scratch);
}

void sm_drop_unfinished_iterates(sm_context *context, const sm_saved_iterates *self,
                                 const sm_plan *plan) {
    for (int iteration = self->last_written; iteration > 0 && sm_ok(context);
         iteration -= plan->save_every) {
        sm_pool scratch = {0};
        const char *path = iterate_path(context, &scratch, plan->job.output, iteration);
        if (path && sm_growing_discard(context, path))
            warn_of_gap(context, path);
        sm_pool_free(&scratch);
    }
}

/* ---- Among ranks ---- */

static void hold_back(sm_context *context, sm_saved_iterates *self, int iteration,
                      const sm_array *image) {
    self->floats = sm_array_count(image);
    const int64_t bytes = self->floats * (int64_t)sizeof(float);
    if (!self->has_file) {
        self->descriptor = sm_open_scratch_file((double)bytes);
        self->has_file = self->descriptor >= 0;
    }
    int *iterations = sm_reserve(context, &self->iterations, self->count + 1, int);
    if (!iterations)
        return;
    if (!self->has_file || !sm_write_scratch(self->descriptor, (size_t)(self->count * bytes),
                                             image->values, (size_t)bytes)) {
        sm_set_error(context, SYSMAT_ERROR_FILE,
                     "--save-every under MPI needs %s for each iterate in the folder that TMPDIR "
                     "names",
                     sm_bytes_label((double)bytes).text);
        return;
    }
    iterations[self->count++] = iteration;
}

void sm_save_iterate(sm_context *context, sm_saved_iterates *self, const sm_plan *plan,
                     sm_part part, int iteration, const sm_array *image) {
    if (image && self->holds_back)
        hold_back(context, self, iteration, image);
    else if (image && sm_rank(context) == 0)
        write_iterate(context, self, plan, part, iteration, image);
}

/* Rank 0 holds one iterate at a time. The sender's part begins at layer `first`. */
static void pass_from(sm_context *context, sm_saved_iterates *self, const sm_plan *plan, int sender,
                      int64_t first) {
    const sm_communicator *communicator = context->communicator;
    const bool sends = sm_rank(context) == sender, receives = sm_rank(context) == 0;
    struct {
        int64_t count, floats;
    } held = {self->count, self->floats};
    communicator->broadcast(&held, sizeof held, sender);
    if (held.count == 0)
        return;
    const size_t bytes = (size_t)held.floats * sizeof(float);
    sm_array *image = sends || receives ? sm_array_new(context, 1, &held.floats) : NULL;
    for (int64_t i = 0; i < held.count; i++) {
        int iteration = 0;
        if (image && sends) {
            iteration = ((const int *)self->iterations.bytes)[i];
            sm_read_scratch(context, self->descriptor, (size_t)i * bytes, image->values, bytes);
        }
        if (!sm_ranks_agree(context))
            break;
        if (!image)
            continue;
        communicator->send_to_root(&iteration, sizeof iteration, sender);
        communicator->send_to_root(image->values, bytes, sender);
        if (receives)
            write_iterate(context, self, plan, sm_part_from(plan, first), iteration, image);
    }
    sysmat_array_free(image);
}

void sm_pass_iterates(sm_context *context, sm_saved_iterates *self, const sm_plan *plan,
                      int64_t first) {
    if (!plan->save_every)
        return;
    for (int sender = 1; sender < sm_ranks(context) && sm_ranks_agree(context); sender++)
        pass_from(context, self, plan, sender, first + sender * plan->parts.thickness);
    self->count = 0;
}

void sm_free_saved_iterates(sm_saved_iterates *self) {
    if (self->has_file)
        close(self->descriptor);
    sm_buffer_free(&self->iterations);
}
