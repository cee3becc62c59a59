#include "gpu/vector_ops.h"

#include <string.h>

/* A vector that `release` keeps for the next slab. */
struct sm_gpu_vector {
    sm_gpu_vector *older;
    sm_vector vector;
    bool is_idle;
};

static sm_gpu *owner_of(sm_vector_ops *vector_ops) {
    return (sm_gpu *)((char *)vector_ops - offsetof(sm_gpu, vector_ops));
}

/* With --kernels lanes, a solve is all our own kernels, which give the same bytes in every run. */
static bool uses_blas(const sm_gpu *self) {
    return self->device->dot && self->task.backend.kernels.value != SM_OWN_KERNELS;
}

void *sm_gpu_allocate(sm_gpu *self, size_t bytes) {
    sm_device *device = sm_gpu_device(self);
    double all = self->facts.device_bytes + (double)bytes;
    bool is_too_large = (double)bytes > device->facts.largest_bytes;
    if ((is_too_large || all > device->free_bytes) && sm_ok(device->context)) {
        device->ran_out = true;
        self->wanted_bytes = (double)bytes;
        sm_set_error(
            device->context, SYSMAT_ERROR_DEVICE,
            "too little device memory: this needs %s%s, and %s has %s; try fewer --slices or "
            "--subsets, a lower --memory, or --backend cpu",
            is_too_large ? "in one piece " : "over ",
            sm_bytes_label(is_too_large ? (double)bytes : all).text, device->facts.name,
            sm_bytes_label(is_too_large ? device->facts.largest_bytes : device->free_bytes).text);
    }
    self->wanted_bytes = sm_ok(device->context) ? (double)bytes : self->wanted_bytes;
    void *memory = device->allocate(device, bytes);
    self->facts.device_bytes += memory ? (double)bytes : 0;
    return memory;
}

void sm_gpu_wait(sm_gpu *self, void *event) {
    self->facts.counts.host_waits++;
    self->device->host_waits(sm_gpu_device(self), event);
}

static void wait_for_all(sm_gpu *self) {
    self->device->record(sm_gpu_device(self), self->finished, SM_COMPUTE);
    sm_gpu_wait(self, self->finished);
}

static void launch(sm_gpu *self, int kernel, const sm_arguments *arguments, void *const *buffers) {
    if (!sm_ok(self->vector_ops.context))
        return;
    if (self->times_kernels)
        wait_for_all(self);
    double start = sm_seconds();
    self->device->launch(sm_gpu_device(self), kernel, arguments, buffers);
    if (self->times_kernels)
        wait_for_all(self);
    sm_kernel_tally *tally = &self->tallies[kernel];
    tally->launches++;
    tally->seconds += self->times_kernels ? sm_seconds() - start : NAN;
    tally->most_threads = SM_MAX(tally->most_threads, arguments->threads - arguments->first_thread);
    self->facts.counts.launches++;
}

static void catch_up(sm_gpu *self) {
    sm_put_off *late = &self->put_off;
    if (late->arguments.threads > 0)
        launch(self, late->kernel, &late->arguments, late->buffers);
    late->arguments.threads = 0;
}

void sm_gpu_begin_launch(sm_gpu *self) {
    catch_up(self);
    self->facts.counts.launches++;
}

void sm_gpu_upload(sm_gpu *self, int queue, void *to, const void *from, size_t bytes) {
    catch_up(self);
    self->facts.counts.uploaded_bytes += (double)bytes;
    self->device->upload(sm_gpu_device(self), queue, to, from, bytes);
}

static void download(sm_gpu *self, void *to, void *from, size_t bytes) {
    catch_up(self);
    self->facts.counts.host_waits++;
    self->device->download(sm_gpu_device(self), to, from, bytes);
}

static void collect_sums(sm_gpu *self) {
    float totals[SM_SUM_GANGS * SM_SUMS];
    int count = self->summing_gangs * SM_SUMS;
    if (count > 0)
        download(self, totals, self->totals, (size_t)count * sizeof(float));
    for (int i = 0; i < count && sm_ok(self->vector_ops.context); i++)
        self->sums[i % SM_SUMS] += totals[i];
    self->summing_gangs = 0;
}

static void finish(sm_vector_ops *vector_ops) {
    sm_gpu *self = owner_of(vector_ops);
    catch_up(self);
    self->summing_gangs > 0 ? collect_sums(self) : wait_for_all(self);
}

static void upload_now(sm_gpu *self, void *to, const void *from, size_t bytes) {
    sm_gpu_upload(self, SM_COMPUTE, to, from, bytes);
    wait_for_all(self);
}

void *sm_gpu_copy(sm_gpu *self, const void *from, size_t bytes) {
    void *copy = from ? sm_gpu_allocate(self, bytes) : NULL;
    if (copy)
        upload_now(self, copy, from, bytes);
    return copy;
}

void *sm_gpu_list_views(sm_gpu *self, sm_lists *views) {
    if (!sm_list_views(self->vector_ops.context, &self->pool, &self->task, views))
        return NULL;
    return sm_gpu_copy(self, views->members,
                       (size_t)views->starts[self->task.subsets] * sizeof(int32_t));
}

void sm_gpu_run(sm_gpu *self, int kernel, sm_arguments arguments, int64_t threads, double cost,
                void *const *buffers) {
    catch_up(self);
    /* A launch that does not fill the card ends no sooner than one that just does. */
    const sm_device_facts *facts = &self->device->facts;
    double wanted = ceil((double)threads * cost / facts->launch_work);
    int64_t launches = (int64_t)fmax(fmin(wanted, (double)threads / facts->full_threads), 1);
    int64_t gangs = sm_divide_up(threads, SM_GANG);
    for (int64_t i = 0; i < launches && threads > 0; i++) {
        arguments.first_thread = gangs * i / launches * SM_GANG;
        arguments.threads = SM_MIN(gangs * (i + 1) / launches * SM_GANG, threads);
        launch(self, kernel, &arguments, buffers);
    }
}

void sm_gpu_run_summing(sm_gpu *self, int kernel, sm_arguments arguments, int64_t count,
                        double *sums, void *const *buffers) {
    if (sums && sums != self->sums)
        collect_sums(self);
    int gangs = (int)SM_MIN(sm_divide_up(count, SM_GANG), SM_SUM_GANGS);
    arguments.count = count;
    arguments.kept_sums = self->summing_gangs;
    arguments.shared_bytes = (int)sizeof(float[SM_GANG][SM_SUMS]);
    sm_gpu_run(self, kernel, arguments, (int64_t)gangs * SM_GANG, 0, buffers);
    if (sums) {
        self->sums = sums;
        self->summing_gangs = SM_MAX(self->summing_gangs, gangs);
    }
}

static void map(sm_vector_ops *vector_ops, sm_vector out, sm_mapping mapping) {
    sm_gpu *self = owner_of(vector_ops);
    sm_put_off *late = &self->put_off;
    if (late->arguments.threads != (sm_long)out.length) {
        catch_up(self);
        if (mapping.map == SM_AXPY && uses_blas(self)) {
            sm_gpu_begin_launch(self);
            self->device->axpy(sm_gpu_device(self), mapping.alpha, mapping.a.memory, out.memory,
                               out.length);
            return;
        }
        *late = (sm_put_off){SM_KERNEL_map_vector, .arguments.threads = (sm_long)out.length};
    }
    late->arguments.choice = mapping.map;
    late->arguments.alpha = mapping.alpha;
    late->arguments.beta = mapping.beta;
    void *buffers[] = {out.memory, mapping.a.memory, mapping.b.memory, mapping.c.memory};
    memcpy(late->buffers + late->map_buffer, buffers, sizeof buffers);
    catch_up(self);
}

static sm_vector create(sm_vector_ops *vector_ops, size_t length) {
    sm_gpu *self = owner_of(vector_ops);
    sm_gpu_vector *kept = self->vectors;
    while (kept && !(kept->is_idle && kept->vector.length == length))
        kept = kept->older;
    sm_vector vector =
        kept ? kept->vector : (sm_vector){sm_gpu_allocate(self, length * sizeof(float)), length};
    if (kept) {
        kept->is_idle = false;
    } else if (self->is_open &&
               (kept = sm_new(vector_ops->context, &self->pool, 1, sm_gpu_vector))) {
        *kept = (sm_gpu_vector){self->vectors, vector};
        self->vectors = kept;
    }
    map(vector_ops, vector, (sm_mapping){.map = SM_FILL});
    return vector;
}

static void release(sm_vector_ops *vector_ops) {
    catch_up(owner_of(vector_ops));
    for (sm_gpu_vector *kept = owner_of(vector_ops)->vectors; kept; kept = kept->older)
        kept->is_idle = true;
}

static void write_vector(sm_vector_ops *vector_ops, sm_vector to, const float *from) {
    upload_now(owner_of(vector_ops), to.memory, from, to.length * sizeof(float));
}

static void read_vector(sm_vector_ops *vector_ops, sm_vector from, float *to) {
    download(owner_of(vector_ops), to, from.memory, from.length * sizeof(float));
}

static void stencil(sm_vector_ops *vector_ops, int which, sm_vector out, sm_vector in,
                    const int *size, float alpha) {
    sm_arguments arguments = {.choice = which, .size = {size[0], size[1], size[2]}, .alpha = alpha};
    sm_launch_costly(owner_of(vector_ops), apply_stencil, arguments, in.length, 100, out.memory,
                     in.memory);
}

/* Each slice has the same number of gangs, whatever the others, and the host adds up their sums. */
static void fuse(sm_vector_ops *vector_ops, const sm_fusion *fusion) {
    sm_gpu *self = owner_of(vector_ops);
    int gangs = (int)SM_MIN(sm_divide_up(fusion->all.sites, 4 * (int64_t)SM_GANG), SM_SUM_GANGS);
    size_t count = fusion->sums ? (size_t)fusion->slices * (size_t)gangs * SM_FUSED_SUMS : 0;
    if (count > self->fused_totals.length) {
        self->fused_totals = (sm_vector){sm_gpu_allocate(self, count * sizeof(float)), count};
        self->fused_totals_on_host = sm_new(vector_ops->context, &self->pool, count, float);
    }
    sm_arguments arguments = {.fused = fusion->all,
                              .count = gangs,
                              .shared_bytes = (int)sizeof(float[SM_GANG][SM_FUSED_SUMS])};
    void *buffers[SM_MOST_BUFFERS] = {count ? self->fused_totals.memory : NULL,
                                      fusion->each.memory};
    for (int k = 0; k < SM_FUSED_VECTORS; k++)
        buffers[2 + k] = fusion->vectors[k].memory;
    sm_gpu_run(self, SM_KERNEL_fuse_vectors, arguments, (int64_t)fusion->slices * gangs * SM_GANG,
               0, buffers);
    if (!fusion->sums)
        return;
    memset(fusion->sums, 0, (size_t)fusion->slices * sizeof *fusion->sums);
    download(self, self->fused_totals_on_host, self->fused_totals.memory, count * sizeof(float));
    if (!sm_ok(vector_ops->context)) {
        self->fused_totals.length = 0;
        return;
    }
    for (size_t i = 0; i < count; i++)
        fusion->sums[i / SM_FUSED_SUMS / (size_t)gangs][i % SM_FUSED_SUMS] +=
            self->fused_totals_on_host[i];
}

static void backproject_voxels(sm_vector_ops *vector_ops, const sm_voxel_driven_job *job) {
    sm_gpu_backproject_voxels(owner_of(vector_ops), job);
}

static double dot(sm_vector_ops *vector_ops, sm_vector a, sm_vector b) {
    sm_gpu *self = owner_of(vector_ops);
    if (uses_blas(self)) {
        sm_gpu_begin_launch(self);
        self->facts.counts.host_waits++;
        return self->device->dot(sm_gpu_device(self), a.memory, b.memory, a.length);
    }
    double sums[SM_SUMS] = {0};
    sm_gpu_run_summing(self, SM_KERNEL_multiply_pairs, (sm_arguments){0}, (int64_t)a.length, sums,
                       (void *[SM_MOST_BUFFERS]){self->totals, a.memory, b.memory});
    collect_sums(self);
    self->sums = NULL;
    return sums[0];
}

void sm_gpu_close(sm_operator *base) {
    sm_gpu *self = (sm_gpu *)base;
    (self->owns_device ? self->device->close : self->device->clear)(self->device);
    sm_pool_free(&self->pool);
}

sm_gpu *sm_gpu_new(sm_device *device, const sm_task *task, size_t size) {
    sm_gpu *self = sm_allocate_owner(device->context, size, offsetof(sm_gpu, pool));
    if (!self)
        return NULL;
    const sm_shape *shape = &task->matrix->shape;
    self->task = *task;
    self->device = device;
    self->vector_ops = (sm_vector_ops){.context = device->context,
                                       .create = create,
                                       .write = write_vector,
                                       .read = read_vector,
                                       .map = map,
                                       .stencil = stencil,
                                       .fuse = fuse,
                                       .backproject_voxels = backproject_voxels,
                                       .dot = dot,
                                       .finish = finish,
                                       .release = release};
    self->facts =
        (sm_operator_facts){device->backend, device->facts.name, "lanes", .tallies = self->tallies};
#define NAME(kernel, buffers, has_gangs) self->tallies[SM_KERNEL_##kernel].name = #kernel;
    SM_KERNELS(NAME)
    self->times_kernels = sm_is_on(task->backend.time_kernels);
    self->base = (sm_operator){.vector_ops = &self->vector_ops,
                               .facts = &self->facts,
                               .image_length = (size_t)(sm_columns(shape) * task->slices),
                               .data_length =
                                   task->events ? 0 : (size_t)(sm_data_count(shape) * task->slices),
                               .put_data = sm_put_plain_data,
                               .get_data = sm_get_plain_data,
                               .close = sm_gpu_close};
    self->shape = (sm_arguments){.rows = sm_rows(shape),
                                 .size = {shape->image[0], shape->image[1], shape->image[2]},
                                 .slices = task->slices,
                                 .views = shape->views,
                                 .detector_rows = shape->rows,
                                 .bins = shape->bins,
                                 .is_pet = shape->is_pet};
    self->finished = device->new_event(device);
    self->totals = sm_gpu_allocate(self, sizeof(float[SM_SUM_GANGS][SM_SUMS]));
    return self;
}

sm_operator *sm_gpu_finish(sm_gpu *self) {
    self->is_open = true;
    if (sm_ok(self->vector_ops.context))
        return &self->base;
    if (self->facts.blocks > 0)
        self->device->refused_at = self->facts.device_bytes + self->wanted_bytes;
    self->base.close(&self->base);
    return NULL;
}
