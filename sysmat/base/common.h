/* What every file uses. */
#ifndef SYSMAT_BASE_COMMON_H
#define SYSMAT_BASE_COMMON_H

#include <inttypes.h>
#include <stdbool.h>
#include <stddef.h>

#define SM_PRINTF(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))
#define SM_COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))
#define SM_MIN(a, b) ((a) < (b) ? (a) : (b))
#define SM_MAX(a, b) ((a) > (b) ? (a) : (b))
#define SM_PI 3.14159265358979323846
#define SM_FWHM_PER_SIGMA 2.3548200450309493

static inline int64_t sm_divide_up(int64_t count, int64_t unit) {
    return (count + unit - 1) / unit;
}

#endif
