/* Runs the double's launches on the interpreter in tests/ptx.
 *
 *   DOUBLE_PTX=FILE        the CUDA module, or any other file that has the kernels' PTX
 *   DOUBLE_COUNTS=FILE     appends a line of JSON with each launch's counts
 *   DOUBLE_SAMPLE=N        runs only N blocks of a launch, and scales the counts. Results are wrong
 *   DOUBLE_INTERPRET=A,B   leaves the kernels that are not named to run as C */
#include "tests/doubles/cuda_double.h"
#include "tests/ptx/ptx.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAME(name, buffers, has_gangs) #name,
static const char *const names[] = {SM_KERNELS(NAME)};
static ptx_kernel *kernels[SM_KERNEL_COUNT];

__attribute__((destructor)) static void free_kernels(void) {
    for (int i = 0; i < SM_KERNEL_COUNT; i++)
        ptx_free_kernel(kernels[i]);
}

bool double_interprets(int kernel) {
    const char *only = getenv("DOUBLE_INTERPRET");
    return getenv("DOUBLE_PTX") && (!only || strstr(only, names[kernel]));
}

/* The small product by which a device is proved must be right, even among samples. */
static bool is_trial(const double_launch *job) {
    return job->arguments.size[0] <= 8;
}

static void write_counts(const double_launch *job, ptx_counts counts, double scale) {
    const char *path = getenv("DOUBLE_COUNTS");
    if (!path)
        return;
    FILE *file = fopen(path, "a");
    double_require(file != NULL, "the file of counts cannot be written");
    fprintf(file, "{\"kernel\": \"%s\", \"threads\": %ld", names[job->kernel], job->threads);
#define WRITE(field) fprintf(file, ", \"" #field "\": %.0f", (scale * counts.field))
    WRITE(instructions);
    WRITE(thread_instructions);
    WRITE(barriers);
    WRITE(passes);
    WRITE(fewest_passes);
    WRITE(looped_store_bytes);
    WRITE(sectors);
    fprintf(file, ", \"is_trial\": %d}\n", is_trial(job));
    fclose(file);
}

static ptx_launch describe(const double_launch *job) {
    ptx_launch launch = {.block_threads = SM_GANG,
                         .parameter_count = 1,
                         .parameters = {{&job->arguments, sizeof job->arguments}},
                         .shared_bytes = job->shared_bytes};
    for (int i = 0; i < double_buffer_count(job->kernel); i++) {
        launch.parameters[launch.parameter_count++] = (ptx_bytes){&job->buffers[i], sizeof(void *)};
        if (job->buffers[i])
            launch.buffers[launch.buffer_count++] =
                (ptx_bytes){job->buffers[i], double_bytes_from(job->buffers[i])};
    }
    return launch;
}

void double_interpret_kernel(void *bytes) {
    const double_launch *job = bytes;
    if (!kernels[job->kernel])
        kernels[job->kernel] = ptx_read_kernel(getenv("DOUBLE_PTX"), names[job->kernel]);
    const ptx_launch launch = describe(job);
    long blocks = job->threads / SM_GANG, sample = double_setting("DOUBLE_SAMPLE", blocks);
    if (blocks < sample || is_trial(job))
        sample = blocks;
    ptx_counts counts = {0};
    /* A block from each of `sample` equal ranges, at a place in it that follows no period. */
    for (long range = sample - 1; range >= 0; range--) {
        long first = range * blocks / sample, length = (range + 1) * blocks / sample - first;
        static double phase;
        phase = fmod(phase + 0.6180339887, 1);
        long block = first + (long)(phase * (double)length);
        ptx_run_block(kernels[job->kernel], &launch, (uint32_t)block, &counts);
    }
    write_counts(job, counts, (double)blocks / (double)sample);
}
