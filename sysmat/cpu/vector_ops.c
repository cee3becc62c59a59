/* Vectors in the host's memory. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"

#include <string.h>
#if defined(__SSE__)
#include <xmmintrin.h>
#endif

enum { PIECE = 1 << 13, DOT_PIECES = 256 };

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

static int threads_for(const sm_vector_ops *vector_ops, size_t length) {
    return (int)SM_MIN((size_t)sm_threads(vector_ops->context), length / SM_PARALLEL_LENGTH + 1);
}

static sm_vector create(sm_vector_ops *self, size_t length) {
    sm_require_memory(self->context, 4.0 * (double)length, "a vector");
    return (sm_vector){sm_new(self->context, &owner_of(self)->vectors, length, float), length};
}

static void write_vector(sm_vector_ops *self, sm_vector to, const float *from) {
    if (sm_ok(self->context))
        memcpy(to.memory, from, to.length * sizeof(float));
}

static void read_vector(sm_vector_ops *self, sm_vector from, float *to) {
    if (sm_ok(self->context))
        memcpy(to, from.memory, from.length * sizeof(float));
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
        for (size_t at = 0; at < out.length; at += PIECE)
            owner_of(self)->kernels->map(mapping.map, SM_MIN(PIECE, out.length - at), to + at,
                                         a + at, b + at, c + at, mapping.alpha, mapping.beta);
        sm_restore_denormals(mode);
    }
}

static void stencil(sm_vector_ops *self, int which, sm_vector gradient, sm_vector curvature,
                    sm_vector in, const int *size, float alpha) {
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
            owner_of(self)->kernels->stencil(
                which, image, (int)(own % (size_t)size[1]), (int)(own / (size_t)size[1]), alpha,
                (float *)gradient.memory + line * width,
                curvature.memory ? (float *)curvature.memory + line * width : NULL);
        }
        sm_restore_denormals(mode);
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
    self->vector_ops = (sm_vector_ops){context, create,  write_vector,       read_vector,
                                       map,     stencil, backproject_voxels, dot,
                                       finish,  release};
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
