/* Checksums. */
#ifndef SYSMAT_BASE_HASH_H
#define SYSMAT_BASE_HASH_H

#include "sysmat/base/common.h"

#include <xxhash.h>

/* XXH3-64 of the bytes, seeded with the hash `so_far`. */
static inline uint64_t sm_fingerprint(uint64_t so_far, const void *bytes, size_t count) {
    return XXH3_64bits_withSeed(bytes, count, so_far);
}

#endif
