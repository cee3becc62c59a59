#include "sysmat/operator/kept_weights.h"

#include "sysmat/base/hash.h"
#include "sysmat/operator/wrappers.h"

#include <pthread.h>
#include <string.h>
#include <unistd.h>

enum { BACKEND_FLAGS = 8 };
/* Products do not fill up more slices than this with zeros. */
enum { MOST_PADDED_SLICES = 16 };

/* An operator, with its own copies of all that its task points to. */
typedef struct loaded loaded;
struct loaded {
    sm_pool pool;
    loaded *next;
    loaded *lender; /* whose weights it reads; or NULL */
    sm_kept_weights *home;
    sm_lease *lease; /* of its user; or NULL */
    sm_operator *op;
    uint64_t key, subsets_key;
    sm_matrix matrix;
    sm_task task;
    pid_t process;
    int borrowers; /* of which it is the lender */
    bool is_in_use;
    bool is_spoiled;                     /* a call failed while using it */
    bool is_suited;                      /* its weights are laid out for its count of slices */
    atomic_bool has_used[BACKEND_FLAGS]; /* of each flag, whether loading read it */
};

struct sm_kept_weights {
    const sm_matrix *owner;
    loaded *all; /* the newest first, so a borrower is before its lender */
};

/* The first guards whether leases are idle, and is held while one is ended. The second guards every
 * list of operators, and is taken last. A fork waits for both, so that no child finds one held by a
 * thread that the child lacks. */
static pthread_mutex_t leases = PTHREAD_MUTEX_INITIALIZER, lists = PTHREAD_MUTEX_INITIALIZER;

static void lock_both(void) {
    pthread_mutex_lock(&leases);
    pthread_mutex_lock(&lists);
}

static void unlock_both(void) {
    pthread_mutex_unlock(&lists);
    pthread_mutex_unlock(&leases);
}

static void watch_forks(void) {
    pthread_atfork(lock_both, unlock_both, unlock_both);
}

static bool is_on_device(const loaded *self) {
    return self->op && strcmp(self->op->facts->backend, "cpu") != 0;
}

/* A GPU does not survive a fork, and a child must not touch its parent's. */
static bool is_lost(const loaded *self) {
    return is_on_device(self) && self->process != getpid();
}

static bool has_weights(const loaded *self) {
    const sm_operator_facts *facts = self->op->facts;
    return is_on_device(self) || facts->resident_bytes > 0 || facts->streamed_blocks > 0;
}

/* ---- Closing ---- */

static void unload(loaded *self) {
    sm_context silent = {0};
    if (self->op && !is_lost(self)) {
        self->op->vector_ops->context = &silent;
        self->op->vector_ops->finish(self->op->vector_ops);
        sm_operator_close(self->op);
    }
    sm_pool_free(&self->pool);
}

/* Which of the operators that nothing uses are to go, besides the spoiled ones. An operator with no
 * weights of its own still has buffers, so products and solves each leave only their last. */
typedef enum { ONLY_SPOILED, BUFFERS_OF_PRODUCTS, BUFFERS_OF_SOLVES, ALL_UNUSED } clearance;

static clearance buffers_like(const sm_task *task) {
    return task->is_one_way ? BUFFERS_OF_PRODUCTS : BUFFERS_OF_SOLVES;
}

static bool is_to_go(const loaded *self, clearance which) {
    if (self->is_in_use || self->borrowers > 0)
        return false;
    if (self->is_spoiled || which == ALL_UNUSED)
        return true;
    return (self->lender || !has_weights(self)) && which == buffers_like(&self->task);
}

static void clear(sm_kept_weights *kept, clearance which) {
    pthread_mutex_lock(&lists);
    for (loaded **link = &kept->all; *link;) {
        loaded *self = *link;
        if (!is_to_go(self, which)) {
            link = &self->next;
            continue;
        }
        *link = self->next;
        if (self->lender)
            self->lender->borrowers--;
        unload(self);
    }
    pthread_mutex_unlock(&lists);
}

static void close_kept(sm_kept_weights *kept) {
    clear(kept, ALL_UNUSED);
}

static void give_back(void *user) {
    loaded *self = user;
    sm_kept_weights *home = self->home;
    pthread_mutex_lock(&lists);
    self->is_spoiled = !sm_ok(self->op->vector_ops->context);
    self->is_in_use = false;
    self->lease = NULL;
    pthread_mutex_unlock(&lists);
    clear(home, ONLY_SPOILED);
}

void sm_keep_weights(sm_context *context, sm_matrix *matrix) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    matrix->kept = sm_new(context, &matrix->pool, 1, sm_kept_weights);
    matrix->close_kept = close_kept;
    if (matrix->kept)
        matrix->kept->owner = matrix;
}

/* ---- Leases ---- */

static void set_idle(sm_lease *lease, bool is_idle) {
    pthread_mutex_lock(&leases);
    lease->is_idle = is_idle;
    pthread_mutex_unlock(&leases);
}

void sm_resume_lease(sm_lease *lease) {
    set_idle(lease, false);
}

void sm_pause_lease(sm_lease *lease) {
    set_idle(lease, true);
}

static sm_lease *find_idle_lease(const sm_kept_weights *kept) {
    sm_lease *found = NULL;
    pthread_mutex_lock(&lists);
    for (const loaded *self = kept->all; self && !found; self = self->next)
        if (self->lease && self->lease->is_idle && has_weights(self))
            found = self->lease;
    pthread_mutex_unlock(&lists);
    return found;
}

static void end_idle_leases(const sm_kept_weights *kept) {
    pthread_mutex_lock(&leases);
    for (sm_lease *lease; (lease = find_idle_lease(kept));) {
        lease->is_idle = false;
        lease->close_operators(lease);
    }
    pthread_mutex_unlock(&leases);
}

/* ---- What a task needs ---- */

typedef struct {
    sm_context *context;
    const sm_task *task;
    const sm_loader *loader;
    sm_kept_weights *kept;
    uint64_t key, subsets_key;
} request;

/* Whether all that the task points to can be copied, or lives as long as the matrix. */
static bool may_keep(const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    if (!matrix->kept || task->events || task->is_reference || task->is_bare ||
        task->backend.time_kernels.is_given)
        return false;
    const sm_matrix *owner = matrix->kept->owner;
    return matrix->scan == owner->scan && matrix->blocks == owner->blocks &&
           matrix->source == owner->source;
}

static size_t subset_bytes(const sm_task *task) {
    return task->subset_of_view ? (size_t)task->matrix->shape.views * sizeof(int32_t) : 0;
}

static size_t map_bytes(const sm_matrix *matrix) {
    return matrix->mu ? (size_t)sm_columns(&matrix->shape) * sizeof(float) : 0;
}

/* A hash of all that shapes an operator, but for its slices and subsets. A job may have changed its
 * copy of the matrix in any way, so all of that counts unless it is known not to. */
static uint64_t key_of(const sm_context *context, const sm_task *task) {
    const sm_backend_settings *backend = &task->backend;
    const double values[] = {task->rank,
                             task->ranks,
                             sm_threads(context),
                             backend->kind.value,
                             sm_is_stated(backend->device) ? backend->device.value : -1,
                             backend->on_the_fly.value,
                             backend->kernels.value,
                             backend->seeks_optimum && sm_scan_is_fourier(task->matrix->scan),
                             sm_is_stated(backend->backprojector) ? backend->backprojector.value
                                                                  : -1,
                             sm_peek(backend->memory, -1),
                             sm_peek(backend->isa, -1)};
    sm_matrix matrix;
    memcpy(&matrix, task->matrix, sizeof matrix);
    matrix.mu = NULL;
    matrix.header_rule = SM_OVERRIDES_HEADER;
    matrix.photon_energy = 0;
    memset(&matrix.study, 0, sizeof matrix.study);
    memset(&matrix.orientation, 0, sizeof matrix.orientation);
    uint64_t key = sm_fingerprint(sm_fingerprint(0, values, sizeof values), &matrix, sizeof matrix);
    if (task->matrix->mu)
        key = sm_fingerprint(key, task->matrix->mu, map_bytes(task->matrix));
    return key;
}

static uint64_t subsets_key_of(const sm_task *task) {
    uint64_t key = sm_fingerprint(0, &task->subsets, sizeof task->subsets);
    return task->subsets > 1 ? sm_fingerprint(key, task->subset_of_view, subset_bytes(task)) : key;
}

static bool has_same_weights(const loaded *self, const request *wanted) {
    if (self->key != wanted->key || self->is_spoiled || is_lost(self))
        return false;
    /* Weights may have filled a device but for the room that they were asked to leave. Any
     * room is enough for products. */
    const sm_vector_counts needed = wanted->task->vectors, room = self->task.vectors;
    return !is_on_device(self) || wanted->task->lease ||
           (needed.images <= room.images && needed.data <= room.data);
}

typedef bool test(const loaded *self, const request *wanted);

static bool serves_exactly(const loaded *self, const request *wanted) {
    const sm_task *task = wanted->task;
    if (self->subsets_key != wanted->subsets_key || self->task.slices != task->slices ||
        !self->is_suited)
        return false;
    return task->slices == 1 || self->task.is_one_way == task->is_one_way || is_on_device(self) ||
           wanted->loader->suits(self->op, task);
}

static bool has_same_slices(const loaded *self, const request *wanted) {
    return has_weights(self) && self->task.slices == wanted->task->slices;
}

static bool has_more_slices(const loaded *self, const request *wanted) {
    return has_weights(self) && self->task.slices > wanted->task->slices &&
           self->task.slices <= MOST_PADDED_SLICES;
}

/* Takes an unused operator that passes the test. */
static loaded *take(const request *wanted, test *passes) {
    pthread_mutex_lock(&lists);
    loaded *self = wanted->kept->all;
    while (self && (self->is_in_use || !has_same_weights(self, wanted) || !passes(self, wanted)))
        self = self->next;
    if (self) {
        self->is_in_use = true;
        self->lease = wanted->task->lease;
    }
    pthread_mutex_unlock(&lists);
    return self;
}

/* ---- Opening ---- */

/* Where each of the settings marks its flag as used. */
static void find_marks(sm_backend_settings *backend, atomic_bool **marks[BACKEND_FLAGS]) {
    atomic_bool **all[BACKEND_FLAGS] = {&backend->kind.from.is_used,
                                        &backend->device.from.is_used,
                                        &backend->on_the_fly.from.is_used,
                                        &backend->kernels.from.is_used,
                                        &backend->backprojector.from.is_used,
                                        &backend->memory.is_used,
                                        &backend->isa.is_used,
                                        &backend->time_kernels.is_used};
    for (int i = 0; i < BACKEND_FLAGS; i++)
        marks[i] = all[i];
}

static void *copy_of(sm_context *context, sm_pool *pool, const void *from, size_t bytes) {
    void *copy = from ? sm_allocate(context, pool, bytes, 1) : NULL;
    return copy ? memcpy(copy, from, bytes) : NULL;
}

/* With no operator yet, and in no list. */
static loaded *new_loaded(const request *wanted, const sm_task *task) {
    sm_context *context = wanted->context;
    loaded *self = sm_new_owner(context, loaded);
    if (!self)
        return NULL;
    self->home = wanted->kept;
    self->key = wanted->key;
    self->subsets_key = subsets_key_of(task);
    self->process = getpid();
    self->is_suited = true;
    self->task = *task;
    self->task.lease = NULL;
    self->task.matrix = memcpy(&self->matrix, task->matrix, sizeof self->matrix);
    self->matrix.mu = copy_of(context, &self->pool, task->matrix->mu, map_bytes(task->matrix));
    self->task.subset_of_view =
        copy_of(context, &self->pool, task->subset_of_view, subset_bytes(task));
    atomic_bool **marks[BACKEND_FLAGS];
    find_marks(&self->task.backend, marks);
    for (int i = 0; i < BACKEND_FLAGS; i++)
        *marks[i] = &self->has_used[i];
    return self;
}

/* Lists it as in use; or frees it, if it has got no operator. */
static loaded *enter(const request *wanted, loaded *self) {
    if (self && !self->op) {
        unload(self);
        return NULL;
    }
    if (self) {
        self->is_in_use = true;
        self->lease = wanted->task->lease;
        pthread_mutex_lock(&lists);
        self->next = self->home->all;
        self->home->all = self;
        pthread_mutex_unlock(&lists);
    }
    return self;
}

static void note_holdings(const request *wanted) {
    int copies = 0;
    double bytes = 0;
    pthread_mutex_lock(&lists);
    for (const loaded *self = wanted->kept->all; self; self = self->next) {
        if (self->lender || !has_weights(self))
            continue;
        copies++;
        bytes += self->op->facts->resident_bytes;
    }
    pthread_mutex_unlock(&lists);
    sm_note(wanted->context, "the weights are loaded, and the matrix keeps %s in %d %s",
            sm_bytes_label(bytes).text, copies, copies == 1 ? "copy" : "copies");
}

static loaded *load(const request *wanted, clearance to_go) {
    clear(wanted->kept, to_go);
    loaded *self = new_loaded(wanted, wanted->task);
    if (self && sm_ok(wanted->context))
        self->op = wanted->loader->load(wanted->context, &self->task);
    self = enter(wanted, self);
    if (self && has_weights(self))
        note_holdings(wanted);
    return self;
}

/* Finds the holder of weights that would serve, and counts one more borrower of it. */
static loaded *find_lender(const request *wanted, bool makes_do) {
    pthread_mutex_lock(&lists);
    loaded *self = wanted->kept->all;
    for (; self; self = self->next) {
        if (self->lender || !has_weights(self) || !has_same_weights(self, wanted))
            continue;
        if (makes_do || (self->subsets_key == wanted->subsets_key &&
                         wanted->loader->suits(self->op, wanted->task))) {
            self->borrowers++;
            break;
        }
    }
    pthread_mutex_unlock(&lists);
    return self;
}

/* A new operator on weights that are loaded already, with their subsets; or NULL. */
static loaded *borrow(const request *wanted, bool makes_do) {
    loaded *lender = find_lender(wanted, makes_do);
    if (!lender)
        return NULL;
    clear(wanted->kept, buffers_like(wanted->task));
    sm_task task = *wanted->task;
    task.subsets = lender->task.subsets;
    task.subset_of_view = lender->task.subset_of_view;
    loaded *self = new_loaded(wanted, &task);
    if (self && sm_ok(wanted->context)) {
        self->lender = lender;
        self->is_suited = wanted->loader->suits(lender->op, &task);
        self->op = wanted->loader->share(wanted->context, lender->op, &self->task);
        for (int i = 0; i < BACKEND_FLAGS; i++)
            self->has_used[i] = self->has_used[i] || lender->has_used[i];
    }
    self = enter(wanted, self);
    if (!self) {
        pthread_mutex_lock(&lists);
        lender->borrowers--;
        pthread_mutex_unlock(&lists);
    }
    return self;
}

static bool is_empty(const sm_kept_weights *kept) {
    pthread_mutex_lock(&lists);
    bool answer = !kept->all;
    pthread_mutex_unlock(&lists);
    return answer;
}

/* Tries the ways to get an operator, from the cheapest to the dearest. */
static loaded *obtain(const request *wanted) {
    const sm_lease *lease = wanted->task->lease;
    const bool makes_do = lease && !lease->needs_own_layout && wanted->task->subsets == 1;
    if (!lease)
        end_idle_leases(wanted->kept);
    loaded *self = take(wanted, serves_exactly);
    if (self)
        return self;
    if (!is_empty(wanted->kept) && wanted->loader->holds_nothing(wanted->context, wanted->task))
        return load(wanted, buffers_like(wanted->task));
    if (makes_do)
        self = take(wanted, has_same_slices);
    if (!self)
        self = borrow(wanted, makes_do);
    if (self || !sm_ok(wanted->context))
        return self;

    /* Weights on a device, and some that stream, have only the one operator. */
    end_idle_leases(wanted->kept);
    self = take(wanted, serves_exactly);
    if (!self && makes_do)
        self = take(wanted, has_same_slices);
    if (!self && makes_do)
        self = take(wanted, has_more_slices);
    return self ? self : load(wanted, ALL_UNUSED);
}

/* Makes up for other subsets and more slices than the task has. Takes over `op`. */
static sm_operator *adapt(sm_operator *op, const loaded *self, const sm_task *task) {
    sm_fit fit = self->is_suited ? SM_OWN_LAYOUT : SM_OTHER_LANES;
    if (self->task.subsets != task->subsets) {
        op = sm_join_subsets(op, self->task.subsets);
        fit = SM_MAX(fit, SM_OTHER_SUBSETS);
    }
    if (self->task.slices != task->slices) {
        op = sm_pad_slices(op, task, self->task.slices);
        fit = SM_OTHER_LANES;
    }
    if (task->lease)
        task->lease->fit = SM_MAX(task->lease->fit, fit);
    return op;
}

sm_operator *sm_kept_or_loaded(sm_context *context, const sm_task *task, const sm_loader *loader) {
    if (!sm_ok(context) || !may_keep(task))
        return loader->load(context, task);
    loaded *self = obtain(&(request){.context = context,
                                     .task = task,
                                     .loader = loader,
                                     .kept = task->matrix->kept,
                                     .key = key_of(context, task),
                                     .subsets_key = subsets_key_of(task)});
    if (!self)
        return NULL;
    sm_backend_settings backend = task->backend;
    atomic_bool **marks[BACKEND_FLAGS];
    find_marks(&backend, marks);
    for (int i = 0; i < BACKEND_FLAGS; i++)
        if (*marks[i] && self->has_used[i])
            **marks[i] = true;
    self->op->vector_ops->context = context;
    sm_operator *op = sm_after_closing(sm_borrow_operator(self->op), give_back, self);
    return op ? adapt(op, self, task) : NULL;
}
