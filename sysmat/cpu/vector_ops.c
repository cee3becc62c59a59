/* Vectors in the host's memory. */
#include "sysmat/base/platform.h"
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"

#include <string.h>
#if defined(__SSE__)
#include <xmmintrin.h>
#endif

enum { PIECE = 1 << 13, MAP_PIECE = 1 << 11, DOT_PIECES = 256 };

unsigned long sm_flush_denormals(void) {
    unsigned long mode = 0;
#if defined(__SSE__)
    mode = _mm_getcsr();
    _mm_setcsr((unsigned)mode | 0x8040); /* flush to zero, and denormals are zero */
#elif defined(__aarch64__)
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    __asm__ volatile("msr fpcr, %0" : : "r"(mode | 1UL << 24));
#endif
    return mode;
}

void sm_restore_denormals(unsigned long mode) {
#if defined(__SSE__)
    _mm_setcsr((unsigned)mode);
#elif defined(__aarch64__)
    __asm__ volatile("msr fpcr, %0" : : "r"(mode));
#else
    (void)mode;
#endif
}

static sm_cpu *owner_of(sm_vector_ops *vector_ops) {
    return (sm_cpu *)((char *)vector_ops - offsetof(sm_cpu, vector_ops));
}

/* All or one: for any count between, OpenMP would end the spare threads and start them again. */
static int threads_for(const sm_vector_ops *vector_ops, size_t length) {
    return length < SM_PARALLEL_LENGTH ? 1 : sm_threads(vector_ops->context);
}

static sm_vector create(sm_vector_ops *self, size_t length) {
    sm_require_memory(self->context, 4.0 * (double)length, "a vector");
    return (sm_vector){sm_new(self->context, &owner_of(self)->vectors, length, float), length};
}

static void copy(const sm_vector_ops *self, float *to, const float *from, size_t length) {
    if (!sm_ok(self->context))
        return;
#pragma omp parallel for schedule(static) num_threads(threads_for(self, length))
    for (size_t at = 0; at < length; at += PIECE)
        memcpy(to + at, from + at, SM_MIN(PIECE, length - at) * sizeof(float));
}

static void write_vector(sm_vector_ops *self, sm_vector to, const float *from) {
    copy(self, to.memory, from, to.length);
}

static void read_vector(sm_vector_ops *self, sm_vector from, float *to) {
    copy(self, to, from.memory, from.length);
}

static void map(sm_vector_ops *self, sm_vector out, sm_mapping mapping) {
    if (!sm_ok(self->context))
        return;
    float *to = out.memory;
    const float *a = mapping.a.memory ? mapping.a.memory : to;
    const float *b = mapping.b.memory ? mapping.b.memory : to;
    const float *c = mapping.c.memory ? mapping.c.memory : to;
#pragma omp parallel num_threads(threads_for(self, out.length))
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(static) nowait
        for (size_t at = 0; at < out.length; at += MAP_PIECE)
            owner_of(self)->kernels->map(mapping.map, SM_MIN(MAP_PIECE, out.length - at), to + at,
                                         a + at, b + at, c + at, mapping.alpha, mapping.beta);
        sm_restore_denormals(mode);
    }
}

static void stencil(sm_vector_ops *self, int which, sm_vector out, sm_vector in, const int *size,
                    float alpha) {
    if (!sm_ok(self->context))
        return;
    size_t width = (size_t)size[0], lines = (size_t)size[1] * (size_t)size[2];
#pragma omp parallel num_threads(threads_for(self, 8 * in.length))
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(static) nowait
        for (size_t line = 0; line < in.length / width; line++) {
            size_t own = line % lines;
            sm_volume image = {(const float *)in.memory + (line - own) * width, size[0], size[1],
                               size[2]};
            owner_of(self)->kernels->stencil(which, image, (int)(own % (size_t)size[1]),
                                             (int)(own / (size_t)size[1]), alpha,
                                             (float *)out.memory + line * width);
        }
        sm_restore_denormals(mode);
    }
}

/* A slice is cut into pieces by its size alone, and their sums are added in order. So the bytes
 * depend neither on the threads nor on the other slices. */
static void fuse(sm_vector_ops *self, const sm_fusion *fusion) {
    enum { MOST_PIECES = 256, BATCH = 512 };
    if (fusion->sums)
        memset(fusion->sums, 0, (size_t)fusion->slices * sizeof *fusion->sums);
    if (!sm_ok(self->context))
        return;
    const sm_coefficients *all = &fusion->all;
    const sm_slice_coefficients *each = fusion->each.memory;
    float *vectors[SM_FUSED_VECTORS];
    for (int k = 0; k < SM_FUSED_VECTORS; k++)
        vectors[k] = fusion->vectors[k].memory;
    /* Pieces are whole lines, or else whole cache lines. */
    bool is_by_lines = sm_reads_neighbours(all->operation);
    int64_t count = is_by_lines ? (int64_t)all->size[1] * all->size[2] : all->sites;
    int64_t unit = is_by_lines ? 1 : 16;
    int64_t pieces = SM_MIN(sm_divide_up(all->sites, PIECE), MOST_PIECES);
    int64_t length = unit * sm_divide_up(count, unit * pieces);
    for (int64_t done = 0; done < pieces * fusion->slices; done += BATCH) {
        double sums[BATCH][SM_FUSED_SUMS];
        int tasks = (int)SM_MIN(pieces * fusion->slices - done, BATCH);
#pragma omp parallel for schedule(static)                                                          \
    num_threads(threads_for(self, (size_t)(2 * all->sites * fusion->slices)))
        for (int task = 0; task < tasks; task++) {
            int slice = (int)((done + task) / pieces);
            int64_t first = (done + task) % pieces * length;
            sm_fused_piece piece = {.all = all,
                                    .own = each + slice,
                                    .vectors = vectors,
                                    .slice = slice,
                                    .first = first,
                                    .end = SM_MIN(first + length, count)};
            unsigned long mode = sm_flush_denormals();
            memset(sums[task], 0, sizeof sums[task]);
            owner_of(self)->kernels->fuse(&piece, sums[task]);
            sm_restore_denormals(mode);
        }
        for (int task = 0; fusion->sums && task < tasks; task++)
            for (int k = 0; k < SM_FUSED_SUMS; k++)
                fusion->sums[(done + task) / pieces][k] += sums[task][k];
    }
}

static void backproject_voxels(sm_vector_ops *self, const sm_voxel_driven_job *job) {
    if (sm_ok(self->context))
        sm_cpu_backproject_voxels(self->context, owner_of(self)->kernels->backproject_voxels,
                                  sm_widest(owner_of(self)->kernels), job);
}

/* A fixed number of pieces makes the sum the same on any number of threads. */
static double dot(sm_vector_ops *self, sm_vector a, sm_vector b) {
    if (!sm_ok(self->context))
        return 0;
    const float *x = a.memory, *y = b.memory;
    double pieces[DOT_PIECES], total = 0;
#pragma omp parallel for schedule(static) num_threads(threads_for(self, a.length))
    for (size_t piece = 0; piece < DOT_PIECES; piece++) {
        double sum = 0;
        size_t end = a.length * (piece + 1) / DOT_PIECES;
#pragma omp simd reduction(+ : sum)
        for (size_t i = a.length * piece / DOT_PIECES; i < end; i++)
            sum += (double)x[i] * y[i];
        pieces[piece] = sum;
    }
    for (int piece = 0; piece < DOT_PIECES; piece++)
        total += pieces[piece];
    return total;
}

static void finish(sm_vector_ops *self) {
    (void)self;
}

static void forget(sm_vector_ops *self, sm_vector vector) {
    (void)self;
    sm_give_back_pages(vector.memory, vector.length * sizeof(float));
}

static void release(sm_vector_ops *self) {
    sm_pool_free(&owner_of(self)->vectors);
}

void sm_cpu_free(sm_cpu *self) {
    release(&self->vector_ops);
    sm_pool_free(&self->computed.pool);
    sm_pool_free(&self->pool);
}

sm_cpu *sm_cpu_new(sm_context *context, const sm_task *task, size_t size) {
    const sm_kernels *kernels = sm_choose_kernels(context, task->backend.isa);
    sm_cpu *self = kernels ? sm_allocate_owner(context, size, offsetof(sm_cpu, pool)) : NULL;
    if (!self)
        return NULL;
    self->task = *task;
    self->kernels = kernels;
    self->vector_ops = (sm_vector_ops){.context = context,
                                       .create = create,
                                       .write = write_vector,
                                       .read = read_vector,
                                       .map = map,
                                       .stencil = stencil,
                                       .fuse = fuse,
                                       .backproject_voxels = backproject_voxels,
                                       .dot = dot,
                                       .finish = finish,
                                       .forget = forget,
                                       .release = release};
    self->facts = (sm_operator_facts){.backend = "cpu", .device = "", .kernels = kernels->name};
    for (int i = 0; i < SM_RULE_PIECE; i++)
        self->ones[i] = 1;
    self->base.vector_ops = &self->vector_ops;
    self->base.facts = &self->facts;
    self->base.image_length = (size_t)(sm_columns(&task->matrix->shape) * task->slices);
    return self;
}

sm_operator *sm_cpu_finish(sm_cpu *self) {
    if (sm_ok(self->vector_ops.context))
        return &self->base;
    self->base.close(&self->base);
    return NULL;
}
