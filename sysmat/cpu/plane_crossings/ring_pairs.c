#include "sysmat/cpu/plane_crossings/ring_pairs.h"

#include "sysmat/base/sparse.h"

#include <string.h>

enum { LANES = SM_WALK_LANES };

static int run_for(int planes, int period) {
    return LANES * (int)sm_divide_up(planes / period + 1, LANES);
}

/* Sets the planes of a shift, and returns its rings: all of them, if no shift is worth having. */
static int choose_shift(const sm_scan *scan, sm_crossings *crossings) {
    const sm_cylinder *cylinder = &scan->cylinder;
    const int planes = scan->shape.image[2];
    int rings = cylinder->rings;
    crossings->period = 1;
    for (int times = 1; cylinder->shift_rings > 0; times++) {
        double length = times * cylinder->shift_length / scan->shape.pixel[2];
        if (times * cylinder->shift_rings >= cylinder->rings ||
            length > planes / (double)LANES + 4.5)
            break;
        if (length > 0.5 && fabs(length - round(length)) * cylinder->rings < SM_CLOSE) {
            crossings->period = (int)round(length);
            rings = times * cylinder->shift_rings;
            break;
        }
    }
    crossings->run = run_for(planes, crossings->period);
    return rings;
}

static double in_planes(const sm_scan *scan, double z) {
    double place = (z - scan->shape.offset[2]) / scan->shape.pixel[2] + scan->shape.image[2] / 2.0;
    return fabs(place - round(place)) < SM_CLOSE ? round(place) : place;
}

static int sinogram_of(const sm_cylinder *cylinder, const int *rings, int shift) {
    int a = rings[0] + shift, b = rings[1] + shift;
    if (SM_MIN(a, b) < 0 || SM_MAX(a, b) >= cylinder->rings)
        return -1;
    return cylinder->sinogram_of[a * cylinder->rings + b];
}

static void add_family(sm_ring_pairs *self, const sm_cylinder *cylinder, const int *rings,
                       int shift, sm_line_family family) {
    family.first = self->line_count;
    while (sinogram_of(cylinder, rings, family.count * shift) >= 0)
        self->sinograms[self->line_count++] = sinogram_of(cylinder, rings, family.count++ * shift);
    self->line_count += LANES;
    self->families[self->family_count++] = family;
}

static void find_families(const sm_scan *scan, int shift, sm_ring_pairs *self) {
    const sm_cylinder *cylinder = &scan->cylinder;
    self->line_count = LANES;
    for (int64_t pair = 0; pair < scan->tables.pair_starts[scan->shape.rows]; pair++) {
        const int *rings = cylinder->pair_rings[pair];
        if (sinogram_of(cylinder, rings, -shift) >= 0)
            continue;
        double from = in_planes(scan, scan->tables.pair_z[2 * pair]),
               to = in_planes(scan, scan->tables.pair_z[2 * pair + 1]);
        if (from != to || from != round(from)) {
            add_family(
                self, cylinder, rings, shift,
                (sm_line_family){.ends = {from, to}, .sign = to < from ? -1 : 1, .share = 1});
            continue;
        }
        for (int side = 0; side < 2; side++) {
            double z = from + side - 0.5;
            add_family(self, cylinder, rings, shift,
                       (sm_line_family){.ends = {z, z}, .sign = 1, .share = 0.5f});
        }
    }
}

/* Without its arrays, it only counts. */
typedef struct {
    sm_crossing *crossings;
    sm_line_start *starts;
    int64_t crossing_count, start_count;
} listing;

/* The vectors of slots that hold a family while its first line is in `plane`, up to plane `top`. */
typedef struct {
    int32_t first_slot, end_slot;
    int32_t to_line; /* from a slot */
} cover;

static cover cover_of(const sm_crossings *all, const sm_line_family *family, int plane, int top) {
    int residue = (plane % all->period + all->period) % all->period;
    int index = (plane - residue) / all->period, base = residue * all->run;
    int first = SM_MAX(index, 0), last = SM_MIN(index + family->count - 1, top / all->period);
    if (first > last)
        return (cover){0};
    return (cover){.first_slot = base + first / LANES * LANES,
                   .end_slot = base + last + 1,
                   .to_line = family->first - index - base};
}

static void list_family(const sm_crossings *all, const sm_line_family *family, int planes,
                        listing *out) {
    const double from = family->ends[0], to = family->ends[1];
    /* With its first line beyond these, none of the family is in the image. */
    const double lowest = -(double)family->count * all->period, highest = planes + 1;
    double start = family->sign > 0 ? floor(from) : ceil(from) - 1;
    cover at = cover_of(all, family, (int)sm_clamp(start, lowest, highest), planes);
    for (int32_t slot = at.first_slot; slot < at.end_slot; slot += LANES) {
        if (out->starts)
            out->starts[out->start_count] = (sm_line_start){slot, slot + at.to_line, family->sign};
        out->start_count++;
    }

    int first = (int)sm_clamp(floor(fmin(from, to)) + 1, lowest, highest),
        end = (int)sm_clamp(ceil(fmax(from, to)), lowest, highest);
    for (int boundary = first; boundary < end; boundary++) {
        float t = (float)((boundary - from) / (to - from) - 0.5);
        at = cover_of(all, family, boundary, planes);
        for (int32_t slot = at.first_slot; slot < at.end_slot; slot += LANES) {
            if (out->crossings)
                out->crossings[out->crossing_count] = (sm_crossing){t, slot, slot + at.to_line};
            out->crossing_count++;
        }
    }
}

static void list_all(const sm_ring_pairs *self, int planes, listing *out) {
    out->crossing_count = out->start_count = 0;
    for (int i = 0; i < self->family_count; i++)
        list_family(&self->crossings, &self->families[i], planes, out);
}

/* Whole numbers in the order of the floats. */
static uint64_t order_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits >> 31 ? ~bits : bits | 1U << 31;
}

static void sort_listing(sm_context *context, sm_pool *pool, int planes, sm_ring_pairs *self) {
    listing list = {0};
    list_all(self, planes, &list);
    const int64_t count = list.crossing_count;
    sm_pool scratch = {0};
    sm_require_memory(context, 40.0 * (double)count, "the table of plane crossings");
    list.crossings = sm_new(context, &scratch, count, sm_crossing);
    list.starts = sm_new(context, pool, list.start_count, sm_line_start);
    uint64_t *keys = sm_new(context, &scratch, 2 * count, uint64_t);
    sm_crossing *sorted = sm_new(context, pool, count + 2, sm_crossing);
    if (list.crossings && list.starts && keys && sorted) {
        list_all(self, planes, &list);
        for (int64_t i = 0; i < count; i++)
            keys[i] = order_of(list.crossings[i].t) << 32 | (uint64_t)i;
        const uint64_t *order = sm_sort_keys(keys, keys + count, count);
        for (int64_t i = 0; i < count; i++)
            sorted[i + 1] = list.crossings[order[i] & UINT32_MAX];
        sorted[0].t = -INFINITY;
        sorted[count + 1].t = INFINITY;
        self->crossings.crossings = sorted + 1;
        self->crossings.crossing_count = count;
        self->crossings.starts = list.starts;
        self->crossings.start_count = list.start_count;
    }
    sm_pool_free(&scratch);
}

bool sm_sort_crossings(sm_context *context, sm_pool *pool, const sm_scan *scan,
                       sm_ring_pairs *out) {
    *out = (sm_ring_pairs){0};
    int shift = choose_shift(scan, &out->crossings);
    /* A line in a face counts twice. */
    int64_t most = 2 * (int64_t)scan->tables.pair_starts[scan->shape.rows];
    out->families = sm_new(context, pool, most, sm_line_family);
    out->sinograms = sm_new(context, pool, (most + 1) * (LANES + 1), int32_t);
    if (!out->families || !out->sinograms)
        return false;
    find_families(scan, shift, out);
    sort_listing(context, pool, scan->shape.image[2], out);
    return sm_ok(context);
}
