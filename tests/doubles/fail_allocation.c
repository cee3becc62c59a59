/* Runs a program's real main() with its Nth allocation failing, for every N in turn.
 *
 *     fail_allocation OUTPUT PROGRAM ARGUMENTS...
 *
 * The linker sends the project's own calls to malloc, calloc, realloc and free here, and cJSON's
 * come by its hooks. Each run must fail cleanly, leave no OUTPUT, and free all that it took. */
#include "cli/command.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void *real_malloc(size_t size) __asm__("__real_malloc");
void *real_calloc(size_t count, size_t size) __asm__("__real_calloc");
void *real_realloc(void *old, size_t size) __asm__("__real_realloc");
void real_free(void *memory) __asm__("__real_free");
void *counted_malloc(size_t size) __asm__("__wrap_malloc");
void *counted_calloc(size_t count, size_t size) __asm__("__wrap_calloc");
void *counted_realloc(void *old, size_t size) __asm__("__wrap_realloc");
void counted_free(void *memory) __asm__("__wrap_free");

static atomic_long calls, live;
static long doomed;

static bool may_allocate(bool is_new) {
    if (++calls == doomed)
        return false;
    live += is_new;
    return true;
}

void *counted_malloc(size_t size) {
    return may_allocate(true) ? real_malloc(size) : NULL;
}

void *counted_calloc(size_t count, size_t size) {
    return may_allocate(true) ? real_calloc(count, size) : NULL;
}

void *counted_realloc(void *old, size_t size) {
    return may_allocate(!old) ? real_realloc(old, size) : NULL;
}

void counted_free(void *memory) {
    live -= memory != NULL;
    real_free(memory);
}

int main(int argc, char **argv) {
    if (argc < 3)
        return 2;
    cJSON_InitHooks(&(cJSON_Hooks){counted_malloc, counted_free});
    for (doomed = 1;; doomed++) {
        calls = 0;
        unlink(argv[1]);
        int status = sm_main(argv[2], argc - 2, argv + 2);
        bool has_failed = calls >= doomed, has_output = access(argv[1], F_OK) == 0;
        if (live != 0 || status > has_failed || (status != 0 && has_output)) {
            fprintf(stderr, "allocation %ld: status %d, %ld leaked, output %d\n", doomed, status,
                    live, has_output);
            return 1;
        }
        if (!has_failed) {
            printf("\nswept %ld\n", doomed - 1);
            return 0;
        }
    }
}
