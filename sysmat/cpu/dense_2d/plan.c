#include "sysmat/cpu/dense_2d/plan.h"

#include "sysmat/base/tuning.h"
#include "sysmat/cpu/dense_2d/shadow.h"
#include "sysmat/cpu/kernels.h"

#include <limits.h>
#include <string.h>

/* The widest angle within a tile of a curved detector that the float code's series hold for. */
#define SERIES_ANGLE 0.25

typedef struct {
    sm_context *context;
    sm_pool *pool, scratch;
    const sm_task *task;
    sm_patch_plan *plan;
    const sm_view_image *images;
    sm_lists views;
    int widest;       /* floats in a vector */
    int *marks, mark; /* for each canonical view's number, `mark` once it has been met */
} planner;

/* The view through which `view` meets an orbit's member; its own number, if the scan has none. */
static sm_view_image canonical_view_of(const planner *self, int view, int element) {
    int number = view * SM_SYMMETRIES + sm_inverse(element);
    sm_view_image image = element ? self->images[number] : (sm_view_image){view, {0, 0}, {1, 1}};
    if (image.view < 0)
        return (sm_view_image){number, {0, 0}, {1, 1}};
    image.view *= SM_SYMMETRIES;
    return image;
}

static void take_group(const planner *self, int members) {
    sm_patch_plan *plan = self->plan;
    plan->order = 0;
    for (int element = 0; element < SM_SYMMETRIES; element++)
        if (members >> element & 1)
            plan->elements[plan->order++] = element;
    plan->lane_groups =
        (int)sm_divide_up(plan->slices, SM_PATCH_VECTORS * SM_MAX(self->widest, 8) / plan->order);
    plan->lane_group_slices = (int)sm_divide_up(plan->slices, plan->lane_groups);
    plan->pitch = sm_pitch_for(plan->lane_group_slices * plan->order);
    plan->copies = plan->pitch > 1 && 2 * plan->pitch <= self->widest ? 2 : 1;
}

static bool is_group(int members) {
    for (int i = 0; i < SM_SYMMETRIES * SM_SYMMETRIES; i++)
        if (members >> i / SM_SYMMETRIES & members >> i % SM_SYMMETRIES & 1 &
            ~(members >> sm_compose(i / SM_SYMMETRIES, i % SM_SYMMETRIES)))
            return false;
    return members & 1;
}

/* Roughly the cycles of a pass with the plan's group. */
static double cost_of(planner *self, double weighing) {
    const sm_patch_plan *plan = self->plan;
    double canonical_views = 0;
    for (int subset = 0; subset < self->task->subsets; subset++) {
        self->mark++;
        for (int64_t i = self->views.starts[subset] * plan->order;
             i < self->views.starts[subset + 1] * plan->order; i++) {
            int *mark = &self->marks[canonical_view_of(self, self->views.members[i / plan->order],
                                                       plan->elements[i % plan->order])
                                         .view];
            canonical_views += *mark != self->mark;
            *mark = self->mark;
        }
    }
    const sm_shape *shape = &plan->scan->shape;
    double pixels =
        (double)sm_plane(shape) / plan->order + (plan->order > 1 ? 4 * shape->image[0] : 0);
    /* Of equals, the larger group has the fewer weights to build and to hold. */
    return canonical_views * pixels * weighing +
           canonical_views * plan->lane_groups *
               (pixels * (weighing + fmax(2.4, 0.2 * plan->pitch)) +
                shape->bins * (plan->order + 0.4 * plan->pitch));
}

static void choose_group(planner *self, int allowed, bool is_stored) {
    sm_patch_plan *plan = self->plan;
    double least = INFINITY, weighing = is_stored ? 3 : !sm_scan_diverges(plan->scan) ? 1.3 : 10;
    int best = 1;
    for (int members = 1; members < 1 << SM_SYMMETRIES; members++) {
        if (members & ~allowed || !is_group(members))
            continue;
        take_group(self, members);
        double cost = cost_of(self, weighing);
        best = cost < least ? members : best;
        least = fmin(least, cost);
    }
    take_group(self, best);
}

/* Writes a pixel's orbit, each member once, if the pixel is the first of it. */
static bool list_members(const sm_patch_plan *plan, int column, int row, int32_t *members) {
    const sm_shape *shape = &plan->scan->shape;
    bool is_first = column < shape->image[0] && row < shape->image[1];
    for (int i = 0; is_first && i < plan->order; i++) {
        members[i] = sm_move_pixel(shape, plan->elements[i], row * shape->image[0] + column);
        is_first = members[i] >= members[0];
        for (int earlier = 0; earlier < i; earlier++)
            members[i] = members[earlier] == members[i] ? -1 : members[i];
    }
    for (int i = 0; !is_first && i < plan->order; i++)
        members[i] = -1;
    return is_first;
}

/* Rows of tiles run to and fro, so that each tile shares bins with the last. */
static void lay_tiles(planner *self) {
    sm_patch_plan *plan = self->plan;
    const int *size = plan->scan->shape.image;
    int across = (int)sm_divide_up(size[0], SM_EDGE),
        all = across * (int)sm_divide_up(size[1], SM_EDGE);
    size_t each = (size_t)SM_EDGE * SM_EDGE * (size_t)plan->order;
    plan->corners = sm_allocate(self->context, self->pool, (size_t)all, sizeof *plan->corners);
    plan->members = sm_new(self->context, self->pool, (size_t)all * each, int32_t);
    for (int i = 0; plan->members && i < all; i++) {
        int *corner = plan->corners[plan->tiles];
        corner[0] = (i / across % 2 ? across - 1 - i % across : i % across) * SM_EDGE;
        corner[1] = i / across * SM_EDGE;
        bool is_used = false;
        for (int place = 0; place < SM_EDGE * SM_EDGE; place++)
            is_used |= list_members(plan, corner[0] + place % SM_EDGE, corner[1] + place / SM_EDGE,
                                    plan->members + (size_t)plan->tiles * each +
                                        (size_t)place * (size_t)plan->order);
        plan->tiles += is_used;
    }
}

/* Grows with the rays' direction, and starts where they run at 45 degrees. */
static uint64_t direction_key(const sm_scan *scan, int number) {
    sm_view view = sm_move_view(scan, number / SM_SYMMETRIES, number % SM_SYMMETRIES, 0);
    double turn =
        atan2(view.source[1] / scan->shape.pixel[1], view.source[0] / scan->shape.pixel[0]) /
            SM_PI +
        2.25 + 1e-9;
    return (uint64_t)(fmod(turn, sm_scan_diverges(scan) ? 2 : 1) * 1e9) << 32 | (uint32_t)number;
}

/* Enough for a batch's projection to have so many tasks, while a share has tiles enough to repay
 * clearing and adding its slots. */
static int count_shares(const sm_patch_plan *plan, int canonical_views) {
    enum { TASKS = 64, LEAST_TILES = 8 };
    int shares = (int)sm_divide_up(TASKS, SM_MAX(canonical_views, 1));
    return SM_MAX(SM_MIN(shares, plan->tiles / LEAST_TILES), 1);
}

/* Ends the batch at hand, whose canonical views' keys are `keys`. `index_of` is by a canonical
 * view's number. */
static void close_batch(planner *self, uint64_t *keys, int count, int *index_of) {
    sm_patch_plan *plan = self->plan;
    sm_patch_batch *batch = &plan->batches[plan->batch_count];
    *batch = (sm_patch_batch){.shares = count_shares(plan, count),
                              .first_view = plan->batch_count ? batch[-1].end_view : 0,
                              .end_view = plan->view_count,
                              .first_canonical_view = plan->canonical_view_count,
                              .end_canonical_view = plan->canonical_view_count + count,
                              .first_group = plan->group_count};
    const uint64_t *sorted = sm_sort_keys(keys, keys + count, count);
    int most = plan->pitch > 16 ? SM_MOST_GROUP_VIEWS / 2 : SM_MOST_GROUP_VIEWS;
    for (int i = 0; i < count; i++) {
        int number = (int)(uint32_t)sorted[i];
        /* A group's rays lie within one quarter, so that the same two pixels suit all. */
        if (i == 0 ||
            plan->canonical_view_count - plan->group_starts[plan->group_count - 1] == most ||
            (sorted[i] >> 32) / 500000000 != (sorted[i - 1] >> 32) / 500000000)
            plan->group_starts[plan->group_count++] = plan->canonical_view_count;
        sm_canonical_view *canonical_view =
            &plan->canonical_views[index_of[number] = plan->canonical_view_count++];
        *canonical_view = (sm_canonical_view){
            sm_move_view(plan->scan, number / SM_SYMMETRIES, number % SM_SYMMETRIES, 0),
            .least_bin = INT_MAX,
            .most_bin = INT_MIN,
            .first_use = -1,
            .batch = plan->batch_count,
            .group = plan->group_count - 1};
        sm_aim_canonical_view(plan->scan, canonical_view);
    }
    plan->group_starts[batch->end_group = plan->group_count] = plan->canonical_view_count;
    for (int i = batch->first_view * plan->order; i < batch->end_view * plan->order; i++) {
        sm_view_image image =
            canonical_view_of(self, plan->views[i / plan->order], plan->elements[i % plan->order]);
        sm_canonical_view *canonical_view = &plan->canonical_views[index_of[image.view]];
        plan->uses[i] = (sm_canonical_view_use){index_of[image.view], image.offset[0],
                                                image.sign[0], canonical_view->first_use};
        canonical_view->first_use = i;
        int64_t last = image.offset[0] + (int64_t)image.sign[0] * (plan->scan->shape.bins - 1);
        canonical_view->least_bin =
            (int)SM_MIN(canonical_view->least_bin, SM_MIN(last, image.offset[0]));
        canonical_view->most_bin =
            (int)SM_MAX(canonical_view->most_bin, SM_MAX(last, image.offset[0]));
    }
    plan->most_batch_views = SM_MAX(plan->most_batch_views, batch->end_view - batch->first_view);
    plan->batch_count++;
}

/* Views that share canonical views go together, and then those that are near in angle. */
static void cut_batches(planner *self) {
    sm_context *context = self->context;
    sm_patch_plan *plan = self->plan;
    int64_t views = self->views.starts[self->task->subsets], uses = views * plan->order;
    plan->views = sm_new(context, self->pool, views, int);
    plan->uses = sm_new(context, self->pool, uses, sm_canonical_view_use);
    plan->canonical_views = sm_new(context, self->pool, uses, sm_canonical_view);
    plan->group_starts = sm_new(context, self->pool, uses + 1, int);
    plan->batches = sm_new(context, self->pool, views, sm_patch_batch);
    plan->subset_starts = sm_new(context, self->pool, self->task->subsets + 1, int);
    uint64_t *order = sm_new(context, &self->scratch, 2 * views, uint64_t);
    uint64_t *keys = sm_new(context, &self->scratch, 2 * uses, uint64_t);
    int *index_of =
        sm_new(context, &self->scratch, (int64_t)plan->scan->shape.views * SM_SYMMETRIES, int);
    int64_t most =
        SM_MAX(SM_PATCH_BATCH_BYTES / (4 * (int64_t)sm_slot_pitch(plan) * plan->scan->shape.bins),
               SM_PATCH_BATCH_VIEWS);
    for (int subset = 0; index_of && subset < self->task->subsets; subset++) {
        int64_t count = self->views.starts[subset + 1] - self->views.starts[subset];
        for (int64_t i = 0; i < count; i++) {
            int view = self->views.members[self->views.starts[subset] + i];
            order[i] = UINT64_MAX;
            for (int k = 0; k < plan->order; k++)
                order[i] =
                    SM_MIN(order[i],
                           (direction_key(plan->scan,
                                          canonical_view_of(self, view, plan->elements[k]).view) >>
                            32) << 32 |
                               (uint32_t)view);
        }
        const uint64_t *sorted = sm_sort_keys(order, order + count, count);
        int canonical_views = 0;
        self->mark++;
        for (int64_t i = 0; i < count; i++) {
            int view = plan->views[plan->view_count++] = (int)(uint32_t)sorted[i];
            for (int k = 0; k < plan->order; k++) {
                int number = canonical_view_of(self, view, plan->elements[k]).view;
                if (self->marks[number] != self->mark)
                    keys[canonical_views++] = direction_key(plan->scan, number);
                self->marks[number] = self->mark;
            }
            if (i + 1 == count || (canonical_views >= most && count - i > most / 4 &&
                                   sorted[i + 1] >> 32 != sorted[i] >> 32)) {
                close_batch(self, keys, canonical_views, index_of);
                canonical_views = 0;
                self->mark++;
            }
        }
        plan->subset_starts[subset + 1] = plan->batch_count;
    }
}

/* Which code can compute a group's weights, from the worst case up. */
enum { NO_CODE, DOUBLE_CODE, FLOAT_CODE };

/* Finds the form of each of a group's blocks, and the bins that its canonical views need. Returns
 * the code that it takes. */
static int form_group(sm_patch_plan *plan, int group) {
    sm_canonical_view *canonical_views = plan->canonical_views + plan->group_starts[group];
    int views = plan->group_starts[group + 1] - plan->group_starts[group], code = FLOAT_CODE;
    double low[SM_MOST_GROUP_VIEWS], high[SM_MOST_GROUP_VIEWS];
    for (int view = 0; view < views; view++)
        high[view] = -(low[view] = INFINITY);
    for (int tile = 0; tile < plan->tiles; tile++) {
        sm_tile_shadow shadows[SM_MOST_GROUP_VIEWS];
        double half[] = {-0.5, -0.5};
        bool is_met = false;
        for (int view = 0; view < views; view++) {
            const sm_tile_shadow *shadow = &shadows[view];
            shadows[view] = sm_shadow_of(plan, &canonical_views[view], tile);
            if (!(fabs(shadow->bin) + shadow->reach < 1e8))
                return 0;
            for (int i = 0; i < 2; i++)
                half[i] = SM_MAX(half[i], shadow->half[i]);
            is_met |= shadow->bin + shadow->reach > canonical_views[view].least_bin - 1 &&
                      shadow->bin - shadow->reach < canonical_views[view].most_bin + 1;
            /* The float code takes one axis as "along" for all of a tile's rays. */
            double angle =
                SM_STRIPS * 1.5 *
                (fabs(canonical_views[view].depth_rise[0]) +
                 fabs(canonical_views[view].depth_rise[1])) /
                (canonical_views[view].depth + canonical_views[view].depth_rise[0] * shadow->x +
                 canonical_views[view].depth_rise[1] * shadow->y);
            if (SM_MAX(angle, shadow->reach * canonical_views[view].pitch) > SERIES_ANGLE)
                code = DOUBLE_CODE;
        }
        double bins = floor(2 * fmin(half[0], half[1]) + SM_PATCH_SLACK) + 2;
        if (bins > SM_MOST_PATCH_BINS)
            return NO_CODE;
        plan->forms[(size_t)group * (size_t)plan->tiles + (size_t)tile] =
            (sm_patch_form){(uint8_t)views, (uint8_t)(is_met ? bins : 0), half[1] < half[0]};
        for (int view = 0; is_met && view < views; view++) {
            low[view] = SM_MIN(low[view], shadows[view].bin - shadows[view].reach - 2);
            high[view] = SM_MAX(high[view], shadows[view].bin + shadows[view].reach + bins + 2);
        }
    }
    for (int view = 0; view < views && high[view] > low[view]; view++) {
        canonical_views[view].first_bin = (int)floor(low[view]);
        canonical_views[view].bins = (int)(high[view] - canonical_views[view].first_bin) | 1;
    }
    return code;
}

static bool form_blocks(planner *self) {
    sm_patch_plan *plan = self->plan;
    size_t blocks = (size_t)plan->group_count * (size_t)plan->tiles;
    plan->forms = sm_new(self->context, self->pool, blocks, sm_patch_form);
    int code = plan->forms ? FLOAT_CODE : NO_CODE, groups = plan->forms ? plan->group_count : 0;
#pragma omp parallel for schedule(dynamic) reduction(min                                           \
                                                     : code)                                       \
    num_threads(sm_threads(self->context))
    for (int group = 0; group < groups; group++) {
        int own = form_group(plan, group);
        code = SM_MIN(code, own);
    }
    plan->is_vectored = code == FLOAT_CODE;
    for (size_t i = 0; code != NO_CODE && i < blocks; i++) {
        plan->bytes += (double)sm_patch_block_bytes(plan->forms[i]);
        plan->most_block_bytes =
            SM_MAX(plan->most_block_bytes, sm_patch_block_bytes(plan->forms[i]));
    }
    for (int i = 0; code != NO_CODE && i < plan->canonical_view_count; i++) {
        sm_canonical_view *canonical_view = &plan->canonical_views[i];
        sm_patch_batch *batch = &plan->batches[canonical_view->batch];
        canonical_view->slot = batch->slots;
        batch->slots += ((size_t)canonical_view->bins * (size_t)sm_slot_pitch(plan) + 15) / 16 * 16;
        plan->most_slots = SM_MAX(plan->most_slots, batch->slots * (size_t)batch->shares);
    }
    return code != NO_CODE && plan->most_slots < INT32_MAX / 4;
}

/* Without twins, a symmetry and then its inverse take each view back to itself. */
static bool has_twins(const planner *self) {
    const sm_scan *scan = self->plan->scan;
    for (int i = 0; self->images && i < scan->shape.views * SM_SYMMETRIES; i++) {
        int view = i / SM_SYMMETRIES, element = i % SM_SYMMETRIES, image = self->images[i].view;
        bool is_half_turn = element == (SM_FLIP_COLUMN | SM_FLIP_ROW) && !sm_scan_diverges(scan);
        if (image >= 0 && (self->images[image * SM_SYMMETRIES + sm_inverse(element)].view != view ||
                           (is_half_turn && image != view)))
            return true;
    }
    return false;
}

bool sm_plan_patches(sm_context *context, sm_pool *pool, const sm_task *task, int elements,
                     bool is_stored, int widest, sm_patch_plan *plan) {
    const sm_scan *scan = task->matrix->scan;
    const sm_shape *shape = &scan->shape;

    *plan = (sm_patch_plan){.scan = scan, .slices = task->slices};
    /* A thin image would leave its tiles mostly empty. */
    if ((double)sm_plane(shape) * 4 < (double)sm_divide_up(shape->image[0], SM_EDGE) *
                                          (double)sm_divide_up(shape->image[1], SM_EDGE) * SM_EDGE *
                                          SM_EDGE &&
        (int64_t)shape->views * SM_MAX(shape->image[0], shape->image[1]) > 1 << 14)
        return false;
    if (shape->image[0] != shape->image[1] || shape->pixel[0] != shape->pixel[1])
        elements &= (1 << SM_SWAP) - 1;
    planner self = {context, pool, .task = task, .plan = plan, .widest = widest};
    self.images = elements > 1 ? sm_map_views(context, &self.scratch, scan, 1) : NULL;
    self.marks = sm_new(context, &self.scratch, (int64_t)shape->views * SM_SYMMETRIES, int);
    if (sm_ok(context) && sm_list_views(context, &self.scratch, task, &self.views)) {
        plan->has_twins = has_twins(&self);
        choose_group(&self, elements, is_stored);
        lay_tiles(&self);
        cut_batches(&self);
    }
    bool suits = form_blocks(&self);
    sm_pool_free(&self.scratch);
    return suits;
}
