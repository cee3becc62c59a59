#include "sysmat/matrix/fold.h"

#include "sysmat/base/random.h"
#include "sysmat/base/tuning.h"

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

bool sm_fold_orbits(sm_context *context, sm_pool *pool, sm_orbits *orbits, sm_fold *fold) {
    sm_pool scratch = {0};
    sm_buffer members = {0};
    sm_require_memory(context, 10.0 * (double)orbits->count, "the table of rows");
    sample *samples = sm_new(context, &scratch, SAMPLES, sample);
    uint8_t *taken = sm_new(context, &scratch, orbits->count, uint8_t);
    *fold = taken ? choose_group(orbits, samples) : group_of(1, 1);
    size_t used = 0;
    for (int64_t item = 0; taken && item < orbits->count; item++) {
        if (taken[item])
            continue;
        int32_t *lanes = sm_reserve(context, &members, used + (size_t)fold->lanes, int32_t);
        if (!lanes)
            break;
        for (int lane = 0; lane < fold->lanes; lane++) {
            int element = fold->elements[lane % fold->order];
            int64_t image =
                lane ? orbits->image_of(orbits, item, element, lane / fold->order, taken) : item;
            bool is_new = image >= 0 && !taken[image];
            if (is_new)
                taken[image] = 1;
            lanes[used++] = is_new ? (int32_t)image : -1;
        }
        fold->rows++;
    }
    fold->targets = sm_new(context, pool, used, int32_t);
    if (fold->targets && members.bytes)
        memcpy(fold->targets, members.bytes, used * sizeof(int32_t));
    sm_buffer_free(&members);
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

bool sm_fold_check_targets(sm_context *context, const sm_fold *fold, const sm_shape *shape) {
    sm_pool scratch = {0};
    int64_t rows = sm_rows(shape), covered = 0;
    int64_t view_stride = (int64_t)shape->views * shape->bins;
    uint8_t *seen = sm_new(context, &scratch, rows / 8 + 1, uint8_t);
    bool is_sound = seen != NULL;
    for (int32_t row = 0; is_sound && row < fold->rows; row++) {
        int shifts = sm_fold_shifts(fold, row);
        is_sound = shifts >= 1 && shifts <= SM_MOST_SHIFTS &&
                   sm_fold_target(fold, row, 0, 0) >= 0 &&
                   (shifts == 1 || fold->steps[row] % view_stride == 0);
        for (int lane = 0; is_sound && lane < fold->lanes; lane++) {
            if (sm_fold_target(fold, row, lane, 0) == -1)
                continue;
            for (int shift = 0; is_sound && shift < shifts; shift++, covered++) {
                int64_t target = sm_fold_target(fold, row, lane, shift);
                is_sound = target >= 0 && target < rows && !(seen[target / 8] >> target % 8 & 1);
                if (is_sound)
                    seen[target / 8] |= (uint8_t)(1 << target % 8);
            }
        }
    }
    sm_pool_free(&scratch);
    if (!is_sound || covered != rows)
        return sm_bad_input(context, "its stored rows do not give each matrix row once");
    return true;
}
