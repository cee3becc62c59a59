#include "sysmat/cpu/bsr/pairing.h"

#include "sysmat/cpu/bsr/row.h"

#include <limits.h>

enum { HALF = SM_SIGNATURE_WORDS / 2 };

/* The Hamming distance in HALF words, from `first` on. Bits are counted in each byte, since a
 * processor may lack an instruction.
 */
static int distance(const sm_signature *a, const sm_signature *b, int first) {
    uint64_t bytes = 0;
    for (int i = 0; i < HALF; i++) {
        uint64_t bits = a->words[first + i] ^ b->words[first + i];
        bits -= bits >> 1 & 0x5555555555555555U;
        bits = (bits & 0x3333333333333333U) + (bits >> 2 & 0x3333333333333333U);
        bytes += (bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0fU;
    }
    uint64_t pairs = (bytes & 0x00ff00ff00ff00ffU) + (bytes >> 8 & 0x00ff00ff00ff00ffU);
    return (int)(pairs * 0x0001000100010001U >> 48);
}

static int nearest_after(const sm_signature *sets, int own, int count) {
    int nearest = own + 1, least = INT_MAX;
    for (int other = own + 1; other < count; other++) {
        int apart = distance(&sets[own], &sets[other], 0);
        if (apart >= least)
            continue;
        apart += distance(&sets[own], &sets[other], HALF);
        if (apart < least) {
            least = apart;
            nearest = other;
        }
    }
    return nearest;
}

void sm_pair_columns(const sm_signature *of_column, int32_t *columns, int count) {
    /* Set i is of `size` columns, from columns[i * size] on. */
    sm_signature sets[SM_PAIRED_COLUMNS] = {0};
    for (int i = 0; i < count; i++)
        sets[i] = of_column[columns[i]];
    for (int size = 1; size < SM_OCTET; size *= 2) {
        for (int own = 0; own + 1 < count / size; own += 2) {
            int next = own + 1, nearest = nearest_after(sets, own, count / size);
            for (int i = 0; i < size; i++) {
                int32_t displaced = columns[next * size + i];
                columns[next * size + i] = columns[nearest * size + i];
                columns[nearest * size + i] = displaced;
            }
            sm_signature both = sets[own];
            for (int i = 0; i < SM_SIGNATURE_WORDS; i++)
                both.words[i] |= sets[nearest].words[i];
            sets[nearest] = sets[next];
            sets[own / 2] = both;
        }
    }
}
