#include "sysmat/operator/kept_weights.h"

#include "sysmat/base/hash.h"

#include <pthread.h>
#include <string.h>
#include <unistd.h>

enum { BACKEND_FLAGS = 8 };

/* An operator, with its own copies of all that its task points to. */
typedef struct loaded loaded;
struct loaded {
    sm_pool pool;
    loaded *next;
    loaded *lender; /* owned: that holds the weights, for another count of slices; or NULL */
    sm_kept_weights *home;
    sm_operator *op;
    uint64_t key;
    sm_matrix matrix;
    sm_vector_counts vectors; /* that it has left room for */
    pid_t process;
    int slices;
    bool is_one_way;
    atomic_bool has_used[BACKEND_FLAGS]; /* of each flag, whether loading read it */
};

struct sm_kept_weights {
    const sm_matrix *owner;
    loaded *waiting;
};

/* It guards every list of waiting operators. A fork waits for it, so that no child finds it held by
 * a thread that the child lacks. */
static pthread_mutex_t lists = PTHREAD_MUTEX_INITIALIZER;

static void lock(void) {
    pthread_mutex_lock(&lists);
}

static void unlock(void) {
    pthread_mutex_unlock(&lists);
}

static void watch_forks(void) {
    pthread_atfork(lock, unlock, unlock);
}

static bool is_on_device(const loaded *self) {
    return self->op && strcmp(self->op->facts->backend, "cpu") != 0;
}

/* A GPU does not survive a fork, and a child must not touch its parent's. */
static bool is_lost(const loaded *self) {
    return is_on_device(self) && self->process != getpid();
}

/* Closes `first` and all that follow it. */
static void unload(loaded *first) {
    sm_context silent = {0};
    for (loaded *self = first, *next; self; self = next) {
        next = self->next;
        if (self->op && !is_lost(self)) {
            self->op->vector_ops->context = &silent;
            self->op->vector_ops->finish(self->op->vector_ops);
            sm_operator_close(self->op);
        }
        unload(self->lender);
        sm_pool_free(&self->pool);
    }
}

static void close_kept(sm_kept_weights *kept) {
    unload(kept->waiting);
}

void sm_keep_weights(sm_context *context, sm_matrix *matrix) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    matrix->kept = sm_new(context, &matrix->pool, 1, sm_kept_weights);
    matrix->close_kept = close_kept;
    if (matrix->kept)
        matrix->kept->owner = matrix;
}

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

/* A hash of all that shapes an operator, but for its slices. A job may have changed its copy of the
 * matrix in any way, so all of that counts. */
static uint64_t key_of(const sm_context *context, const sm_task *task) {
    const sm_backend_settings *backend = &task->backend;
    const double values[] = {task->subsets,
                             task->rank,
                             task->ranks,
                             sm_threads(context),
                             backend->kind.value,
                             sm_is_stated(backend->device) ? backend->device.value : -1,
                             backend->on_the_fly.value,
                             backend->kernels.value,
                             backend->seeks_optimum,
                             sm_is_stated(backend->backprojector) ? backend->backprojector.value
                                                                  : -1,
                             sm_peek(backend->memory, -1),
                             sm_peek(backend->isa, -1)};
    sm_matrix matrix;
    memcpy(&matrix, task->matrix, sizeof matrix);
    matrix.mu = NULL;
    uint64_t key = sm_fingerprint(sm_fingerprint(0, values, sizeof values), &matrix, sizeof matrix);
    if (task->subsets > 1)
        key = sm_fingerprint(key, task->subset_of_view, subset_bytes(task));
    if (task->matrix->mu)
        key = sm_fingerprint(key, task->matrix->mu, map_bytes(task->matrix));
    return key;
}

static bool serves(const loaded *self, uint64_t key, const sm_task *task) {
    if (self->key != key || self->slices != task->slices || self->is_one_way != task->is_one_way ||
        is_lost(self))
        return false;
    /* Weights may have filled a device but for the room that they were asked to leave. */
    return !is_on_device(self) || (task->vectors.images <= self->vectors.images &&
                                   task->vectors.data <= self->vectors.data);
}

/* Takes a waiting operator that serves. If there is none, it takes all that wait into `others`. */
static loaded *take(sm_kept_weights *kept, uint64_t key, const sm_task *task, loaded **others) {
    loaded **link = &kept->waiting;
    lock();
    while (*link && !serves(*link, key, task))
        link = &(*link)->next;
    loaded *found = *link;
    if (found) {
        *link = found->next;
        found->next = NULL;
    } else {
        *others = kept->waiting;
        kept->waiting = NULL;
    }
    unlock();
    return found;
}

/* Closes `others`, but for one that holds the wanted weights for some count of slices. */
static loaded *spare_lender(loaded *others, uint64_t key) {
    loaded **link = &others, *lender = NULL;
    while (*link && (*link)->key != key)
        link = &(*link)->next;
    if (*link && (*link)->lender) {
        lender = (*link)->lender;
        (*link)->lender = NULL;
    } else if (*link) {
        lender = *link;
        *link = lender->next;
        lender->next = NULL;
    }
    unload(others);
    return lender;
}

static void give_back(void *user) {
    loaded *self = user;
    if (!sm_ok(self->op->vector_ops->context)) {
        unload(self);
        return;
    }
    lock();
    self->next = self->home->waiting;
    self->home->waiting = self;
    unlock();
}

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

/* Takes over `lender`, which may be NULL. */
static loaded *load_to_keep(sm_context *context, const sm_task *given, uint64_t key,
                            sm_loader loader, loaded *lender) {
    loaded *self = sm_new_owner(context, loaded);
    if (!self) {
        unload(lender);
        return NULL;
    }
    self->slices = given->slices;
    self->is_one_way = given->is_one_way;
    self->home = given->matrix->kept;
    self->key = key;
    self->vectors = given->vectors;
    self->process = getpid();
    sm_task task = *given;
    task.matrix = memcpy(&self->matrix, given->matrix, sizeof self->matrix);
    self->matrix.mu = copy_of(context, &self->pool, given->matrix->mu, map_bytes(given->matrix));
    task.subset_of_view = copy_of(context, &self->pool, given->subset_of_view, subset_bytes(given));
    atomic_bool **marks[BACKEND_FLAGS];
    find_marks(&task.backend, marks);
    for (int i = 0; i < BACKEND_FLAGS; i++)
        *marks[i] = &self->has_used[i];
    if (lender && sm_ok(context))
        self->op = loader.share(context, lender->op, &task);
    if (self->op && lender) {
        self->lender = lender;
        for (int i = 0; i < BACKEND_FLAGS; i++)
            self->has_used[i] = self->has_used[i] || lender->has_used[i];
        return self;
    }
    unload(lender);
    if (sm_ok(context))
        self->op = loader.load(context, &task);
    if (self->op)
        return self;
    unload(self);
    return NULL;
}

sm_operator *sm_kept_or_loaded(sm_context *context, const sm_task *task, sm_loader loader) {
    if (!sm_ok(context) || !may_keep(task))
        return loader.load(context, task);
    uint64_t key = key_of(context, task);
    loaded *others = NULL, *self = take(task->matrix->kept, key, task, &others);
    if (!self) {
        self = spare_lender(others, key);
        if (!self || !serves(self, key, task))
            self = load_to_keep(context, task, key, loader, self);
    }
    if (!self)
        return NULL;
    sm_backend_settings backend = task->backend;
    atomic_bool **marks[BACKEND_FLAGS];
    find_marks(&backend, marks);
    for (int i = 0; i < BACKEND_FLAGS; i++)
        if (*marks[i] && self->has_used[i])
            **marks[i] = true;
    self->op->vector_ops->context = context;
    return sm_after_closing(sm_borrow_operator(self->op), give_back, self);
}
