/* The orbits of a scan's rays. An item is a bin of one view in one run, where a run is a detector
 * row, or a series of PET sinograms that each lie one shift further along than the last. */
#include "sysmat/matrix/fold_scan.h"
#include "sysmat/matrix/fold_views.h"
#include "sysmat/model/models.h"

typedef struct {
    int first, count, step; /* sinograms */
    int image[2][2];        /* [ends swapped][mirror]: the run that it becomes, or -1 */
} run;

typedef struct {
    sm_orbits base;
    const sm_scan *scan;
    const sm_view_image *views;
    int view_mirrors, run_count;
    run *runs;
} ray_orbits;

/* The sinogram that holds just the ring pairs of `sinogram` after a move, or -1. */
static int move_sinogram(const sm_scan *scan, int sinogram, int swap, int mirror, int shift) {
    const sm_cylinder *cylinder = &scan->cylinder;
    const int *starts = scan->tables.pair_starts;
    int rings = cylinder->rings, image = -1;
    for (int pair = starts[sinogram]; pair < starts[sinogram + 1]; pair++) {
        int a = cylinder->pair_rings[pair][swap] + shift;
        int b = cylinder->pair_rings[pair][!swap] + shift;
        if (a >= rings || b >= rings)
            return -1;
        int found =
            cylinder->sinogram_of[mirror ? rings * rings - 1 - (a * rings + b) : a * rings + b];
        if (found < 0 || (image >= 0 && found != image))
            return -1;
        image = found;
    }
    bool is_whole =
        image >= 0 && starts[image + 1] - starts[image] == starts[sinogram + 1] - starts[sinogram];
    return is_whole ? image : -1;
}

static int move_run(const sm_scan *scan, const run *runs, const int *run_of, int which, int swap,
                    int mirror) {
    const run *from = &runs[which];
    int start = move_sinogram(scan, from->first, swap, mirror, 0);
    if (start < 0 || runs[run_of[start]].count != from->count)
        return -1;
    const run *to = &runs[run_of[start]];
    for (int i = 0; i < from->count; i++)
        if (move_sinogram(scan, from->first + i * from->step, swap, mirror, 0) !=
            to->first + (mirror ? from->count - 1 - i : i) * from->step)
            return -1;
    return run_of[start];
}

static void find_runs(sm_context *context, sm_pool *pool, ray_orbits *self, bool shifts) {
    const sm_scan *scan = self->scan;
    int rows = scan->shape.rows;
    int *run_of = sm_new(context, pool, rows, int);
    self->runs = sm_new(context, pool, rows, run);
    if (!self->runs)
        return;
    for (int row = 0; row < rows; row++)
        run_of[row] = -1;
    for (int first = 0; first < rows; first++) {
        if (run_of[first] >= 0)
            continue;
        run *found = &self->runs[self->run_count];
        int next = shifts ? move_sinogram(scan, first, 0, 0, scan->cylinder.shift_rings) : -1;
        *found = (run){.first = first, .count = 1, .step = SM_MAX(next - first, 0)};
        run_of[first] = self->run_count;
        while (next > first && next == first + found->count * found->step && run_of[next] < 0) {
            run_of[next] = self->run_count;
            found->count++;
            next = move_sinogram(scan, next, 0, 0, scan->cylinder.shift_rings);
        }
        self->run_count++;
    }
    for (int which = 0; scan->shape.is_pet && which < self->run_count; which++)
        for (int move = 0; move < 4; move++)
            self->runs[which].image[move / 2][move % 2] =
                move_run(scan, self->runs, run_of, which, move / 2, move % 2);
}

/* `row` is the item's run. */
static sm_bin split_item(const ray_orbits *self, int64_t item) {
    int bins = self->scan->shape.bins, runs = self->run_count;
    int view = (int)item / (bins * runs), rest = (int)item % (bins * runs);
    /* The rows of one PET chord cross the same voxel columns, so they are kept together. */
    return self->scan->shape.is_pet ? (sm_bin){view, rest % runs, rest / runs}
                                    : (sm_bin){view, rest / bins, rest % bins};
}

static int64_t image_between_crystals(const ray_orbits *self, int64_t item, int element,
                                      int mirror) {
    const sm_crystals *crystals = &self->scan->crystals;
    const int *ends = crystals->ends[item / self->run_count],
              *images = crystals->images +
                        (int64_t)(mirror * SM_SYMMETRIES + element) * crystals->columns;
    if (ends[0] < 0 || images[ends[0]] < 0 || images[ends[1]] < 0)
        return -1;
    int64_t chord =
        crystals->chord_of[(int64_t)images[ends[0]] * crystals->columns + images[ends[1]]];
    int along = self->runs[item % self->run_count].image[images[ends[0]] > images[ends[1]]][mirror];
    return chord < 0 || along < 0 ? -1 : chord * self->run_count + along;
}

static int64_t image_of(sm_orbits *base, int64_t item, int element, int mirror,
                        const uint8_t *taken) {
    (void)taken;
    ray_orbits *self = (ray_orbits *)base;
    const sm_shape *shape = &self->scan->shape;
    if (self->scan->crystals.count)
        return image_between_crystals(self, item, element, mirror);
    const sm_bin at = split_item(self, item);
    int64_t entry = (int64_t)at.view * self->view_mirrors + (shape->is_pet ? 0 : mirror);
    const sm_view_image *to = &self->views[entry * SM_SYMMETRIES + element];
    if (to->view < 0)
        return -1;
    int64_t bin = to->offset[0] + (int64_t)to->sign[0] * at.bin;
    int64_t row = shape->is_pet ? self->runs[at.row].image[to->is_reversed][mirror]
                                : to->offset[1] + (int64_t)to->sign[1] * at.row;
    if (bin < 0 || bin >= shape->bins || row < 0 || row >= self->run_count)
        return -1;
    return (int64_t)to->view * self->run_count * shape->bins +
           (shape->is_pet ? bin * self->run_count + row : row * shape->bins + bin);
}

static int first_of_family(const sm_section *sections, int view) {
    while (sections[view].first != view)
        view = sections[view].first;
    return view;
}

/* A view's items are a section, and views that any symmetry joins are a family. */
static const sm_section *find_families(sm_context *context, sm_pool *pool, const ray_orbits *self) {
    const int views = self->scan->shape.views, moves = self->view_mirrors * SM_SYMMETRIES;
    sm_section *sections = sm_new(context, pool, views, sm_section);
    if (!sections)
        return NULL;
    for (int view = 0; view < views; view++)
        sections[view] = (sm_section){.first = view, .next = -1};
    for (int64_t entry = 0; entry < (int64_t)views * moves; entry++) {
        if (self->views[entry].view < 0)
            continue;
        int own = first_of_family(sections, (int)(entry / moves));
        int other = first_of_family(sections, self->views[entry].view);
        sections[SM_MAX(own, other)].first = SM_MIN(own, other);
    }
    for (int view = views - 1; view >= 0; view--) {
        int first = first_of_family(sections, view);
        sections[view].first = first;
        if (first != view) {
            sections[view].next = sections[first].next;
            sections[first].next = view;
        }
    }
    return sections;
}

/* A shift needs the rings' period to be a whole number of planes. Stored rows are traced on a grid
 * that is padded to hold every beam, so that none is cut off before it is shifted. */
static void plan_shifts(const sm_scan *scan, int *shift_planes, int *padding) {
    const sm_setup_lengths *lengths = &scan->setup.lengths;
    double planes = scan->cylinder.shift_length / lengths->pixel[2], depth = scan->shape.image[2];
    double half_length = scan->cylinder.half_length;
    double margin = sm_model_margin(&scan->setup, scan->setup.counts.model,
                                    scan->cylinder.radius + half_length);
    double extra = fmax(
        ceil((half_length + margin + fabs(lengths->offset[2])) / lengths->pixel[2] - depth / 2), 0);
    double padded = depth + 2 * extra;
    if (scan->cylinder.rings > 1 && round(planes) >= 1 && fabs(planes - round(planes)) < 1e-11 &&
        extra <= 2 * depth + 4 && padded <= SM_MOST_PLANES &&
        padded * (double)sm_plane(&scan->shape) <= INT32_MAX) {
        *shift_planes = (int)round(planes);
        *padding = (int)extra;
    }
}

static void items_to_rows(sm_context *context, const ray_orbits *self, sm_fold *fold) {
    const sm_shape *shape = &self->scan->shape;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t row = 0; row < fold->rows; row++) {
        for (int lane = 0; lane < fold->lanes; lane++) {
            int32_t *target = &fold->targets[row * fold->lanes + lane];
            if (*target < 0)
                continue;
            sm_bin at = split_item(self, *target);
            const run *along = &self->runs[at.row];
            at.row = along->first + (lane < fold->order ? 0 : (along->count - 1) * along->step);
            *target = (int32_t)sm_row_of(shape, at);
            if (lane == 0 && fold->shifts) {
                fold->shifts[row] = along->count;
                fold->steps[row] = along->step * shape->views * shape->bins;
            }
        }
    }
}

bool sm_fold_scan(sm_context *context, sm_pool *pool, const sm_scan *scan, bool may_fold,
                  sm_fold *fold) {
    const sm_shape *shape = &scan->shape;
    sm_pool scratch = {0};
    ray_orbits self = {.base = {.may_fold = may_fold,
                                .may_swap = shape->image[0] == shape->image[1] &&
                                            shape->pixel[0] == shape->pixel[1],
                                .may_mirror = !sm_scan_is_planar(scan) && shape->offset[2] == 0,
                                .image_of = image_of},
                       .scan = scan,
                       .view_mirrors = sm_scan_is_planar(scan) || shape->is_pet ? 1 : 2};
    int shift_planes = 0, padding = 0;
    if (may_fold && shape->is_pet)
        plan_shifts(scan, &shift_planes, &padding);
    self.views = may_fold && !scan->crystals.count
                     ? sm_map_views(context, &scratch, scan, self.view_mirrors)
                     : NULL;
    find_runs(context, &scratch, &self, shift_planes > 0);
    self.base.count = (int64_t)shape->views * self.run_count * shape->bins;
    if (self.views) {
        self.base.sections = find_families(context, &scratch, &self);
        self.base.section_count = shape->views;
    }
    if (sm_fold_orbits(context, pool, &self.base, fold) && shift_planes > 0) {
        fold->shift_planes = shift_planes;
        fold->padding = padding;
        fold->shifts = sm_new(context, pool, fold->rows, int32_t);
        fold->steps = sm_new(context, pool, fold->rows, int32_t);
    }
    if (sm_ok(context) && shape->is_pet)
        items_to_rows(context, &self, fold);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
