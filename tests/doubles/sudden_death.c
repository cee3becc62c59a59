/* Runs a program's real main(), and kills it with SIGKILL at its Nth step.
 *
 *     sudden_death N PROGRAM ARGUMENTS...
 *
 * A step is a write, a flush or a look at the clock, which the linker sends here. So a run can die
 * between any two of its writes, at a place that a test can repeat. With N = 0 it lives, and prints
 * its count of steps.
 *
 * The progress line is cut off. It looks at the clock once for each task that the calling thread
 * happens to take, so with it the count would differ from run to run. */
#include "cli/command.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

size_t real_fwrite(const void *bytes, size_t size, size_t count,
                   FILE *stream) __asm__("__real_fwrite");
int real_fflush(FILE *stream) __asm__("__real_fflush");
double real_seconds(void) __asm__("__real_sm_seconds");
size_t counted_fwrite(const void *bytes, size_t size, size_t count,
                      FILE *stream) __asm__("__wrap_fwrite");
int counted_fflush(FILE *stream) __asm__("__wrap_fflush");
double counted_seconds(void) __asm__("__wrap_sm_seconds");
bool real_write_at(sm_context *context, int descriptor, int64_t offset, const void *bytes,
                   size_t count, bool starts_flush) __asm__("__real_sm_write_at");
bool counted_write_at(sm_context *context, int descriptor, int64_t offset, const void *bytes,
                      size_t count, bool starts_flush) __asm__("__wrap_sm_write_at");
void real_listen(sysmat_context *context, sysmat_note_callback *note,
                 sysmat_progress_callback *progress,
                 void *user) __asm__("__real_sysmat_context_listen");
void listen_to_notes_alone(sysmat_context *context, sysmat_note_callback *note,
                           sysmat_progress_callback *progress,
                           void *user) __asm__("__wrap_sysmat_context_listen");

static atomic_long steps;
static long last_step;

static void take_step(void) {
    if (++steps == last_step)
        raise(SIGKILL);
}

size_t counted_fwrite(const void *bytes, size_t size, size_t count, FILE *stream) {
    take_step();
    return real_fwrite(bytes, size, count, stream);
}

int counted_fflush(FILE *stream) {
    take_step();
    return real_fflush(stream);
}

bool counted_write_at(sm_context *context, int descriptor, int64_t offset, const void *bytes,
                      size_t count, bool starts_flush) {
    take_step();
    return real_write_at(context, descriptor, offset, bytes, count, starts_flush);
}

double counted_seconds(void) {
    take_step();
    return real_seconds();
}

void listen_to_notes_alone(sysmat_context *context, sysmat_note_callback *note,
                           sysmat_progress_callback *progress, void *user) {
    (void)progress;
    real_listen(context, note, NULL, user);
}

int main(int argc, char **argv) {
    if (argc < 3)
        return 2;
    last_step = strtol(argv[1], NULL, 10);
    int status = sm_main(argv[2], argc - 2, argv + 2);
    printf("\n%ld\n", (long)steps);
    return status;
}
