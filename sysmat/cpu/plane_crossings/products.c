/* Threads share the chords. In the backprojection they leave each chord's columns in a buffer, and
 * then share the image's rows, to add those columns up in the chords' order. */
#include "sysmat/cpu/plane_crossings/products.h"

#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/plane_crossings/chord_steps.h"
#include "sysmat/cpu/plane_crossings/ring_pairs.h"

#include "sysmat/model/models.h"
#include <omp.h>
#include <string.h>

/* Neighbouring chords share the cache lines of their rows, so a thread projects several. */
enum { CHORDS_AT_ONCE = 16 };
/* For each thread, a batch has tracks with about so many bytes of columns, within these counts. */
enum { BYTES_PER_THREAD = 2 << 20, FEWEST_PER_THREAD = 4, MOST_PER_THREAD = 32, SPARE_TRACKS = 32 };

typedef struct {
    float *sinograms; /* a value for each */
    float *lines;
    int32_t *whole_lines;
    float *scratch;
    sm_walk_step *steps;
} worker;

typedef struct {
    sm_pool pool;
    const sm_walk_kernels *kernels;
    const sm_scan *scan;
    sm_ring_pairs pairs;
    float *shares; /* [sinogram]: of each line in its bin */
    float *volume; /* [pixel][slot], with a pixel of zeros after the last */
    worker *workers;
    int64_t slots, chords;
    int threads;
} walker;

bool sm_can_walk(const sm_scan *scan) {
    enum { MOST_RINGS = 4096 }; /* so that 32 bits count the lines */
    return scan->shape.is_pet && scan->setup.counts.model == SM_SIDDON &&
           scan->cylinder.rings <= MOST_RINGS &&
           (!scan->crystals.count || scan->crystals.rings > 1);
}

static bool open_walker(sm_context *context, const sm_walk_kernels *kernels, const sm_scan *scan,
                        walker *self) {
    const sm_shape *shape = &scan->shape;
    *self = (walker){.kernels = kernels,
                     .scan = scan,
                     .chords = (int64_t)shape->views * shape->bins,
                     .threads = sm_threads(context)};
    sm_pool *pool = &self->pool;
    if (!sm_sort_crossings(context, pool, scan, &self->pairs))
        return false;
    self->slots = sm_slot_count(&self->pairs.crossings);
    int64_t floats = (sm_plane(shape) + 1) * self->slots;
    sm_require_memory(context, 4.0 * (double)floats, "a copy of the image");
    self->volume = sm_new(context, pool, floats, float);
    self->shares = sm_new(context, pool, shape->rows, float);
    self->workers = sm_new(context, pool, self->threads, worker);
    if (!self->shares || !self->workers)
        return false;
    for (int sinogram = 0; sinogram < shape->rows; sinogram++)
        self->shares[sinogram] = (float)(sm_lines_summed(scan, sinogram) /
                                         sm_beam_count(&scan->setup, &scan->tables, sinogram));
    for (worker *own = self->workers; own < self->workers + self->threads; own++) {
        own->sinograms = sm_new(context, pool, shape->rows, float);
        own->lines = sm_new(context, pool, self->pairs.line_count, float);
        own->whole_lines = sm_new(context, pool, self->pairs.line_count, int32_t);
        own->scratch = sm_new(context, pool, SM_WALK_SCRATCH * self->slots + 1, float);
        own->steps = sm_new(context, pool, sm_most_steps(shape), sm_walk_step);
    }
    return sm_ok(context);
}

/* What turns an integral over t into a weight. */
static float length_of(const walker *self, const sm_track *track, const sm_line_family *family) {
    double across = track->leave - track->enter,
           along = (family->ends[1] - family->ends[0]) * self->scan->shape.pixel[2];
    return (float)(sqrt(across * across + along * along) * track->share * family->share);
}

static sm_walk walk_of(const walker *self, const sm_track *track, sm_walk_step *steps,
                       const worker *own) {
    return (sm_walk){.all = &self->pairs.crossings,
                     .steps = steps,
                     .count = sm_track_steps(self->scan, track, steps),
                     .planes = self->scan->shape.image[2],
                     .scratch = own->scratch};
}

/* ---- Forward ---- */

static void find_rises(const walker *self, const float *image) {
    const sm_shape *shape = &self->scan->shape;
    const int64_t width = shape->image[0], area = sm_plane(shape);
#pragma omp parallel for num_threads(self->threads)
    for (int64_t first = 0; first < area; first += width) {
        for (int plane = 0; plane <= shape->image[2]; plane++) {
            float *rises = self->volume + sm_slot_of_plane(&self->pairs.crossings, plane);
            for (int64_t pixel = first; pixel < first + width; pixel++) {
                float own = plane < shape->image[2] ? image[plane * area + pixel] : 0;
                float below = plane > 0 ? image[(plane - 1) * area + pixel] : 0;
                rises[pixel * self->slots] = own - below;
            }
        }
    }
}

/* Adds to the worker's sinograms. */
static void project_track(const walker *self, const sm_track *track, const worker *own) {
    const sm_ring_pairs *pairs = &self->pairs;
    const sm_walk walk = walk_of(self, track, own->steps, own);
    if (walk.count == 0)
        return;
    memset(own->lines, 0, (size_t)pairs->line_count * sizeof(float));
    self->kernels->forward(&walk, self->volume, own->lines);
    for (int i = 0; i < pairs->family_count; i++) {
        const sm_line_family *family = &pairs->families[i];
        const float length = length_of(self, track, family) * (float)family->sign;
        for (int32_t line = family->first; line < family->first + family->count; line++)
            own->sinograms[pairs->sinograms[line]] += own->lines[line] * length;
    }
}

static void project_chord(const walker *self, int chord, float *rows) {
    const worker *own = &self->workers[omp_get_thread_num()];
    const int sinograms = self->scan->shape.rows;
    memset(own->sinograms, 0, (size_t)sinograms * sizeof(float));
    for (int ray = 0; ray < self->scan->setup.counts.rays; ray++) {
        sm_track tracks[2];
        int count = sm_chord_tracks(self->scan, chord, ray, false, tracks);
        for (int i = 0; i < count; i++)
            project_track(self, &tracks[i], own);
    }
    for (int sinogram = 0; sinogram < sinograms; sinogram++)
        rows[sinogram * self->chords + chord] = own->sinograms[sinogram] * self->shares[sinogram];
}

bool sm_project_by_walk(sm_context *context, const sm_walk_kernels *kernels, const sm_scan *scan,
                        const float *image, float *rows) {
    walker self;
    if (open_walker(context, kernels, scan, &self)) {
        find_rises(&self, image);
#pragma omp parallel for schedule(dynamic) num_threads(self.threads)
        for (int64_t first = 0; first < self.chords; first += CHORDS_AT_ONCE) {
            if (!sm_progress(context, "projecting", (double)first / (double)self.chords))
                continue;
            unsigned long mode = sm_flush_denormals();
            for (int64_t chord = first; chord < SM_MIN(first + CHORDS_AT_ONCE, self.chords);
                 chord++)
                project_chord(&self, (int)chord, rows);
            sm_restore_denormals(mode);
        }
    }
    sm_pool_free(&self.pool);
    return sm_progress(context, "projecting", 1);
}

/* ---- Back ---- */

typedef struct {
    int32_t first, end;
} step_range;

/* One track of a batch. */
typedef struct {
    sm_track track;
    int64_t source;      /* the chord that has its values */
    sm_walk_step *steps; /* and a column for each: */
    float *columns;
    step_range *in_row; /* [row of pixels] */
} walked_track;

/* Gives the worker its lines as whole numbers, and returns their unit; or 0 if all are 0. */
static float weigh_lines(const walker *self, const sm_line_values *values, const walked_track *at,
                         const worker *own) {
    const sm_ring_pairs *pairs = &self->pairs;
    float most = 0, longest = 0;
    for (int sinogram = 0; sinogram < self->scan->shape.rows; sinogram++) {
        float value = values->rows ? values->rows[sinogram * values->chords + at->source] : 1;
        own->sinograms[sinogram] = value * self->shares[sinogram];
        most = SM_MAX(most, own->sinograms[sinogram]);
    }
    if (most == 0)
        return 0;
    for (int sinogram = 0; sinogram < self->scan->shape.rows; sinogram++)
        own->sinograms[sinogram] /= most;
    for (int i = 0; i < pairs->family_count; i++) {
        own->lines[i] = length_of(self, &at->track, &pairs->families[i]);
        longest += own->lines[i];
    }
    /* A plane holds at most one line of each family. */
    const float unit = longest / (float)(1 << 30);
    for (int i = 0; i < pairs->family_count; i++) {
        const sm_line_family family = pairs->families[i];
        const float scale = own->lines[i] / unit;
        for (int32_t line = family.first; line < family.first + family.count; line++)
            own->whole_lines[line] =
                family.sign * (int32_t)(own->sinograms[pairs->sinograms[line]] * scale + 0.5f);
    }
    return unit * most;
}

static void walk_back(const walker *self, const sm_line_values *values, const walked_track *at) {
    const worker *own = &self->workers[omp_get_thread_num()];
    const sm_shape *shape = &self->scan->shape;
    memset(at->in_row, 0, (size_t)shape->image[1] * sizeof *at->in_row);
    const sm_walk walk = walk_of(self, &at->track, at->steps, own);
    const float unit = walk.count > 0 ? weigh_lines(self, values, at, own) : 0;
    if (unit == 0)
        return;
    self->kernels->back(&walk, own->whole_lines, unit, at->columns);
    for (int32_t i = 1; i < walk.count; i++) {
        step_range *range = &at->in_row[at->steps[i].pixel / shape->image[0]];
        range->first = range->end > 0 ? range->first : i;
        range->end = i + 1;
    }
}

static void add_row(const walker *self, const walked_track *batch, int count, int row) {
    const int64_t slots = self->slots;
    for (const walked_track *at = batch; at < batch + count; at++) {
        for (int32_t i = at->in_row[row].first; i < at->in_row[row].end; i++) {
            float *sums = self->volume + at->steps[i].pixel * slots;
            const float *column = at->columns + i * slots;
#pragma omp simd
            for (int64_t slot = 0; slot < slots; slot++)
                sums[slot] += column[slot];
        }
    }
}

static void backproject_batch(const walker *self, const sm_line_values *values,
                              const walked_track *batch, int count) {
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(dynamic)
        for (int i = 0; i < count; i++)
            walk_back(self, values, &batch[i]);
#pragma omp for schedule(static, 1) nowait
        for (int row = 0; row < self->scan->shape.image[1]; row++)
            add_row(self, batch, count, row);
        sm_restore_denormals(mode);
    }
}

static walked_track *new_batch(sm_context *context, walker *self, int count) {
    const sm_shape *shape = &self->scan->shape;
    const int64_t steps = sm_most_steps(shape), floats = steps * self->slots;
    sm_require_memory(context, 4.0 * (double)floats * count, "the columns of a batch of chords");
    float *columns = sm_new(context, &self->pool, floats * count, float);
    walked_track *batch = sm_new(context, &self->pool, count, walked_track);
    for (int i = 0; columns && batch && i < count; i++)
        batch[i] =
            (walked_track){.steps = sm_new(context, &self->pool, steps, sm_walk_step),
                           .columns = columns + i * floats,
                           .in_row = sm_new(context, &self->pool, shape->image[1], step_range)};
    return sm_ok(context) ? batch : NULL;
}

static void backproject_chords(sm_context *context, walker *self, const sm_line_values *values) {
    const double bytes = 4.0 * sm_most_steps(&self->scan->shape) * (double)self->slots;
    const int per_thread =
        (int)sm_clamp(BYTES_PER_THREAD / bytes, FEWEST_PER_THREAD, MOST_PER_THREAD);
    const int full = SPARE_TRACKS + per_thread * self->threads;
    walked_track *batch = new_batch(context, self, full + 1);
    if (!batch)
        return;
    int count = 0;
    for (int chord = 0; chord < self->chords && sm_ok(context); chord++) {
        const sm_chord_place place = sm_place_of_chord(values, chord);
        if (place.chord < 0)
            continue;
        for (int ray = 0; ray < self->scan->setup.counts.rays; ray++) {
            sm_track tracks[2];
            int sides = sm_chord_tracks(self->scan, chord, ray, place.is_reversed, tracks);
            for (int side = 0; side < sides; side++, count++) {
                batch[count].track = tracks[side];
                batch[count].source = place.chord;
            }
            if (count >= full) {
                backproject_batch(self, values, batch, count);
                count = 0;
                sm_progress(context, "backprojecting", (double)chord / (double)self->chords);
            }
        }
    }
    backproject_batch(self, values, batch, count);
}

static void add_volume(const walker *self, float *image) {
    const sm_shape *shape = &self->scan->shape;
    const int64_t width = shape->image[0], area = sm_plane(shape);
#pragma omp parallel for num_threads(self->threads)
    for (int64_t first = 0; first < area; first += width) {
        for (int plane = 0; plane < shape->image[2]; plane++) {
            const float *sums = self->volume + sm_slot_of_plane(&self->pairs.crossings, plane);
            for (int64_t pixel = first; pixel < first + width; pixel++)
                image[plane * area + pixel] += sums[pixel * self->slots];
        }
    }
}

bool sm_backproject_by_walk(sm_context *context, const sm_walk_kernels *kernels,
                            const sm_scan *scan, const sm_line_values *values, float *image) {
    walker self;
    if (open_walker(context, kernels, scan, &self))
        backproject_chords(context, &self, values);
    if (sm_ok(context))
        add_volume(&self, image);
    sm_pool_free(&self.pool);
    return sm_progress(context, "backprojecting", 1);
}
