#include "sysmat/cpu/bsr/kd_order.h"

#include "sysmat/base/random.h"

#include <math.h>
#include <string.h>

enum { SAMPLED_POINTS = 64, POWER_STEPS = 2, SUBTREES = 256, MOST_SORTED = 64 };

/* A key is a point's number, below its position along the axis at hand. No two are equal. */
typedef struct {
    uint64_t *keys;
    int64_t count;
} node;

static float dot(const sm_point *a, const sm_point *b) {
    float sum = 0;
    for (int axis = 0; axis < SM_POINT_AXES; axis++)
        sum += a->at[axis] * b->at[axis];
    return sum;
}

/* Near the principal axis of a sample: the power method, from the point that lies furthest out. */
static sm_point longest_axis(const sm_point *points, node self) {
    int count = (int)SM_MIN(self.count, SAMPLED_POINTS);
    sm_point sample[SAMPLED_POINTS], mean = {0}, longest = {0};
    for (int i = 0; i < count; i++) {
        sample[i] = points[(uint32_t)self.keys[self.count * i / count]];
        for (int axis = 0; axis < SM_POINT_AXES; axis++)
            mean.at[axis] += sample[i].at[axis] / (float)count;
    }
    float furthest = 0;
    for (int i = 0; i < count; i++) {
        for (int axis = 0; axis < SM_POINT_AXES; axis++)
            sample[i].at[axis] -= mean.at[axis];
        float square = dot(&sample[i], &sample[i]);
        if (square > furthest) {
            furthest = square;
            longest = sample[i];
        }
    }
    for (int step = 0; step < POWER_STEPS && furthest > 0; step++) {
        sm_point next = {0};
        for (int i = 0; i < count; i++) {
            float share = dot(&sample[i], &longest) / furthest;
            for (int axis = 0; axis < SM_POINT_AXES; axis++)
                next.at[axis] += share * sample[i].at[axis];
        }
        longest = next;
    }
    return longest;
}

/* Whole numbers in the order of the floats. */
static uint32_t ordered_bits(float value) {
    uint32_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    return bits >> 31 ? ~bits : bits | 1U << 31;
}

static void swap(uint64_t *keys, int64_t a, int64_t b) {
    uint64_t kept = keys[a];
    keys[a] = keys[b];
    keys[b] = kept;
}

/* Quickselect: brings the `wanted` least keys to the front. */
static void select_least(node self, int64_t wanted) {
    int64_t first = 0, last = self.count - 1;
    while (first < last) {
        uint64_t pick = sm_scramble(self.keys[first]) % (uint64_t)(last - first + 1);
        swap(self.keys, first + (int64_t)pick, last);
        uint64_t pivot = self.keys[last];
        int64_t below = first;
        for (int64_t i = first; i < last; i++) {
            bool is_less = self.keys[i] < pivot;
            swap(self.keys, below, i);
            below += is_less;
        }
        swap(self.keys, below, last);
        if (below == wanted)
            return;
        if (below < wanted)
            first = below + 1;
        else
            last = below - 1;
    }
}

/* A leaf's second half is empty. */
static void halve(const sm_point *points, int leaf, node self, node *halves) {
    int64_t lower = SM_MIN(sm_divide_up(self.count, 2 * (int64_t)leaf) * leaf, self.count);
    halves[0] = (node){self.keys, lower};
    halves[1] = (node){self.keys + lower, self.count - lower};
    if (lower == self.count)
        return;
    sm_point axis = longest_axis(points, self);
    for (int64_t i = 0; i < self.count; i++) {
        uint32_t number = (uint32_t)self.keys[i];
        self.keys[i] = (uint64_t)ordered_bits(dot(&points[number], &axis)) << 32 | number;
    }
    select_least(self, lower);
}

static void sort_leaf(node self) {
    for (int64_t i = 1; i < self.count; i++)
        for (int64_t at = i; at > 0 && (uint32_t)self.keys[at] < (uint32_t)self.keys[at - 1]; at--)
            swap(self.keys, at, at - 1);
}

static void order_subtree(const sm_point *points, int leaf, node root) {
    node waiting[64] = {root};
    for (int count = 1; count > 0;) {
        node next = waiting[--count];
        if (next.count <= leaf) {
            if (leaf <= MOST_SORTED)
                sort_leaf(next);
            continue;
        }
        halve(points, leaf, next, waiting + count);
        count += 2;
    }
}

bool sm_kd_order(sm_context *context, const sm_point *points, const int64_t *starts, int lists,
                 int leaf, int32_t *members) {
    sm_pool scratch = {0};
    int64_t total = starts[lists], room = SM_MAX(lists, 2 * SUBTREES);
    uint64_t *keys = sm_new(context, &scratch, total, uint64_t);
    node *level = sm_new(context, &scratch, room, node);
    node *next_level = sm_new(context, &scratch, room, node);
    if (!keys || !level || !next_level) {
        sm_pool_free(&scratch);
        return false;
    }
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < total; i++)
        keys[i] = (uint32_t)members[i];
    for (int list = 0; list < lists; list++)
        level[list] = (node){keys + starts[list], starts[list + 1] - starts[list]};
    int64_t nodes = lists;
    for (; nodes < SUBTREES; nodes *= 2) {
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
        for (int64_t i = 0; i < nodes; i++)
            halve(points, leaf, level[i], next_level + 2 * i);
        memcpy(level, next_level, 2 * (size_t)nodes * sizeof(node));
    }
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int64_t i = 0; i < nodes; i++) {
        order_subtree(points, leaf, level[i]);
        for (int64_t at = 0; at < level[i].count; at++)
            members[level[i].keys - keys + at] = (int32_t)(uint32_t)level[i].keys[at];
    }
    sm_pool_free(&scratch);
    return true;
}
