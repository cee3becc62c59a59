/* What a warp's access costs in a card's memories. */
#include "tests/ptx/machine.h"

enum { BANKS = 32, BANK_BYTES = 4, SECTOR_BYTES = 32 };

/* Lists the different units of memory that the threads touch, and returns how many there are. */
static inline int list_units(const uint64_t *addresses, ptx_mask mask, uint64_t unit,
                             uint64_t *units) {
    int count = 0;
    PTX_FOR_EACH (mask) {
        int seen = count - 1;
        while (seen >= 0 && units[seen] != addresses[thread] / unit)
            seen--;
        if (seen < 0)
            units[count++] = addresses[thread] / unit;
    }
    return count;
}

/* Shared memory serves as many neighbouring threads at once as fill its banks: 8, if each moves 16
 * bytes. A bank gives one word in a pass, to all that want it. */
void ptx_count_passes(const uint64_t *addresses, ptx_mask mask, int size, ptx_counts *counts) {
    int together = size > BANK_BYTES ? BANKS * BANK_BYTES / size : PTX_WARP;
    for (int first = 0; first < PTX_WARP; first += together) {
        uint64_t words[PTX_WARP];
        ptx_mask served = mask & UINT32_MAX >> (PTX_WARP - together) << first;
        int count = list_units(addresses, served, BANK_BYTES, words), wanted[BANKS] = {0}, most = 0;
        for (int i = 0; i < count; i++)
            if (++wanted[words[i] % BANKS] > most)
                most++;
        counts->passes += most;
        counts->fewest_passes += count > 0;
    }
}

void ptx_count_sectors(const uint64_t *addresses, ptx_mask mask, ptx_counts *counts) {
    uint64_t sectors[PTX_WARP];
    counts->sectors += list_units(addresses, mask, SECTOR_BYTES, sectors);
}
