#include "sysmat/matrix/fold.h"

#include "sysmat/base/random.h"
#include "sysmat/base/tuning.h"

#include <stdatomic.h>
#include <string.h>

int32_t sm_fold_column(const sm_fold *fold, const sm_shape *shape, int32_t column, int lane,
                       int shift) {
    int32_t area = (int32_t)sm_plane(shape);
    int plane =
        sm_fold_plane(fold, shape, lane / fold->order, column / area + shift * fold->shift_planes);
    if (plane < 0)
        return -1;
    return plane * area + sm_move_pixel(shape, fold->elements[lane % fold->order], column % area);
}

/* `members` has a bit for each symmetry. */
static bool is_group(int members) {
    for (int a = 0; a < SM_SYMMETRIES; a++)
        for (int b = 0; b < SM_SYMMETRIES; b++)
            if (members >> a & members >> b & 1 && !(members >> sm_compose(a, b) & 1))
                return false;
    return members & 1;
}

static sm_fold group_of(int members, int mirrors) {
    sm_fold fold = {.mirrors = mirrors};
    for (int element = 0; element < SM_SYMMETRIES; element++)
        if (members >> element & 1)
            fold.elements[fold.order++] = element;
    fold.lanes = fold.order * mirrors;
    return fold;
}

enum { SAMPLES = 512 };

typedef struct {
    double cost;
    int64_t images[2][SM_SYMMETRIES];
} sample;

/* What the samples would cost to store under a group, with a penalty for its lanes. */
static double cost_under(const sm_fold *group, const sample *samples, int count) {
    double cost = 0;
    for (int i = 0; i < count; i++) {
        int64_t seen[SM_MOST_FOLD_LANES];
        int distinct = 0;
        for (int lane = 0; lane < group->lanes; lane++) {
            int64_t item =
                samples[i].images[lane / group->order][group->elements[lane % group->order]];
            int at = 0;
            while (at < distinct && seen[at] != item)
                at++;
            if (item >= 0 && at == distinct)
                seen[distinct++] = item;
        }
        cost += samples[i].cost / SM_MAX(distinct, 1);
    }
    return cost * pow(SM_LANE_PENALTY, log2(group->lanes));
}

static sm_fold choose_group(sm_orbits *orbits, sample *samples) {
    sm_fold best = group_of(1, 1);
    int count = orbits->may_fold ? (int)SM_MIN(orbits->count, SAMPLES) : 0;
    int elements = orbits->may_swap ? SM_SYMMETRIES : SM_SWAP, mirrors = orbits->may_mirror ? 2 : 1;
    for (int i = 0; i < count; i++) {
        int64_t item =
            count < SAMPLES ? i : (int64_t)(sm_scramble((uint64_t)i) % (uint64_t)orbits->count);
        samples[i].cost = orbits->cost_of ? orbits->cost_of(orbits, item) : 1;
        for (int mirror = 0; mirror < mirrors; mirror++)
            for (int element = 0; element < elements; element++)
                samples[i].images[mirror][element] =
                    element || mirror ? orbits->image_of(orbits, item, element, mirror, NULL)
                                      : item;
    }
    for (int members = 1; members < 1 << elements; members++) {
        for (int with = 1; with <= mirrors && is_group(members); with++) {
            sm_fold group = group_of(members, with);
            if (cost_under(&group, samples, count) < cost_under(&best, samples, count))
                best = group;
        }
    }
    return best;
}

/* The stored rows that begin in one section of the items. */
typedef struct {
    sm_buffer targets;
    size_t count, first; /* of its targets, and where they go among all */
} section_rows;

/* Each item that no earlier row has taken begins a row. */
static void fold_section(sm_context *context, sm_orbits *orbits, const sm_fold *fold, int64_t first,
                         int64_t end, uint8_t *taken, section_rows *out) {
    section_rows rows = {0};
    for (int64_t item = first; item < end; item++) {
        if (taken[item])
            continue;
        int32_t *lanes =
            sm_reserve(context, &rows.targets, rows.count + (size_t)fold->lanes, int32_t);
        if (!lanes)
            break;
        for (int lane = 0; lane < fold->lanes; lane++) {
            int mirror = lane >= fold->order, element = fold->elements[lane - mirror * fold->order];
            int64_t image = lane ? orbits->image_of(orbits, item, element, mirror, taken) : item;
            bool is_new = image >= 0 && !taken[image];
            if (is_new)
                taken[image] = 1;
            lanes[rows.count++] = is_new ? (int32_t)image : -1;
        }
    }
    *out = rows;
}

/* Frees the sections' own targets. */
static void join_sections(sm_context *context, sm_pool *pool, section_rows *rows, int sections,
                          sm_fold *fold) {
    size_t used = 0;
    for (int section = 0; section < sections; section++) {
        rows[section].first = used;
        used += rows[section].count;
    }
    fold->rows = (int32_t)(used / (size_t)fold->lanes);
    fold->targets = sm_new(context, pool, used, int32_t);
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int section = 0; section < sections; section++) {
        section_rows *own = &rows[section];
        if (fold->targets && own->targets.bytes)
            memcpy(fold->targets + own->first, own->targets.bytes, own->count * sizeof(int32_t));
        sm_buffer_free(&own->targets);
    }
}

bool sm_fold_orbits(sm_context *context, sm_pool *pool, sm_orbits *orbits, sm_fold *fold) {
    sm_pool scratch = {0};
    const sm_section *links = orbits->sections;
    const int sections = links ? orbits->section_count : 1;
    const int64_t length = orbits->count / sections;
    sm_require_memory(context, 10.0 * (double)orbits->count, "the table of rows");
    sample *samples = sm_new(context, &scratch, SAMPLES, sample);
    uint8_t *taken = sm_new(context, &scratch, orbits->count, uint8_t);
    section_rows *rows = sm_new(context, &scratch, sections, section_rows);
    *fold = group_of(1, 1);
    if (samples && taken && rows) {
        *fold = choose_group(orbits, samples);
#pragma omp parallel for schedule(dynamic) num_threads(links ? sm_threads(context) : 1)
        for (int first = 0; first < sections; first++) {
            if (links && links[first].first != first)
                continue;
            for (int at = first; at >= 0; at = links ? links[at].next : -1)
                fold_section(context, orbits, fold, at * length, (at + 1) * length, taken,
                             &rows[at]);
        }
        join_sections(context, pool, rows, sections, fold);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

bool sm_fold_check_group(sm_context *context, const sm_fold *fold, const sm_shape *shape) {
    int members = 0;
    for (int i = 0; i < fold->order; i++)
        members |= 1 << fold->elements[i];
    bool swaps = members >> SM_SWAP != 0, shifts = fold->shift_planes != 0;
    int64_t planes = shape->image[2] + 2 * (int64_t)fold->padding;
    if (!is_group(members) || (swaps && shape->image[0] != shape->image[1]) || fold->mirrors < 1 ||
        fold->mirrors > 2 || fold->padding < 0 || fold->shift_planes < 0 ||
        (shifts ? !shape->is_pet || planes > SM_MOST_PLANES || fold->shift_planes > planes
                : fold->padding != 0) ||
        planes * sm_plane(shape) > INT32_MAX || fold->rows < 1 || fold->rows > sm_rows(shape))
        return sm_bad_input(context, "its symmetries do not fit its shape");
    return true;
}

/* Sets `bits` in one word. False if one of them was set already. */
static bool mark(_Atomic uint64_t *word, uint64_t bits) {
    return !(atomic_fetch_or_explicit(word, bits, memory_order_relaxed) & bits);
}

/* Marks the matrix rows of one lane in all of its shifts. A shift moves a row to the same bin of
 * another sinogram, so where there are shifts `seen` is [view][bin][sinogram], and the marks share
 * a word or two. False if a row is out of range, or was marked already. */
static bool mark_lane(const sm_fold *fold, const sm_shape *shape, int32_t row, int lane,
                      _Atomic uint64_t *seen) {
    const int shifts = sm_fold_shifts(fold, row);
    int64_t first = sm_fold_target(fold, row, lane, 0), step = 0;
    int64_t last = sm_fold_target(fold, row, lane, shifts - 1);
    if (SM_MIN(first, last) < 0 || SM_MAX(first, last) >= sm_rows(shape))
        return false;
    if (fold->shifts) {
        const int64_t sinogram = (int64_t)shape->views * shape->bins;
        step = shifts > 1 ? (sm_fold_target(fold, row, lane, 1) - first) / sinogram : 0;
        if (shifts > 1 && step == 0)
            return false;
        first = first % sinogram * shape->rows + first / sinogram;
    }
    uint64_t bits = 0, word = (uint64_t)first / 64;
    for (int shift = 0; shift < shifts; shift++) {
        uint64_t at = (uint64_t)(first + shift * step);
        if (at / 64 != word) {
            if (!mark(&seen[word], bits))
                return false;
            word = at / 64;
            bits = 0;
        }
        bits |= (uint64_t)1 << at % 64;
    }
    return mark(&seen[word], bits);
}

/* Returns how many matrix rows a stored row gives, or -1 if it is not sound. */
static int64_t mark_row(const sm_fold *fold, const sm_shape *shape, int32_t row,
                        _Atomic uint64_t *seen) {
    const int shifts = sm_fold_shifts(fold, row);
    if (shifts < 1 || shifts > SM_MOST_SHIFTS || sm_fold_target(fold, row, 0, 0) < 0 ||
        (shifts > 1 && fold->steps[row] % ((int64_t)shape->views * shape->bins) != 0))
        return -1;
    int64_t count = 0;
    for (int lane = 0; lane < fold->lanes; lane++) {
        if (sm_fold_target(fold, row, lane, 0) == -1)
            continue;
        if (!mark_lane(fold, shape, row, lane, seen))
            return -1;
        count += shifts;
    }
    return count;
}

bool sm_fold_check_targets(sm_context *context, const sm_fold *fold, const sm_shape *shape) {
    sm_pool scratch = {0};
    _Atomic uint64_t *seen = sm_allocate(context, &scratch, (size_t)sm_rows(shape) / 64 + 1, 8);
    if (!seen)
        return false;
    int64_t covered = 0, faults = 0;
#pragma omp parallel for reduction(+ : covered, faults) num_threads(sm_threads(context))
    for (int32_t row = 0; row < fold->rows; row++) {
        int64_t count = mark_row(fold, shape, row, seen);
        covered += count;
        faults += count < 0;
    }
    sm_pool_free(&scratch);
    if (faults > 0 || covered != sm_rows(shape))
        return sm_bad_input(context, "its stored rows do not give each matrix row once");
    return true;
}
