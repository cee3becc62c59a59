/* Sorts block-sparse rows, cuts them into groups, and finds each group's window. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/bsr/weights.h"

#include <string.h>

/* Rows that stay in the matrix's order, in which their weights follow one another in memory. */
enum { LEAF_ROWS = 32 };
/* Each copy is cut into so many pieces, unless those would be smaller than this. */
enum { MOST_PIECES = 64, LEAST_PIECE_OCTETS = 16 };

/* In octets. */
static int64_t work_of(const sm_bsr_row *row) {
    return row->octets + SM_BSR_ROW_COST;
}

/* Enough for many threads, but not so many that their windows would outweigh them. */
static int64_t count_groups(int64_t rows, int64_t work) {
    int64_t wanted =
        SM_BSR_GROUPS * sm_divide_up(work, (int64_t)SM_BSR_GROUPS * SM_BSR_GROUP_MOST_OCTETS);
    int64_t most = SM_MIN(rows / SM_BSR_GROUP_LEAST_ROWS, work / SM_BSR_GROUP_LEAST_OCTETS);
    return SM_MAX(SM_MIN(wanted, most), 1);
}

/* Appends the groups of the rows from `first` up to `end`. */
static void cut_groups(sm_context *context, sm_bsr_weights *self, int32_t first, int32_t end,
                       sm_buffer *list) {
    int64_t work = 0, done = 0;
    for (int32_t row = first; row < end; row++)
        work += work_of(&self->rows[row]);
    int64_t count = count_groups(end - first, work);
    sm_bsr_group *groups = sm_reserve(context, list, self->group_count + count, sm_bsr_group);
    if (!groups)
        return;
    int32_t row = first;
    for (int64_t i = 1; i <= count; i++) {
        sm_bsr_group group = {.first_row = row};
        int64_t before = done;
        while (done < work * i / count)
            done += work_of(&self->rows[row++]);
        group.rows = row - group.first_row;
        if (done == before)
            continue;
        int64_t fitting = SM_BSR_BUNDLE_OCTETS * (int64_t)group.rows / (done - before);
        group.bundle_rows = (int32_t)SM_MAX(SM_MIN(fitting, SM_MOST_BUNDLE_ROWS), 1);
        groups[self->group_count++] = group;
    }
    self->octets += work - SM_BSR_ROW_COST * (int64_t)(end - first);
}

/* Eight octets of the packed image: which are in the window, and the place of the first of those.
 */
typedef struct {
    uint32_t bits, first_place;
} window_word;

static void mark_octet(window_word *words, uint32_t octet) {
    uint32_t bit = 1U << octet % SM_OCTET;
    words[octet / SM_OCTET].bits |= bit;
}

static int32_t mark_window(const sm_bsr_row *rows, int32_t count, window_word *words,
                           int64_t word_count, const uint8_t *counts) {
    memset(words, 0, (size_t)word_count * sizeof *words);
    for (const sm_bsr_row *row = rows; row < rows + count; row++) {
        const uint32_t *entries = sm_bsr_entries(row);
        for (int32_t i = 0; i < row->octets; i++)
            mark_octet(words, row->is_dense ? sm_entry_place(entries[0]) + (uint32_t)i
                                            : sm_entry_place(entries[i]));
    }
    int32_t places = 0;
    for (int64_t i = 0; i < word_count; i++) {
        words[i].first_place = (uint32_t)places;
        places += counts[words[i].bits];
    }
    return places;
}

/* Overwrites each octet's number in the packed image with its place in the window. */
static void renumber_row(const sm_bsr_row *row, const window_word *words, const uint8_t *counts) {
    uint32_t *entries = sm_bsr_entries(row);
    int32_t count = row->is_dense ? 1 : row->octets;
    for (int32_t i = 0; i < count; i++) {
        uint32_t octet = sm_entry_place(entries[i]);
        window_word word = words[octet / SM_OCTET];
        uint32_t place = word.first_place + counts[word.bits & ((1U << octet % SM_OCTET) - 1)];
        entries[i] = sm_bsr_entry(place, sm_entry_mask(entries[i]));
    }
}

static void find_window(sm_context *context, sm_bsr_weights *self, sm_bsr_group *group,
                        const sm_bsr_row *rows, sm_buffer *scratch) {
    int64_t word_count =
        sm_divide_up((int64_t)self->layout.copies * self->layout.copy_octets, SM_OCTET);
    window_word *words = sm_reserve(context, scratch, word_count, window_word);
    if (!words)
        return;
    group->window_octets =
        mark_window(rows, group->rows, words, word_count, self->set_bits->counts);
    int32_t *next = group->window =
        sm_new(context, &self->pool, group->window_octets + self->pieces + 1, int32_t);
    if (!next)
        return;
    for (int64_t i = 0; i < word_count; i++)
        for (uint32_t bits = words[i].bits; bits; bits &= bits - 1)
            *next++ = (int32_t)(SM_OCTET * i + __builtin_ctz(bits));
    group->piece_places = next;
    for (int32_t piece = 0, place = 0; piece <= self->pieces; piece++) {
        int32_t start = sm_bsr_piece_start(self, piece);
        while (place < group->window_octets && group->window[place] < start)
            place++;
        group->piece_places[piece] = place;
    }
    for (int32_t row = 0; row < group->rows; row++)
        renumber_row(&rows[row], words, self->set_bits->counts);
}

/* One thread's storage. Starts as {0}. */
typedef struct {
    sm_buffer words, rows, weights;
} workspace;

/* Reads those of a group's rows that are waiting into `memory`. Rows that follow one another in the
 * file are read together. */
static bool fetch_waiting(sm_context *context, const sm_read_bsr_rows *read,
                          const sm_bsr_group *group, sm_bsr_row *rows, float *memory) {
    const int32_t *numbers = read->by_copy.members + group->first_row;
    sm_piece run = {.is_spilled = true};
    size_t floats = 0;
    for (int32_t i = 0; i < group->rows; i++) {
        if (rows[i].weights)
            continue;
        size_t offset = read->offsets[numbers[i]];
        if (offset != run.offset + floats * sizeof(float)) {
            if (!sm_fetch_piece(context, &read->waiting, run, 0, floats * sizeof(float), memory))
                return false;
            memory += floats;
            floats = 0;
            run.offset = offset;
        }
        rows[i].weights = memory + floats;
        floats += sm_bsr_row_floats(&rows[i]);
    }
    return sm_fetch_piece(context, &read->waiting, run, 0, floats * sizeof(float), memory);
}

/* False if its rows that stream fit nowhere. */
static bool finish_group(sm_context *context, const sm_read_bsr_rows *read, sm_bsr_weights *self,
                         sm_bsr_group *group, workspace *with) {
    const sm_bsr_row *own = self->rows + group->first_row;
    size_t floats = 0;
    bool streams = false;
    for (int32_t i = 0; i < group->rows; i++) {
        if (own[i].weights)
            continue;
        streams = true;
        floats += sm_bsr_row_floats(&own[i]);
    }
    if (!streams) {
        find_window(context, self, group, own, &with->words);
        return true;
    }
    sm_bsr_row *rows = sm_reserve(context, &with->rows, group->rows, sm_bsr_row);
    float *memory = sm_reserve(context, &with->weights, floats, float);
    if (!rows || !memory)
        return false;
    memcpy(rows, own, (size_t)group->rows * sizeof *rows);
    if (!fetch_waiting(context, read, group, rows, memory))
        return false;
    find_window(context, self, group, rows, &with->words);
    group->spilled = sm_spill_piece(&self->cache, memory, floats * sizeof(float));
    return sm_is_kept(group->spilled);
}

static void lay_windows_out(sm_bsr_weights *self, const sm_bsr_subset *subset) {
    int64_t octets = 0;
    for (int32_t i = 0; i < subset->groups; i++) {
        sm_bsr_group *group = &self->groups[subset->first_group + i];
        group->window_start = octets;
        octets += group->window_octets;
        if (!sm_is_stretch(group))
            self->most_copied_octets = SM_MAX(self->most_copied_octets, group->window_octets);
    }
    self->window_octets += octets;
}

static bool cut_subsets(sm_context *context, const sm_lists *by_copy, int subsets,
                        sm_bsr_weights *self) {
    sm_buffer list = {0};
    int copies = self->layout.copies;
    for (int index = 0; index < subsets; index++) {
        const int64_t *starts = by_copy->starts + (int64_t)index * copies;
        sm_bsr_subset *subset = &self->subsets[index];
        subset->first_group = self->group_count;
        cut_groups(context, self, (int32_t)starts[0], (int32_t)starts[copies], &list);
        subset->groups = self->group_count - subset->first_group;
        for (int copy = 0; copy < copies; copy++)
            subset->copies |= (unsigned)(starts[copy + 1] > starts[copy]) << copy;
    }
    self->groups = sm_new(context, &self->pool, self->group_count, sm_bsr_group);
    if (self->groups && list.bytes)
        memcpy(self->groups, list.bytes, (size_t)self->group_count * sizeof(sm_bsr_group));
    sm_buffer_free(&list);
    return self->groups;
}

bool sm_group_bsr_rows(sm_context *context, const sm_read_bsr_rows *read, int subsets,
                       sm_bsr_weights *weights) {
    const sm_lists *by_copy = &read->by_copy;
    int64_t pieces = sm_divide_up(weights->layout.copy_octets, LEAST_PIECE_OCTETS);
    weights->pieces = weights->layout.copies * (int)SM_MIN(pieces, MOST_PIECES);
    weights->rows = sm_new(context, &weights->pool, weights->row_count, sm_bsr_row);
    weights->subsets = sm_new(context, &weights->pool, subsets, sm_bsr_subset);
    if (!weights->rows || !weights->subsets ||
        !sm_kd_order(context, read->points, by_copy->starts, subsets * weights->layout.copies,
                     LEAF_ROWS, by_copy->members))
        return false;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int32_t row = 0; row < weights->row_count; row++)
        weights->rows[row] = read->rows[by_copy->members[row]];
    if (!cut_subsets(context, by_copy, subsets, weights))
        return false;
    atomic_bool has_failed = false;
#pragma omp parallel num_threads(sm_threads(context))
    {
        workspace with = {0};
#pragma omp for schedule(dynamic)
        for (int32_t group = 0; group < weights->group_count; group++)
            if (!has_failed &&
                !finish_group(context, read, weights, &weights->groups[group], &with))
                has_failed = true;
        sm_buffer_free(&with.words);
        sm_buffer_free(&with.rows);
        sm_buffer_free(&with.weights);
    }
    if (has_failed || !sm_ok(context))
        return false;
    for (int index = 0; index < subsets; index++)
        lay_windows_out(weights, &weights->subsets[index]);
    return true;
}
