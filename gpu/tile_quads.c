/* Gives each weight of a gang its step, and its slot in that step's quad.
 *
 * A member's slot can take one weight at each step, and so can a cell. That is the colouring of the
 * edges of a bipartite graph, which by König's theorem needs no more steps than the busiest slot or
 * cell has weights. Each slot is first filled from one bank, and neighbouring members use different
 * banks for a slot. The weights that are left over are moved about afterwards. */
#include "gpu/tile_gangs.h"

#include "sysmat/base/tuning.h"

#include <string.h>

enum { NONE = -1 };

typedef struct {
    sm_host_quad *quads; /* [step][member] */
    int16_t *users;      /* [cell][step]: member * SM_QUAD + slot, or NONE */
    int members, steps;
} timetable;

typedef struct {
    float weight;
    int cell;
} entry;

static int bank_of(int cell) {
    return cell % SM_CELL_BANKS;
}

static int own_bank(int member, int slot) {
    return (member + slot) % SM_CELL_BANKS;
}

static int cell_at(const timetable *table, int user, int step) {
    return table->quads[step * table->members + user / SM_QUAD].cells[user % SM_QUAD];
}

/* Puts an entry into a quad's slot, and returns what was there. */
static entry exchange(sm_host_quad *quad, int slot, entry in) {
    entry out = {quad->weights[slot], quad->cells[slot]};
    quad->weights[slot] = in.weight;
    quad->cells[slot] = (int16_t)in.cell;
    return out;
}

static entry exchange_at(const timetable *table, int user, int step, entry in) {
    return exchange(&table->quads[step * table->members + user / SM_QUAD], user % SM_QUAD, in);
}

static int16_t *users_of(const timetable *table, int cell) {
    return table->users + (ptrdiff_t)cell * table->steps;
}

/* If the slot and the cell have no free step in common, the entry takes one of the slot's. The
 * entry that it displaces moves to the cell's, and may displace another in its own slot. */
static void schedule(const timetable *table, int user, entry next) {
    int slot_step = NONE, cell_step = NONE;
    for (int step = 0; step < table->steps; step++) {
        if (cell_at(table, user, step) == NONE)
            slot_step = step;
        if (users_of(table, next.cell)[step] == NONE)
            cell_step = step;
        if (slot_step == step && cell_step == step)
            break;
    }
    while (true) {
        int16_t *users = users_of(table, next.cell);
        int displaced = users[slot_step];
        exchange_at(table, user, slot_step, next);
        users[slot_step] = (int16_t)user;
        if (displaced == NONE)
            return;
        user = users[cell_step] = (int16_t)displaced;
        next = exchange_at(table, user, slot_step, (entry){0, NONE});
        next = exchange_at(table, user, cell_step, next);
        if (next.cell == NONE)
            return;
        users_of(table, next.cell)[cell_step] = NONE;
    }
}

static void schedule_member(const timetable *table, int member, const sm_device_segment *segment) {
    int wanted[SM_CELL_BANKS] = {0}, room[SM_CELL_BANKS], seen[SM_CELL_BANKS] = {0};
    for (int i = 0; i < segment->length; i++)
        wanted[bank_of(segment->cells[i])]++;
    for (int bank = 0; bank < SM_CELL_BANKS; bank++)
        room[bank] = table->steps - wanted[bank];
    for (int i = 0, spare = 0; i < segment->length; i++) {
        int bank = bank_of(segment->cells[i]);
        if (seen[bank]++ >= table->steps) {
            while (room[spare] <= 0 && spare + 1 < SM_CELL_BANKS)
                spare++;
            room[bank = spare]--;
        }
        int slot = (bank + SM_CELL_BANKS - own_bank(member, 0)) % SM_CELL_BANKS;
        schedule(table, member * SM_QUAD + slot, (entry){segment->weights[i], segment->cells[i]});
    }
}

/* The orders of the four banks. */
static const uint8_t orders[][SM_CELL_BANKS] = {
    {0, 1, 2, 3}, {0, 1, 3, 2}, {0, 2, 1, 3}, {0, 2, 3, 1}, {0, 3, 1, 2}, {0, 3, 2, 1},
    {1, 0, 2, 3}, {1, 0, 3, 2}, {1, 2, 0, 3}, {1, 2, 3, 0}, {1, 3, 0, 2}, {1, 3, 2, 0},
    {2, 0, 1, 3}, {2, 0, 3, 1}, {2, 1, 0, 3}, {2, 1, 3, 0}, {2, 3, 0, 1}, {2, 3, 1, 0},
    {3, 0, 1, 2}, {3, 0, 2, 1}, {3, 1, 0, 2}, {3, 1, 2, 0}, {3, 2, 0, 1}, {3, 2, 1, 0}};

/* Which of a quad's slots from `first` on can serve each bank, and what that is worth: a weight in
 * the bank is best, then padding, and then any weight, which will meet another. */
static void offer(const sm_host_quad *quad, int first, int *slots, int *worths) {
    enum { PADDING = 64, WEIGHT };
    int padding = NONE;
    for (int slot = first; slot < SM_QUAD; slot++)
        if (quad->cells[slot] == NONE)
            padding = slot;
    for (int bank = 0; bank < SM_CELL_BANKS; bank++) {
        slots[bank] = padding == NONE ? first : padding;
        worths[bank] = padding == NONE ? 0 : PADDING;
    }
    for (int slot = first; slot < SM_QUAD; slot++) {
        if (quad->cells[slot] == NONE)
            continue;
        int bank = bank_of(quad->cells[slot]);
        slots[bank] = slot;
        worths[bank] = SM_MAX(worths[bank] + 2, WEIGHT + 2);
    }
}

/* Fills one slot of up to four neighbours' quads from different banks, as far as the later slots
 * allow. What cannot be helped so gathers in the last slot, where one pass serves much of it. */
static void part_slot(sm_host_quad *quads, int count, int slot) {
    int slots[SM_CELL_BANKS][SM_CELL_BANKS] = {{0}}, worths[SM_CELL_BANKS][SM_CELL_BANKS] = {{0}};
    for (int i = 0; i < count; i++)
        offer(&quads[i], slot, slots[i], worths[i]);
    int best = 0, most = -1;
    for (int k = 0; k < SM_COUNT(orders); k++) {
        const uint8_t *banks = orders[k];
        int worth =
            worths[0][banks[0]] + worths[1][banks[1]] + worths[2][banks[2]] + worths[3][banks[3]];
        best = worth > most ? k : best;
        most = SM_MAX(most, worth);
    }
    for (int i = 0; i < count; i++) {
        int bank = orders[best][i];
        entry chosen = exchange(&quads[i], slots[i][bank],
                                (entry){quads[i].weights[slot], quads[i].cells[slot]});
        exchange(&quads[i], slot, chosen.cell == NONE ? (entry){0, bank} : chosen);
    }
}

/* Also gives the padding cells, in banks that are free, as the projection reads them. */
static void part_neighbours(sm_host_quad *quads, int count) {
    bool are_apart = true;
    for (int i = 0; i < count; i++)
        for (int slot = 0; slot < SM_QUAD; slot++)
            are_apart &=
                quads[i].cells[slot] == NONE || bank_of(quads[i].cells[slot]) == own_bank(i, slot);
    for (int slot = 0; slot < SM_QUAD; slot++) {
        if (!are_apart)
            part_slot(quads, count, slot);
        for (int i = 0; i < count; i++)
            if (quads[i].cells[slot] == NONE)
                quads[i].cells[slot] = (int16_t)own_bank(i, slot);
    }
}

const sm_host_quad *sm_deal_quads(sm_context *context, const sm_device_segment *members, int count,
                                  sm_buffer *room) {
    _Static_assert(SM_QUAD == SM_CELL_BANKS, "each slot has a bank");
    int steps = members->steps;
    size_t quad_count = (size_t)count * (size_t)steps,
           user_bytes = sizeof(int16_t[SM_MOST_TILE_PLACES]) * (size_t)steps;
    sm_host_quad *quads =
        sm_reserve(context, room, quad_count + user_bytes / sizeof *quads + 1, sm_host_quad);
    if (!quads)
        return NULL;
    for (size_t i = 0; i < quad_count; i++)
        quads[i] = (sm_host_quad){.cells = {NONE, NONE, NONE, NONE}};
    const timetable table = {quads, memset(quads + quad_count, NONE, user_bytes), count, steps};
    for (int member = 0; member < count; member++)
        schedule_member(&table, member, &members[member]);
    for (sm_host_quad *step = quads; step < quads + quad_count; step += count)
        for (int first = 0; first < count; first += SM_CELL_BANKS)
            part_neighbours(step + first, SM_MIN(count - first, SM_CELL_BANKS));
    return quads;
}
