#include "sysmat/cpu/dense_2d/fill.h"

#include "sysmat/cpu/dense_2d/shadow.h"
#include "sysmat/model/models.h"

#include <omp.h>
#include <string.h>

/* Gives each patch its bins, and no weights. */
static void lay_patches(const sm_patch_plan *plan, const sm_canonical_view *canonical_view,
                        const sm_tile_shadow *shadow, sm_patch_form form, int view, void *block) {
    double before = 0.5 - shadow->half[form.is_across] - canonical_view->first_bin;
    for (int strip = 0; strip < SM_STRIPS; strip++) {
        sm_patches *out = sm_patches_at(block, form, strip, view);
        memset(out, 0, sm_patches_bytes(form.bins));
        for (int i = 0; i < SM_EDGE; i++) {
            double middle = 2 * strip + 1 - SM_STRIPS, place = sm_cell_centre(i, SM_EDGE);
            double bin = sm_canonical_view_bin(plan->scan, canonical_view,
                                               shadow->x + (form.is_across ? middle : place),
                                               shadow->y + (form.is_across ? place : middle));
            out->slots[i] =
                (int32_t)canonical_view->slot + (int32_t)(bin + before) * sm_slot_pitch(plan);
        }
    }
}

void sm_trace_patches(const sm_patch_plan *plan, const sm_canonical_view *canonical_view, int tile,
                      sm_patch_form form, int view, void *block) {
    enum { KEPT = 128 };
    sm_tile_shadow shadow = sm_shadow_of(plan, canonical_view, tile);
    sm_scan own = sm_canonical_view_scan(plan->scan, canonical_view);
    sm_planar_ray rays[KEPT];
    int kept[KEPT] = {0}; /* which bin's ray, counted from 1 */
    lay_patches(plan, canonical_view, &shadow, form, view, block);
    for (int place = 0; place < SM_EDGE * SM_EDGE; place++) {
        int cell[] = {place % SM_EDGE, place / SM_EDGE}, side = cell[!form.is_across],
            i = cell[form.is_across];
        double at[] = {shadow.x + sm_cell_centre(cell[0], SM_EDGE),
                       shadow.y + sm_cell_centre(cell[1], SM_EDGE)};
        sm_patches *out = sm_patches_at(block, form, side / 2, view);
        int first = (out->slots[i] - (int32_t)canonical_view->slot) / sm_slot_pitch(plan);
        for (int k = *sm_members_at(plan, tile, place) < 0 ? form.bins : 0; k < form.bins; k++) {
            int bin = canonical_view->first_bin + first + k;
            if (bin < canonical_view->least_bin || bin > canonical_view->most_bin)
                continue;
            sm_planar_ray *ray = &rays[(first + k) % KEPT];
            if (kept[(first + k) % KEPT] != first + k + 1)
                *ray = sm_scan_ray(&own, 0, bin);
            kept[(first + k) % KEPT] = first + k + 1;
            double weight =
                sm_planar_weight(ray, own.setup.counts.model, sm_scan_diverges(&own),
                                 ray->is_diagonal != 0, at[ray->axis != 0], at[ray->axis == 0]);
            out->weights[k][i][side % 2] = weight > own.setup.lengths.faintest ? (float)weight : 0;
        }
    }
}

/* A pixel's place, and a bit for each member of that place which it is. */
typedef struct {
    int32_t tile;
    uint8_t column, row, members;
} spot;

struct sm_patch_filler {
    sm_pool pool;
    const sm_patch_plan *plan;
    const sm_matrix *matrix;
    const size_t *offsets;
    spot *spots[SM_SYMMETRIES]; /* [lane of the fold][stored column] */
    int *position;              /* of each view in the plan's list; -1 for another rank's */
    int element_at[SM_SYMMETRIES];
    sm_reader *readers;
    int threads, first, end;
    char *memory;
    int done; /* groups */
};

sm_patch_filler *sm_new_patch_filler(sm_context *context, const sm_patch_plan *plan,
                                     const sm_matrix *matrix, const size_t *offsets) {
    sm_patch_filler *self = sm_new_owner(context, sm_patch_filler);
    if (!self)
        return NULL;
    *self = (sm_patch_filler){self->pool, plan, matrix, offsets, .threads = sm_threads(context)};
    const sm_shape *shape = &matrix->shape;
    self->readers = sm_new(context, &self->pool, self->threads, sm_reader);
    self->position = sm_new(context, &self->pool, shape->views, int);
    for (int lane = 0; lane < matrix->fold.order; lane++)
        self->spots[lane] = sm_new(context, &self->pool, sm_plane(shape), spot);
    if (!sm_ok(context))
        return self;
    memset(self->position, -1, (size_t)shape->views * sizeof(int));
    for (int i = 0; i < plan->view_count; i++)
        self->position[plan->views[i]] = i;
    memset(self->element_at, -1, sizeof self->element_at);
    for (int i = 0; i < plan->order; i++)
        self->element_at[plan->elements[i]] = i;
    for (int64_t at = 0; at < (int64_t)plan->tiles * SM_EDGE * SM_EDGE; at++) {
        int32_t pixel = plan->members[at * plan->order];
        for (int i = 0; pixel >= 0 && i < plan->order; i++) {
            spot *to = &self->spots[0][sm_move_pixel(shape, plan->elements[i], pixel)];
            *to = (spot){(int32_t)(at / SM_EDGE / SM_EDGE), (uint8_t)(at % SM_EDGE),
                         (uint8_t)(at / SM_EDGE % SM_EDGE), (uint8_t)(to->members | 1 << i)};
        }
    }
#pragma omp parallel for num_threads(self->threads)
    for (int lane = 1; lane < matrix->fold.order; lane++)
        for (int32_t pixel = 0; pixel < sm_plane(shape); pixel++)
            self->spots[lane][pixel] =
                self->spots[0][sm_move_pixel(shape, matrix->fold.elements[lane], pixel)];
    return self;
}

/* Where a matrix row's weights go for one member of the orbits. */
typedef struct {
    int group, view; /* `group` is -1 if it is not being built */
    int32_t slot;
} goal;

/* Finds the goals of each lane of a stored row. Returns a bit for each lane that has goals, and
 * does not merely repeat those of an earlier one. */
static int find_goals(const sm_patch_filler *self, int32_t row, goal (*goals)[SM_SYMMETRIES]) {
    const sm_patch_plan *plan = self->plan;
    const sm_fold *fold = &self->matrix->fold;
    int lanes = 0, bins = self->matrix->shape.bins;
    for (int lane = 0; lane < fold->order; lane++) {
        int64_t target = sm_fold_target(fold, row, lane, 0);
        int position = target < 0 ? -1 : self->position[target / bins];
        bool is_new = false;
        for (int i = 0; position >= 0 && i < plan->order; i++) {
            const sm_canonical_view_use *use = &plan->uses[position * plan->order + i];
            const sm_canonical_view *canonical_view = &plan->canonical_views[use->canonical_view];
            int64_t bin = use->offset + use->sign * (target % bins);
            bool is_built = canonical_view->group >= self->first &&
                            canonical_view->group < self->end && bin >= canonical_view->first_bin &&
                            bin - canonical_view->first_bin < canonical_view->bins;
            goals[lane][i] =
                is_built ? (goal){canonical_view->group,
                                  use->canonical_view - plan->group_starts[canonical_view->group],
                                  sm_slot_of(plan, canonical_view, bin)}
                         : (goal){-1};
            is_new |= is_built;
        }
        for (int earlier = 0; is_new && earlier < lane; earlier++) {
            int step = sm_compose(fold->elements[lane], sm_inverse(fold->elements[earlier]));
            bool repeats = lanes >> earlier & 1 && self->element_at[step] >= 0;
            for (int i = 0; repeats && i < plan->order; i++)
                repeats =
                    memcmp(&goals[earlier][i],
                           &goals[lane][self->element_at[sm_compose(step, plan->elements[i])]],
                           sizeof(goal)) == 0;
            is_new = !repeats;
        }
        lanes |= is_new << lane;
    }
    return lanes;
}

/* Returns false for a weight that the geometry has no place for. Two rows that meet in one place
 * are images of each other; the greater is kept, so that their order does not matter. */
static bool put_row(const sm_patch_filler *self, const sm_sparse *rows, int32_t row,
                    const spot *spots, const goal *goals) {
    const sm_patch_plan *plan = self->plan;
    char *start = self->memory - self->offsets[(size_t)self->first * (size_t)plan->tiles];
    uint64_t over_pitch = ((uint64_t)1 << 32) / (uint64_t)sm_slot_pitch(plan) + 1;
    for (int32_t entry = rows->starts[row]; entry < rows->starts[row + 1]; entry++) {
        spot at = spots[rows->indices[entry]];
        for (unsigned members = at.members; members; members &= members - 1) {
            const goal *to = &goals[__builtin_ctz(members)];
            if (to->group < 0)
                continue;
            size_t block = (size_t)to->group * (size_t)plan->tiles + (size_t)at.tile;
            sm_patch_form form = plan->forms[block];
            int side = form.is_across ? at.column : at.row, i = form.is_across ? at.row : at.column;
            sm_patches *out = sm_patches_at(start + self->offsets[block], form, side / 2, to->view);
            uint64_t k = form.bins ? (uint32_t)(to->slot - out->slots[i]) * over_pitch >> 32 : 0;
            if (k >= form.bins)
                return false;
            float *place = &out->weights[k][i][side % 2], seen = 0, weight = rows->weights[entry];
            if (!plan->has_twins)
                *place = weight;
            while (plan->has_twins &&
                   !__atomic_compare_exchange(place, &seen, &weight, false, __ATOMIC_RELAXED,
                                              __ATOMIC_RELAXED) &&
                   seen < weight)
                continue;
        }
    }
    return true;
}

static void put_block(sm_context *context, const sm_patch_filler *self, int64_t index) {
    const sm_block *block = &self->matrix->blocks[index];
    sm_reader *reader = &self->readers[omp_get_thread_num()];
    bool is_read = false;
    for (int32_t row = 0; row < block->rows; row++) {
        goal goals[SM_SYMMETRIES][SM_SYMMETRIES];
        int lanes = find_goals(self, block->first_row + row, goals);
        if (lanes && !is_read && !(is_read = sm_read_rows(context, self->matrix, index, reader)))
            return;
        for (int lane = 0; lanes >> lane; lane++)
            if (lanes >> lane & 1 &&
                !put_row(self, &reader->rows, row, self->spots[lane], goals[lane]))
                sm_bad_input(context, "%s: the file is damaged: it has a weight far from its ray",
                             self->matrix->name);
    }
}

bool sm_fill_patches(sm_context *context, sm_patch_filler *self, int first, int end, char *memory) {
    const sm_patch_plan *plan = self->plan;
    self->first = first;
    self->end = end;
    self->memory = memory;
    size_t start = (size_t)first * (size_t)plan->tiles;
    int64_t blocks = self->matrix->block_count;
#pragma omp parallel num_threads(self->threads)
    {
#pragma omp for schedule(dynamic, 64)
        for (size_t i = start; i < (size_t)end * (size_t)plan->tiles; i++) {
            const sm_canonical_view *canonical_views =
                plan->canonical_views + plan->group_starts[i / (size_t)plan->tiles];
            for (int view = 0; plan->forms[i].bins && view < plan->forms[i].views; view++) {
                sm_tile_shadow shadow =
                    sm_shadow_of(plan, &canonical_views[view], (int)(i % (size_t)plan->tiles));
                lay_patches(plan, &canonical_views[view], &shadow, plan->forms[i], view,
                            memory + (self->offsets[i] - self->offsets[start]));
            }
        }
#pragma omp for schedule(dynamic) nowait
        for (int64_t block = 0; block < blocks; block++)
            if (end > first &&
                sm_progress(context, "loading",
                            (self->done + (end - first) * (double)block / (double)blocks) /
                                plan->group_count))
                put_block(context, self, block);
        sm_reader_free(&self->readers[omp_get_thread_num()]);
    }
    self->done += end - first;
    return sm_ok(context);
}

void sm_free_patch_filler(sm_patch_filler *self) {
    if (self)
        sm_pool_free(&self->pool);
}
