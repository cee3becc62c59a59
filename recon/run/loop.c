#include "recon/run/loop.h"

#include "io/growing.h"
#include "recon/run/solve.h"
#include "solvers/iterative/strength.h"
#include "solvers/methods.h"
#include "sysmat/base/hash.h"

#include <pthread.h>
#include <string.h>

/* What a later run needs to go on. */
typedef struct {
    int64_t next, thickness;
    sm_tally tally;
} resume_point;

/* The work on files that goes on beside one slab's solving. */
typedef struct {
    sm_context context;
    const sm_slab_plan *plan;
    sm_growing *file;
    sm_array *whole;    /* if it has values, it stands in for the file */
    sm_array *image;    /* to write, or NULL */
    resume_point after; /* that image */
    sm_window wanted;
    sm_array *data; /* that was read */
} io_thread;

typedef struct {
    sm_context *context, inner;
    sm_options *options;
    sm_slab_plan plan;
    sm_growing file;
    sm_array *whole;
    sm_job job;
    int64_t start, first, end; /* the slice that this run began at, and the slab at hand */
    int iterations, iteration;
    sm_text said;
} stack;

static void *carry(void *user) {
    io_thread *self = user;
    sm_context *context = &self->context;
    const sm_slab_plan *plan = self->plan;
    if (self->image) {
        int64_t count = sm_array_count(self->image),
                at = (self->after.next - plan->first) * sm_plane(&plan->matrix->shape) - count;
        if (self->whole->values)
            memcpy(self->whole->values + at, self->image->values, (size_t)count * sizeof(float));
        else
            sm_growing_add(context, self->file, at, self->image, &self->after);
    }
    sysmat_array_free(self->image);
    self->image = NULL;
    if (self->wanted.end > self->wanted.first && sm_ok(context)) {
        sm_window rows = sm_rows_of_slab(plan, self->wanted.first, self->wanted.end);
        self->data = sm_feed_rows(context, plan->feed, rows.first, rows.end);
    }
    return NULL;
}

/* Passes on what has not been said of an earlier slab. */
static void relay_note(void *user, sysmat_note_kind kind, const char *text) {
    stack *self = user;
    bool is_setup =
        kind == SYSMAT_NOTE && self->first > self->start && strncmp(text, "back end", 8) == 0;
    if (is_setup || (self->said.length && strstr(self->said.buffer.bytes, text)))
        return;
    sm_append(self->context, &self->said, "%s\n", text);
    sm_tell(self->context, kind, "%s", text);
}

static int relay_progress(void *user, const char *task, double fraction) {
    (void)task, (void)fraction;
    stack *self = user;
    double done = (double)(self->first - self->start) +
                  (double)(self->end - self->first) * self->iteration / (self->iterations + 1);
    return !sm_progress(self->context, "solving", done / (double)(self->plan.end - self->start));
}

static int relay_reading(void *user, const char *task, double fraction) {
    return !sm_progress(((stack *)user)->context, task, fraction);
}

static int watch(void *user, sysmat_iterate *iterate) {
    ((stack *)user)->iteration = (int)sysmat_iterate_figure(iterate, "iteration");
    return relay_progress(user, NULL, 0);
}

static sm_array *solve_slab(stack *self, const sm_array *data) {
    sm_label range;
    sm_snprintf(range.text, sizeof range.text, "%" PRId64 ":%" PRId64, self->first, self->end);
    self->iteration = 0;
    self->job.has_sequel = self->end < self->plan.end;
    self->job.is_of_volume = self->plan.matrix->shape.data_rank == 3;
    sm_option_set(&self->inner, self->options, "slices",
                  self->job.is_of_volume ? NULL : range.text);
    sm_matrix *own = self->job.is_of_volume
                         ? sm_matrix_of_slab(&self->inner, &self->plan, self->first, self->end)
                         : NULL;
    sm_array *image = relay_progress(self, NULL, 0) || !sm_ok(&self->inner)
                          ? NULL
                          : sm_solve_slab(&self->inner, own ? own : self->plan.matrix, data,
                                          self->options, watch, self, &self->job);
    sysmat_matrix_free(own);
    if (!sm_ok(&self->inner))
        sm_set_error(self->context, self->inner.status, "%s (in slices %s)", self->inner.message,
                     range.text);
    return sm_array_finish(self->context, image);
}

/* A prior that is left to the data is set once, by the slices that a whole solve would take. */
static void settle_penalty(stack *self) {
    sm_context *context = self->context;
    int64_t count = SM_MIN(self->plan.end - self->plan.first, SM_EVIDENCE_SLICES);
    int64_t first = self->plan.first + (self->plan.end - self->plan.first - count) / 2;
    sm_label range;
    sm_snprintf(range.text, sizeof range.text, "%" PRId64 ":%" PRId64, first, first + count);
    sm_array *data = sm_feed_rows(context, self->plan.feed, first, first + count);
    sm_options *options = sm_options_copy(context, self->options);
    sm_job job = {.has_sequel = true, .wants_only_penalty = true};
    sm_option_set(context, options, "slices", range.text);
    if (sm_ok(context))
        sysmat_array_free(
            sm_solve_slab(&self->inner, self->plan.matrix, data, options, NULL, NULL, &job));
    if (!sm_ok(&self->inner))
        sm_set_error(context, self->inner.status, "%s", self->inner.message);
    self->job.penalty = job.penalty;
    cJSON_Delete(job.report);
    sysmat_options_free(options);
    sysmat_array_free(data);
}

static sm_window slab_from(const stack *self, int64_t first) {
    return (sm_window){1, first, SM_MIN(first + self->plan.thickness, self->plan.end)};
}

/* Returns the first slice that is not on the disk. */
static int64_t run_slabs(stack *self) {
    io_thread beside = {{.threads = self->context->threads,
                         .note = relay_note,
                         .progress = self->context->progress ? relay_reading : NULL,
                         .user = self},
                        &self->plan,
                        &self->file,
                        self->whole,
                        .wanted = slab_from(self, self->start)};
    int64_t saved = self->start;
    carry(&beside);
    /* The first slab has shown what there is to say of the file. */
    beside.context.note = NULL;
    beside.context.progress = NULL;
    beside.context.threads = self->plan.feed->stripe_width ? beside.context.threads : 1;
    for (; self->first < self->plan.end && sm_ok(self->context) && sm_ok(&beside.context);
         self->first = self->end) {
        sm_array *data = beside.data;
        self->end = beside.wanted.end;
        beside.data = NULL;
        beside.wanted = slab_from(self, self->end);
        pthread_t thread;
        bool is_beside = pthread_create(&thread, NULL, carry, &beside) == 0;
        sm_array *image = solve_slab(self, data);
        sysmat_array_free(data);
        is_beside ? (void)pthread_join(thread, NULL) : (void)carry(&beside);
        saved = self->first;
        beside.image = image;
        beside.after = (resume_point){self->end, self->plan.thickness, self->job.tally};
    }
    beside.wanted = (sm_window){0};
    carry(&beside);
    sysmat_array_free(beside.data);
    if (!sm_ok(&beside.context))
        sm_set_error(self->context, beside.context.status, "%s", beside.context.message);
    return saved;
}

/* Of all that shapes the image: the options, and the files that they name. */
static uint64_t identify(sm_context *context, const sm_options *options, const sm_matrix *matrix) {
    sm_pool scratch = {0};
    sm_keys lists[] = {sm_options_as_keys(context, &scratch, options, ~0), matrix->recipe};
    uint64_t hash = sm_fingerprint(0, sysmat_version(), strlen(sysmat_version()));
    for (int list = 0; list < SM_COUNT(lists); list++) {
        for (int i = 0; i < lists[list].count && sm_ok(context); i++) {
            const char *name = lists[list].pairs[i][0], *value = lists[list].pairs[i][1],
                       *part = NULL;
            sm_option_kind kind = sm_option_find(name)->kind;
            if (kind == SM_OUTPUT || strcmp(name, "threads") == 0 || strcmp(name, "quiet") == 0 ||
                strcmp(name, "memory") == 0)
                continue;
            hash = sm_fingerprint(sm_fingerprint(hash, name, strlen(name)), value, strlen(value));
            const char *path =
                kind == SM_INPUT ? sm_split_source(context, &scratch, value, &part) : NULL;
            hash = path ? sm_file_stamp(hash, path) : hash;
        }
    }
    sm_pool_free(&scratch);
    return hash;
}

static bool open_output(stack *self, const sm_options *options, const char *path) {
    sm_context *context = self->context;
    sm_array *whole = self->whole;
    resume_point mark = {self->plan.first, self->plan.thickness};
    if (!(path &&
          sm_growing_open(context, &self->file, path, whole,
                          identify(context, options, self->plan.matrix), &mark, sizeof mark)) &&
        !(sm_ok(context) && sm_array_allocate(context, whole, whole->rank, whole->shape, false)))
        return false;
    self->start = self->first = mark.next;
    self->plan.thickness = SM_MIN(self->plan.thickness, mark.thickness);
    self->job.tally = mark.tally;
    if (self->plan.end - self->plan.first > self->plan.thickness)
        sm_note(context, "%" PRId64 " slices go in slabs of %" PRId64,
                self->plan.end - self->plan.first, self->plan.thickness);
    if (mark.next > self->plan.first)
        sm_note(context, "resuming an unfinished run of this command at slice %" PRId64, mark.next);
    return true;
}

static void run_job(stack *self, const sm_options *prepared) {
    sm_context *context = self->context;
    self->options = sm_options_copy(context, prepared);
    sm_option_set(context, self->options, "quiet", "yes");
    self->iterations = (int)sm_peek(sm_setting_of(prepared, "iterations"), 0);
    self->inner = (sm_context){
        .note = relay_note, .progress = relay_progress, .user = self, .threads = context->threads};
    memcpy(self->inner.warnings, context->warnings, sizeof context->warnings);
    if (sm_method_of(sm_setting_of(prepared, "algorithm"))->priors)
        settle_penalty(self);
    int64_t saved = sm_ok(context) ? run_slabs(self) : self->start;
    bool stays = saved > self->plan.first && context->status != SYSMAT_ERROR_INPUT &&
                 context->status != SYSMAT_ERROR_USAGE && !self->whole->values;
    if (self->whole->values ? sm_ok(context) : sm_growing_close(context, &self->file, stays))
        sm_progress(context, "solving", 1);
    else if (stays)
        sm_snprintf(context->message + strlen(context->message),
                    sizeof context->message - strlen(context->message),
                    "; the same command will go on from slice %" PRId64, saved);
    sysmat_options_free(self->options);
}

bool sm_solve_in_slabs(sm_context *context, sm_slab_plan plan, const sm_options *options,
                       const sm_options *prepared, sm_array *image, const char *output) {
    stack self = {context, .plan = plan, .whole = image, .job.cached.matrix = plan.matrix};
    if (open_output(&self, options, output))
        run_job(&self, prepared);
    sm_tell_mended(context, plan.feed);
    sm_operator_close(self.job.cached.op);
    cJSON_Delete(self.job.report);
    sm_buffer_free(&self.said.buffer);
    return sm_ok(context);
}
