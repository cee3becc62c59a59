/* The last step in ordering columns: those that are already near are paired by the rows that they
 * share, then the pairs, and then the fours. */
#ifndef SYSMAT_CPU_BSR_PAIRING_H
#define SYSMAT_CPU_BSR_PAIRING_H

#include <stdint.h>

enum { SM_SIGNATURE_WORDS = 8, SM_PAIRED_COLUMNS = 256 };

/* A set of rows. Each sets the one bit that its hash names. */
typedef struct {
    uint64_t words[SM_SIGNATURE_WORDS];
} sm_signature;

static inline void sm_sign(sm_signature *signature, uint64_t hash) {
    signature->words[hash / 64 % SM_SIGNATURE_WORDS] |= (uint64_t)1 << hash % 64;
}

/* Reorders up to SM_PAIRED_COLUMNS columns, a multiple of 8, so that each eight are alike. */
void sm_pair_columns(const sm_signature *of_column, int32_t *columns, int count);

#endif
