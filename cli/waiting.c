/* Keeps OpenMP's waiting threads from spinning for long.
 *
 * By default, GCC's OpenMP spins for 300,000 turns before it sleeps. On a busy machine that takes
 * the core from the very thread that it waits for. A short spin still catches the threads of a
 * quiet machine, which come close together.
 *
 * The count can only be set by a variable, which OpenMP reads as it is loaded, before main() could
 * call setenv(). So the programs answer for that one variable themselves. The library does not, as
 * the process is not its own; bindings/python/sysmat/_library.py does the same for Python. */
#include <stdlib.h>
#include <string.h>

#ifdef __GLIBC__ /* elsewhere, OpenMP keeps its default */
/* The C library's header names the parameter otherwise. */
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
__attribute__((visibility("default"))) char *getenv(const char *name) {
    static char spin_count[] = "2000";
    char *value = secure_getenv(name);
    if (!value && strcmp(name, "GOMP_SPINCOUNT") == 0 && !secure_getenv("OMP_WAIT_POLICY"))
        return spin_count;
    return value;
}
#endif
