/* sm_smearing on a device, through three buffers of a fixed size. */
#include "gpu/space.h"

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

void sm_gpu_smear(sm_gpu *self, const sm_smearing *job) {
    sm_space *space = &self->space;
    const int64_t pixels = (int64_t)job->size[0] * job->size[1] * job->size[2],
                  each = job->lines * job->pitch, camera = sizeof(sm_camera) / sizeof(float);
    sm_vector *image = &self->staged[0], *lines = &self->staged[1], *cameras = &self->staged[2];
    reserve(self, cameras, (double)(camera * MOST_VIEWS), 0);
    reserve(self, image, 1, (double)pixels);
    reserve(self, lines, (double)each, (double)each * job->views);
    sm_arguments arguments = {.rows = job->pitch,
                              .choice = job->is_volume,
                              .detector_rows = job->lines,
                              .bins = job->bins};
    memcpy(arguments.size, job->size, sizeof job->size);
    memcpy(arguments.samples, job->samples, sizeof job->samples);
    int batch = (int)SM_MIN((int64_t)lines->length / each, MOST_VIEWS);
    for (; arguments.first < pixels && sm_ok(space->context);
         arguments.first += (int64_t)image->length) {
        sm_vector part = {image->memory, SM_MIN(image->length, (size_t)(pixels - arguments.first))};
        space->write(space, part, job->image + arguments.first);
        for (int view = 0; view < job->views; view += batch) {
            arguments.views = SM_MIN(batch, job->views - view);
            space->write(space, (sm_vector){lines->memory, (size_t)(each * arguments.views)},
                         job->filtered + view * each);
            space->write(space, (sm_vector){cameras->memory, (size_t)(camera * arguments.views)},
                         job->cameras[view].across);
            sm_launch_costly(self, smear_views, arguments, part.length,
                             (double)VIEW_COST * arguments.views * job->samples[0] *
                                 job->samples[1] * job->samples[2],
                             part.memory, lines->memory, cameras->memory);
        }
        space->read(space, part, job->image + arguments.first);
    }
}
