#include "sysmat/cpu/footprint/regions.h"

#include "sysmat/base/tuning.h"
#include "sysmat/cpu/footprint/column.h"
#include "sysmat/model/footprint.h"

/* Regions times bundles of views should make so many tasks. */
enum { TASKS = 200 };

sm_region sm_region_at(const sm_regions *regions, int index) {
    int across = (int)sm_divide_up(regions->image[0], regions->size[0]);
    sm_region region = {
        .first = {index % across * regions->size[0], index / across * regions->size[1]}};
    for (int axis = 0; axis < 2; axis++)
        region.end[axis] = SM_MIN(region.first[axis] + regions->size[axis], regions->image[axis]);
    return region;
}

/* The fractional bin on which the corner before this column and row falls. */
static double bin_of_corner(const sm_setup *setup, const sm_view *view, int column, int row) {
    double bin = sm_flat_bin_of_corner(setup, view, column, row);
    if (setup->counts.is_curved)
        bin = sm_curved_bin(bin, sm_bin_angle(view));
    return bin + setup->lengths.center;
}

/* The whole image is in front of the source, so a region's corners bound its shadow. A spare bin on
 * each side allows for the kernel's own rounding. */
static sm_region_shadow cast_shadow(const sm_setup *setup, const sm_view *view, sm_region region) {
    double least = INFINITY, most = -INFINITY;
    for (int corner = 0; corner < 4; corner++) {
        double bin = bin_of_corner(setup, view, corner % 2 ? region.end[0] : region.first[0],
                                   corner / 2 ? region.end[1] : region.first[1]);
        least = fmin(least, bin);
        most = fmax(most, bin);
    }
    double bins = setup->counts.bins;
    return (sm_region_shadow){.first_bin = (int)fmin(fmax(least - 0.5, 0), bins),
                              .end_bin = (int)fmin(fmax(most + 2.5, 0), bins)};
}

/* Regions are whole tiles wide, and at least half a tile high. */
static void choose_size(sm_regions *self, int views) {
    int64_t wanted = sm_divide_up(TASKS, sm_divide_up(views, SM_COLUMN_BUNDLE_VIEWS));
    double area = (double)self->image[0] * self->image[1] / (double)wanted;
    self->size[0] = SM_COLUMN_EDGE * (int)fmax(round(sqrt(area) / SM_COLUMN_EDGE), 1);
    int half = SM_COLUMN_EDGE / 2;
    self->size[1] = half * (int)fmax(floor(area / self->size[0] / half), 1);
    self->count = (int)(sm_divide_up(self->image[0], self->size[0]) *
                        sm_divide_up(self->image[1], self->size[1]));
}

bool sm_cut_into_regions(sm_context *context, sm_pool *pool, const sm_scan *scan, int views,
                         sm_regions *out) {
    const sm_shape *shape = &scan->shape;
    *out = (sm_regions){.image = {shape->image[0], shape->image[1]}};
    choose_size(out, views);
    out->shadows = sm_new(context, pool, (int64_t)shape->views * out->count, sm_region_shadow);
    if (!out->shadows)
        return false;
    int most_lines = 0;
#pragma omp parallel for reduction(max : most_lines) num_threads(sm_threads(context))
    for (int view = 0; view < shape->views; view++) {
        int lines = 0;
        for (int index = 0; index < out->count; index++) {
            sm_region_shadow shadow =
                cast_shadow(&scan->setup, &scan->tables.views[view], sm_region_at(out, index));
            shadow.first_line = lines;
            lines += shadow.end_bin - shadow.first_bin;
            out->shadows[(int64_t)view * out->count + index] = shadow;
        }
        most_lines = SM_MAX(most_lines, lines);
    }
    out->lines = most_lines;
    return true;
}
