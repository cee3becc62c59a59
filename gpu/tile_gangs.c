/* Chooses each gang's members. They should be of one length, so that none idles. And no cell may
 * have more weights in the gang than there are steps, as only one thread can have it at each.
 *
 * The short row segments of a tile all meet in its corners, so that gangs of them alone would be
 * nearly empty. They are padded instead, and take the seats that are left in longer gangs. */
#include "gpu/tile_gangs.h"

#include "sysmat/base/tuning.h"

#include <math.h>

/* A gang gives up on a kind after so many of its row segments in a row that do not fit, and is left
 * unfilled after so many in all. */
enum { MOST_KIND_MISSES = 128, MOST_MISSES = 8192 };
/* The steps of padding that it is worth to be rid of one row segment's share of empty seats. */
#define PADDING_FOR_A_SEAT 0.48

/* The row segments of one length and reach that have no gang yet. */
typedef struct {
    sm_device_segment *first, *end;
    int quads, reach;
    int most_steps; /* of any of them */
} kind;

typedef struct {
    sm_device_segment *members;
    int size, steps, reach;
    int quads; /* that are not all padding */
    int misses;
    uint16_t loads[SM_MOST_TILE_PLACES];
} gang;

/* For row segments of one length. Those that share a cell need as many steps, in which the others
 * fill only some of the seats. The more are empty, the more padding they may have. */
static void allow_padding(sm_device_segment *segments, int count) {
    int loads[SM_MOST_TILE_PLACES] = {0};
    for (const sm_device_segment *own = segments; own < segments + count; own++)
        for (int i = 0; i < own->length; i++)
            loads[own->cells[i]]++;
    for (sm_device_segment *own = segments; own < segments + count; own++) {
        int busiest = 0;
        for (int i = 0; i < own->length; i++)
            busiest = SM_MAX(busiest, loads[own->cells[i]]);
        double seats = (double)SM_GANG * busiest / count;
        own->most_steps = (uint16_t)fmin(sm_quads_of(own) + PADDING_FOR_A_SEAT * seats, UINT16_MAX);
    }
}

/* Returns how many there are. */
static int list_kinds(sm_device_segment *segments, int count, kind *kinds) {
    for (int first = 0, end = 0; first < count; first = end) {
        while (end < count && sm_quads_of(segments + end) == sm_quads_of(segments + first))
            end++;
        allow_padding(segments + first, end - first);
    }
    int found = 0;
    for (sm_device_segment *own = segments; own < segments + count; own++) {
        if (found == 0 || kinds[found - 1].quads != sm_quads_of(own) ||
            kinds[found - 1].reach != own->reach)
            kinds[found++] = (kind){.first = own, .quads = sm_quads_of(own), .reach = own->reach};
        kind *last = &kinds[found - 1];
        last->end = own + 1;
        last->most_steps = SM_MAX(last->most_steps, own->most_steps);
    }
    return found;
}

/* Moves a row segment from its kind to the gang, unless that would give a cell more weights than
 * there are steps. */
static bool admit(gang *self, kind *from, sm_device_segment *segment) {
    for (int i = 0; i < segment->length; i++) {
        if (self->loads[segment->cells[i]]++ < self->steps)
            continue;
        for (; i >= 0; i--)
            self->loads[segment->cells[i]]--;
        return false;
    }
    self->members[self->size++] = *segment;
    self->quads += from->quads;
    *segment = *from->first++;
    return true;
}

/* At most half of a gang may be padding. */
static bool has_room_for(const gang *self, const kind *next) {
    return self->size < SM_GANG &&
           (self->size + 1) * self->steps <= 2 * (self->quads + next->quads);
}

static void draw_from(gang *self, kind *from) {
    if (from->quads > self->steps || from->most_steps < self->steps || from->reach > self->reach)
        return;
    int misses = 0;
    for (sm_device_segment *next = from->first; next < from->end; next++) {
        if (misses == MOST_KIND_MISSES || !has_room_for(self, from))
            return;
        if (next->most_steps >= self->steps && admit(self, from, next)) {
            misses = 0;
        } else {
            misses++;
            self->misses++;
        }
    }
}

/* The first row segment of the first kind leads the gang. Returns its size. */
static int choose_gang(kind *kinds, int count, sm_device_segment *members) {
    gang self = {.members = members, .steps = kinds->quads, .reach = kinds->reach};
    while (!admit(&self, kinds, kinds->first)) /* its row names a column many times */
        self.steps++;
    for (int i = 0; i < count; i++) {
        if (self.size == SM_GANG || self.misses >= MOST_MISSES)
            break;
        draw_from(&self, &kinds[i]);
    }
    members[0].steps = (uint16_t)self.steps;
    return self.size;
}

void sm_choose_gangs(sm_context *context, sm_device_segment *candidates, int count,
                     sm_device_segment *out) {
    sm_pool scratch = {0};
    kind *kinds = sm_new(context, &scratch, count, kind);
    int kind_count = kinds ? list_kinds(candidates, count, kinds) : 0;
    for (int i = 0; i < kind_count; i++)
        while (kinds[i].first < kinds[i].end)
            out += choose_gang(kinds + i, kind_count - i, out);
    sm_pool_free(&scratch);
}
