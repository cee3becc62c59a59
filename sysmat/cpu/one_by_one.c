/* A batch for an operator whose vectors are full with one volume: each slice in turn, through the
 * same weights. */
#include "sysmat/cpu/cpu.h"

typedef struct {
    sm_operator base;
    sm_pool pool;
    sm_operator *inner;
    size_t slices, rows;
} one_by_one;

static sm_vector slice_of(const one_by_one *self, sm_vector all, size_t slice) {
    if (!all.memory)
        return all;
    size_t length = all.length / self->slices;
    return (sm_vector){(float *)all.memory + slice * length, length};
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    const one_by_one *self = (const one_by_one *)base;
    for (size_t slice = 0; slice < self->slices; slice++) {
        sm_pass own = *pass;
        sm_vector *vectors[] = {&own.image, &own.data,     &own.factor, &own.additive,
                                &own.scale, &own.expected, &own.back};
        for (int i = 0; i < SM_COUNT(vectors); i++)
            *vectors[i] = slice_of(self, *vectors[i], slice);
        self->inner->apply(self->inner, subset, &own);
    }
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    const one_by_one *self = (const one_by_one *)base;
    for (size_t slice = 0; slice < self->slices; slice++)
        self->inner->put_data(self->inner, slice_of(self, to, slice), from + slice * self->rows,
                              filler);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    const one_by_one *self = (const one_by_one *)base;
    for (size_t slice = 0; slice < self->slices; slice++)
        self->inner->get_data(self->inner, slice_of(self, from, slice), to + slice * self->rows);
}

static void close_all(sm_operator *base) {
    one_by_one *self = (one_by_one *)base;
    sm_operator_close(self->inner);
    sm_pool_free(&self->pool);
}

sm_task sm_task_of_one(const sm_task *task) {
    sm_task single = *task;
    single.slices = 1;
    single.vectors.images *= task->slices;
    single.vectors.data *= task->slices;
    return single;
}

sm_operator *sm_cpu_one_by_one(sm_context *context, sm_operator *inner, const sm_task *task) {
    one_by_one *self = inner ? sm_new_owner(context, one_by_one) : NULL;
    if (!self) {
        sm_operator_close(inner);
        return NULL;
    }
    self->inner = inner;
    self->slices = (size_t)task->slices;
    self->rows = (size_t)sm_data_count(&task->matrix->shape);
    self->base = (sm_operator){.vector_ops = inner->vector_ops,
                               .facts = inner->facts,
                               .image_length = inner->image_length * self->slices,
                               .data_length = inner->data_length * self->slices,
                               .apply = apply,
                               .put_data = put_data,
                               .get_data = get_data,
                               .close = close_all};
    return &self->base;
}
