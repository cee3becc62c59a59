/* Predicts a program's time on a machine that has a core for each of its threads.
 *
 *     OMP_WAIT_POLICY=passive LD_PRELOAD=./critical_path.so sysmat-solve ... --threads 32
 *
 * It is loaded in front of GCC's OpenMP and the POSIX threads, and follows the longest chain of
 * computing through them. A phase of a parallel region lasts until its slowest thread is done,
 * where the chunks of a dynamic loop are played again on as many cores as there are threads. A
 * thread that joins another, or is woken by it, is no earlier than that one. Memory bandwidth,
 * locks and the disk are not modelled, so the prediction is a best case.
 *
 * At the exit it prints "path SECONDS" and "work SECONDS", and for each parallel region a line
 * "region ADDRESS CALLS SERIAL WORK PATH", where SERIAL is the computing on the way to it. */
#include <dlfcn.h>
#include <omp.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

/* The definition that this library hides. */
#define HIDDEN(name) ((__typeof__(name) *)hidden_symbol(#name, &(hidden_##name)))
#define HIDES(name) static void *_Atomic hidden_##name

enum { MOST_THREADS = 256, MOST_CHUNKS = 1 << 20, MOST_SITES = 1024, CONDITIONS = 1021 };
static const double barrier_seconds = 3e-6;

typedef void body_function(void *);

/* What one `#pragma omp parallel` has cost so far. */
typedef struct {
    body_function *body;
    long calls;
    double serial, work, path;
} site;

typedef struct {
    body_function *body;
    void *argument;
    int threads;
    double path, work;         /* of the phases that have ended */
    double busy[MOST_THREADS]; /* in this phase, outside chunks */
    float *chunks;
    _Atomic int chunk_count;
} region;

static _Thread_local struct {
    double path;    /* up to `reading`, if this thread is in no region */
    double serial;  /* since its last region */
    double reading; /* of its CPU clock, when that was last booked */
    region *inside;
    int member, chunk; /* its number there; and the chunk that it has, counted from 1 */
    float *chunks;     /* for the regions that it opens */
} own;

static pthread_mutex_t totals_lock = PTHREAD_MUTEX_INITIALIZER;
static site sites[MOST_SITES];
static _Atomic int64_t work_nanoseconds;
static _Atomic double signalled_at[CONDITIONS];

static void *hidden_symbol(const char *name, void *_Atomic *known) {
    if (!*known)
        *known = dlsym(RTLD_NEXT, name);
    return *known;
}

/* ---- Each thread's clock ---- */

static double read_clock(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void book_computing(void) {
    double reading = read_clock(), spent = reading - own.reading;
    own.reading = reading;
    work_nanoseconds += (int64_t)(1e9 * spent);
    if (!own.inside) {
        own.path += spent;
        own.serial += spent;
    } else if (own.chunk) {
        own.inside->chunks[own.chunk - 1] += (float)spent;
    } else {
        own.inside->busy[own.member] += spent;
    }
}

/* Waiting is no computing, whatever the clock says. */
static void end_wait(double not_before) {
    own.reading = read_clock();
    if (own.path < not_before)
        own.path = not_before;
}

/* ---- Parallel regions ---- */

static void end_phase(region *self) {
    for (int chunk = 0; chunk < self->chunk_count; chunk++) {
        double *earliest = self->busy;
        for (int i = 1; i < self->threads; i++)
            if (self->busy[i] < *earliest)
                earliest = &self->busy[i];
        *earliest += self->chunks[chunk];
    }
    self->chunk_count = 0;
    double longest = 0;
    for (int i = 0; i < self->threads; i++) {
        if (self->busy[i] > longest)
            longest = self->busy[i];
        self->work += self->busy[i];
        self->busy[i] = 0;
    }
    self->path += longest + (self->threads > 1 ? barrier_seconds : 0);
}

static void take_part(void *argument) {
    region *self = argument;
    own.inside = self;
    own.member = omp_get_thread_num();
    if (own.member == 0)
        self->threads = omp_get_num_threads();
    end_wait(0);
    self->body(self->argument);
    book_computing();
    own.inside = NULL;
    own.chunk = 0;
}

static void book_region(const region *self) {
    pthread_mutex_lock(&totals_lock);
    site *at = sites;
    while (at->body && at->body != self->body && at < sites + MOST_SITES - 1)
        at++;
    *at = (site){.body = self->body,
                 .calls = at->calls + 1,
                 .serial = at->serial + own.serial,
                 .work = at->work + self->work,
                 .path = at->path + self->path};
    pthread_mutex_unlock(&totals_lock);
    own.serial = 0;
}

static region open_region(body_function *body, void *argument) {
    book_computing();
    if (!own.chunks)
        own.chunks = malloc(MOST_CHUNKS * sizeof *own.chunks);
    if (!own.chunks)
        abort();
    return (region){.body = body, .argument = argument, .chunks = own.chunks};
}

static void close_region(region *self) {
    end_phase(self);
    book_region(self);
    end_wait(own.path + self->path);
}

/* A region within a region has one thread, and counts as that thread's computing. */
static bool is_outermost(void) {
    return own.inside && omp_get_level() == 1;
}

HIDES(GOMP_parallel);
void GOMP_parallel(body_function *body, void *argument, unsigned threads, unsigned flags) {
    if (own.inside) {
        HIDDEN(GOMP_parallel)(body, argument, threads, flags);
        return;
    }
    region self = open_region(body, argument);
    HIDDEN(GOMP_parallel)(take_part, &self, threads, flags);
    close_region(&self);
}

#define PARALLEL_LOOP GOMP_parallel_loop_nonmonotonic_dynamic
HIDES(GOMP_parallel_loop_nonmonotonic_dynamic);
void PARALLEL_LOOP(body_function *body, void *argument, unsigned threads, long first, long end,
                   long step, long chunk, unsigned flags) {
    __typeof__(PARALLEL_LOOP) *run = HIDDEN(GOMP_parallel_loop_nonmonotonic_dynamic);
    if (own.inside) {
        run(body, argument, threads, first, end, step, chunk, flags);
        return;
    }
    region self = open_region(body, argument);
    run(take_part, &self, threads, first, end, step, chunk, flags);
    close_region(&self);
}

void GOMP_barrier(void);
HIDES(GOMP_barrier);

static void wait_for_all(void (*wait)(void)) {
    if (!is_outermost()) {
        wait();
        return;
    }
    book_computing();
    wait();
    if (own.member == 0)
        end_phase(own.inside);
    HIDDEN(GOMP_barrier)();
    end_wait(0);
}

void GOMP_barrier(void) {
    wait_for_all(HIDDEN(GOMP_barrier));
}

HIDES(GOMP_loop_end);
void GOMP_loop_end(void) {
    wait_for_all(HIDDEN(GOMP_loop_end));
}

/* ---- Dynamic loops. The calls for signed and unsigned counters have the same shape. ---- */

static bool change_chunk(bool has_next) {
    if (!is_outermost() || own.inside->threads == 1)
        return has_next;
    book_computing();
    own.chunk = has_next ? ++own.inside->chunk_count : 0;
    if (own.chunk > MOST_CHUNKS)
        abort();
    if (own.chunk)
        own.inside->chunks[own.chunk - 1] = 0;
    return has_next;
}

#define DYNAMIC_LOOP(start, start_ull, next, next_ull)                                             \
    HIDES(start);                                                                                  \
    HIDES(start_ull);                                                                              \
    HIDES(next);                                                                                   \
    HIDES(next_ull);                                                                               \
    bool start(long first, long end, long step, long chunk, long *from, long *to) {                \
        return change_chunk(HIDDEN(start)(first, end, step, chunk, from, to));                     \
    }                                                                                              \
    bool start_ull(bool rises, long first, long end, long step, long chunk, long *from,            \
                   long *to) {                                                                     \
        return change_chunk(HIDDEN(start_ull)(rises, first, end, step, chunk, from, to));          \
    }                                                                                              \
    bool next(long *from, long *to) {                                                              \
        return change_chunk(HIDDEN(next)(from, to));                                               \
    }                                                                                              \
    bool next_ull(long *from, long *to) {                                                          \
        return change_chunk(HIDDEN(next_ull)(from, to));                                           \
    }

DYNAMIC_LOOP(GOMP_loop_nonmonotonic_dynamic_start, GOMP_loop_ull_nonmonotonic_dynamic_start,
             GOMP_loop_nonmonotonic_dynamic_next, GOMP_loop_ull_nonmonotonic_dynamic_next)
DYNAMIC_LOOP(GOMP_loop_dynamic_start, GOMP_loop_ull_dynamic_start, GOMP_loop_dynamic_next,
             GOMP_loop_ull_dynamic_next)

/* ---- POSIX threads. The C library's header names the parameters otherwise. ---- */
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

typedef struct {
    void *(*function)(void *);
    void *value; /* its argument, and then its result */
    double path;
} thread_record;

static void *run_thread(void *argument) {
    thread_record *record = argument;
    end_wait(record->path);
    record->value = record->function(record->value);
    book_computing();
    record->path = own.path;
    free(own.chunks);
    return record;
}

HIDES(pthread_create);
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*function)(void *),
                   void *argument) {
    thread_record *record = malloc(sizeof *record);
    if (!record)
        abort();
    *record = (thread_record){
        .function = function, .value = argument, .path = own.path + (read_clock() - own.reading)};
    return HIDDEN(pthread_create)(thread, attributes, run_thread, record);
}

HIDES(pthread_join);
int pthread_join(pthread_t thread, void **result) {
    book_computing();
    void *returned = NULL;
    int status = HIDDEN(pthread_join)(thread, &returned);
    thread_record *record = returned;
    if (status != 0 || !record)
        return status;
    end_wait(record->path);
    if (result)
        *result = record->value;
    free(record);
    return 0;
}

static _Atomic double *signal_time(const pthread_cond_t *condition) {
    return &signalled_at[(uintptr_t)condition / sizeof(void *) % CONDITIONS];
}

HIDES(pthread_cond_signal);
int pthread_cond_signal(pthread_cond_t *condition) {
    book_computing();
    *signal_time(condition) = own.path;
    return HIDDEN(pthread_cond_signal)(condition);
}

HIDES(pthread_cond_broadcast);
int pthread_cond_broadcast(pthread_cond_t *condition) {
    book_computing();
    *signal_time(condition) = own.path;
    return HIDDEN(pthread_cond_broadcast)(condition);
}

HIDES(pthread_cond_wait);
int pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex) {
    book_computing();
    int status = HIDDEN(pthread_cond_wait)(condition, mutex);
    end_wait(*signal_time(condition));
    return status;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)

__attribute__((destructor)) static void print_totals(void) {
    book_computing();
    fprintf(stderr, "path %.6f\nwork %.6f\n", own.path, 1e-9 * (double)work_nanoseconds);
    for (const site *at = sites; at < sites + MOST_SITES && at->body; at++) {
        Dl_info place = {0};
        dladdr((void *)at->body, &place);
        fprintf(stderr, "region %#tx %ld %.6f %.6f %.6f\n",
                (char *)at->body - (char *)place.dli_fbase, at->calls, at->serial, at->work,
                at->path);
    }
    fprintf(stderr, "region 0 1 %.6f 0 0\n", own.serial);
}
