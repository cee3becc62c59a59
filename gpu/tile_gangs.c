/* Chooses each gang's members. They should be of one length, so that none idles. And no cell may
 * have more weights in the gang than there are steps, as only one thread can have it at each. */
#include "gpu/tile_gangs.h"

#include "sysmat/base/tuning.h"

#include <string.h>

/* A gang is left unfilled after so many row segments in a row that do not fit. */
enum { MOST_MISSES = 1024 };

/* Adds the row segment to `loads`, unless that would take a cell over `steps`. */
static bool admit(const sm_device_segment *segment, int steps, uint16_t *loads) {
    for (int i = 0; i < segment->length; i++) {
        if (loads[segment->cells[i]]++ < steps)
            continue;
        for (; i >= 0; i--)
            loads[segment->cells[i]]--;
        return false;
    }
    return true;
}

/* Moves one gang to the front, and keeps the order of the rest. Returns its size. */
static int choose_gang(sm_device_segment *segments, int count) {
    uint16_t loads[SM_MOST_TILE_PLACES] = {0};
    sm_device_segment members[SM_GANG] = {segments[0]};
    int steps = sm_quads_of(segments), size = 1, passed = 0;
    while (!admit(segments, steps, loads)) /* its row names a column many times */
        steps++;
    int quads = steps; /* that are not all padding */
    for (int misses = 0; size + passed < count && size < SM_GANG && misses < MOST_MISSES;) {
        const sm_device_segment next = segments[size + passed];
        if (3 * (size + 1) * steps >
            4 * (quads + sm_quads_of(&next))) /* a quarter would be padding */
            break;
        if (admit(&next, steps, loads)) {
            members[size++] = next;
            quads += sm_quads_of(&next);
            misses = 0;
        } else {
            segments[passed++] = next;
            misses++;
        }
    }
    members[0].steps = (uint16_t)steps;
    memmove(segments + size, segments, (size_t)passed * sizeof *segments);
    memcpy(segments, members, (size_t)size * sizeof *segments);
    return size;
}

void sm_choose_gangs(sm_device_segment *segments, int count) {
    for (int done = 0; done < count;)
        done += choose_gang(segments + done, count - done);
}
