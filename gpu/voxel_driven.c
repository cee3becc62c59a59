/* sm_voxel_driven_job on a device, through three buffers of a fixed size. */
#include "gpu/vector_ops.h"

#include <string.h>

enum { MOST_VIEWS = 4096, VIEW_COST = 32 };
#define MOST_BYTES 5e8

static void reserve(sm_gpu *self, sm_vector *buffer, double least, double wanted) {
    const sm_device *device = self->device;
    double room = fmin(fmin(device->facts.largest_bytes, MOST_BYTES),
                       (device->free_bytes - self->facts.device_bytes) / 3);
    size_t length = (size_t)fmax(fmin(wanted, room / sizeof(float)), least);
    if ((double)buffer->length < least)
        *buffer = (sm_vector){sm_gpu_allocate(self, length * sizeof(float)), length};
}

static int kind_of(const sm_voxel_driven_job *job) {
    if (!job->is_volume)
        return SM_STACK_OF_SLICES;
    return job->is_upright ? SM_UPRIGHT_VOLUME : SM_TILTED_VOLUME;
}

void sm_gpu_backproject_voxels(sm_gpu *self, const sm_voxel_driven_job *job) {
    sm_vector_ops *vector_ops = &self->vector_ops;
    const int64_t area = (int64_t)job->size[0] * job->size[1], each = job->lines * job->pitch,
                  projection = sizeof(sm_projection_matrix) / sizeof(float);
    sm_vector *image = &self->staged[0], *lines = &self->staged[1], *projections = &self->staged[2];
    reserve(self, projections, (double)(projection * MOST_VIEWS), 0);
    reserve(self, image, (double)area, (double)area * job->size[2]);
    reserve(self, lines, (double)each, (double)each * job->views);
    sm_arguments arguments = {
        .rows = job->pitch, .choice = kind_of(job), .detector_rows = job->lines, .bins = job->bins};
    memcpy(arguments.size, job->size, sizeof job->size);
    memcpy(arguments.samples, job->samples, sizeof job->samples);
    int batch = (int)SM_MIN((int64_t)lines->length / each, MOST_VIEWS);
    for (; arguments.first < job->size[2] && sm_ok(vector_ops->context);
         arguments.first += arguments.count) {
        arguments.count = SM_MIN((int64_t)image->length / area, job->size[2] - arguments.first);
        sm_vector part = {image->memory, (size_t)(arguments.count * area)};
        vector_ops->write(vector_ops, part, job->image + arguments.first * area);
        for (int view = 0; view < job->views; view += batch) {
            arguments.views = SM_MIN(batch, job->views - view);
            vector_ops->write(vector_ops,
                              (sm_vector){lines->memory, (size_t)(each * arguments.views)},
                              job->filtered + view * each);
            vector_ops->write(
                vector_ops,
                (sm_vector){projections->memory, (size_t)(projection * arguments.views)},
                job->projections[view].across);
            sm_launch_costly(self, backproject_voxels, arguments,
                             area * sm_divide_up(arguments.count, SM_VOXEL_RUN),
                             (double)VIEW_COST * SM_VOXEL_RUN * arguments.views * job->samples[0] *
                                 job->samples[1] * job->samples[2],
                             part.memory, lines->memory, projections->memory);
        }
        vector_ops->read(vector_ops, part, job->image + arguments.first * area);
    }
}
