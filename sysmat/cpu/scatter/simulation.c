#include "sysmat/cpu/scatter/simulation.h"

#include "sysmat/cpu/scatter/coarse_volume.h"

#include <string.h>

#define PHOTON_KEV 511.0
#define FWHM_OVER_SIGMA 2.3548200450309493
/* Half of the classical electron radius squared, over the total cross section at 511 keV. */
#define CROSS_SECTION_SCALE (0.5 * 2.8179403e-13 * 2.8179403e-13 / 2.8654e-25)

/* The body is cut into about so many scatter points for each ring of detectors, and at least
 * LEAST_POINTS. */
enum { POINTS_FOR_RING = 200, LEAST_POINTS = 1000 };
/* Beyond the scanner they lie in so many planes, up to this share of the radius away, and are so
 * much further apart. From further out a photon would have to turn too far to be counted. */
enum { OUTER_PLANES = 4 };
#define OUTER_REACH 0.5
#define OUTER_SPACING 1.4
/* Below this share of the body's usual mu, a voxel is air. */
#define AIR_SHARE 0.03
/* Matter beyond this share of the radius is no part of the body. */
#define BORE_SHARE 0.95
/* An integral below this share of the largest possible is 0, which keeps denormal numbers out. */
#define FAINTEST 1e-10

/* For time of flight, the activity on a leg stands in so many equal lumps. They lie at quantiles
 * that differ from point to point, so that their mean over the points is the true profile. */
enum { LUMPS = 4 };
/* Arrival times are tallied in so many steps, from one radius before a line's middle to one after.
 */
enum { TIME_STEPS = 128 };

/* In steps of time. */
typedef struct {
    float half_length;
    float lumps[LUMPS]; /* from the scatter point */
} leg_timing;

typedef struct {
    float place[3];
    float mass; /* mu times the volume, over the radius squared */
} scatter_point;

struct sm_scatter_simulation {
    const sm_scatter_detectors *detectors;
    sm_compton_kernel *kernel;
    scatter_point *points;
    sm_legs *legs; /* [detector of a ring][ring][block] */
    double side;   /* of the voxel that a point stands for */
    double least_matter;
    sm_energy_window window;
    int point_count, blocks;
    bool is_outside; /* of the scanner */
};

double sm_photopeak_share(sm_energy_window window) {
    const double width = sqrt(2) * window.resolution * PHOTON_KEV / FWHM_OVER_SIGMA;
    return (erf((window.high - PHOTON_KEV) / width) - erf((window.low - PHOTON_KEV) / width)) / 2;
}

double sm_least_matter(const sm_scatter_simulation *self) {
    return self->least_matter;
}

/* ---- The body ---- */

typedef struct {
    double sum, squares, most;
} positive_values;

/* In a fixed number of pieces, so that the threads change nothing. */
static positive_values survey(sm_context *context, const float *values, int64_t count) {
    enum { PIECES = 128 };
    positive_values pieces[PIECES], all = {0};
#pragma omp parallel for num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++) {
        positive_values own = {0};
        for (int64_t i = count * piece / PIECES; i < count * (piece + 1) / PIECES; i++) {
            const double value = values[i] > 0 ? values[i] : 0;
            own.sum += value;
            own.squares += value * value;
            own.most = sm_most(own.most, value);
        }
        pieces[piece] = own;
    }
    for (int piece = 0; piece < PIECES; piece++) {
        all.sum += pieces[piece].sum;
        all.squares += pieces[piece].squares;
        all.most = fmax(all.most, pieces[piece].most);
    }
    return all;
}

/* Of cubes that cut a volume into `count`. In a map that is thinner than those, they are flat. */
static double side_of_points(const sm_shape *shape, double volume, double count) {
    const double side = cbrt(volume / count), depth = shape->image[2] * shape->pixel[2];
    return side > depth ? sqrt(volume / depth / count) : side;
}

/* Adds a point for a voxel's matter, at height `z`, and as if the voxel were `depth` thick. */
static void add_point(sm_scatter_simulation *self, const sm_coarse_volume *mu, int64_t voxel,
                      double least, double z, double depth) {
    const double radius = self->detectors->radius, volume = mu->voxel[0] * mu->voxel[1] * depth;
    const float *place = mu->centroids[voxel];
    if (mu->values[voxel] > least && hypotf(place[0], place[1]) < BORE_SHARE * radius)
        self->points[self->point_count++] =
            (scatter_point){.place = {place[0], place[1], (float)z},
                            .mass = (float)(mu->values[voxel] * volume / (radius * radius))};
}

static double scanner_half_length(const sm_scatter_detectors *detectors) {
    const sm_scan *scan = detectors->scan;
    return scan->cylinder.half_length + scan->setup.lengths.ring_pitch / 2;
}

/* `side` is -1 below the scanner, and 1 above. They begin where it ends, or the map does. */
static void add_outer_points(sm_scatter_simulation *self, const sm_coarse_volume *mu, double least,
                             int side) {
    const double middle = mu->corner[2] + mu->size[2] * mu->voxel[2] / 2;
    const double end =
        fmin(scanner_half_length(self->detectors), side * middle + mu->size[2] * mu->voxel[2] / 2);
    const double depth = OUTER_REACH * self->detectors->radius / OUTER_PLANES;
    for (int plane = 0; plane < OUTER_PLANES; plane++) {
        const double z = side * (end + (plane + 0.5) * depth);
        const int nearest = sm_cell((z - middle) / mu->voxel[2], mu->size[2]);
        for (int64_t voxel = nearest; voxel < sm_coarse_voxels(mu); voxel += mu->size[2])
            add_point(self, mu, voxel, least, z, depth);
    }
}

static bool choose_points(sm_context *context, sm_pool *pool, sm_scatter_simulation *self,
                          const sm_coarse_volume *mu, sm_scattering_body body) {
    const double least = self->least_matter * body.unit;
    const int64_t columns = (int64_t)mu->size[0] * mu->size[1];
    self->points =
        sm_new(context, pool, columns * SM_MAX(mu->size[2], OUTER_PLANES), scatter_point);
    if (!self->points)
        return false;
    if (self->is_outside) {
        add_outer_points(self, mu, least, body.region == SM_BELOW_SCANNER ? -1 : 1);
    } else {
        for (int64_t voxel = 0; voxel < sm_coarse_voxels(mu); voxel++) {
            const double z = mu->centroids[voxel][2];
            if (body.region == SM_WHOLE_MAP || fabs(z) <= scanner_half_length(self->detectors))
                add_point(self, mu, voxel, least, z, mu->voxel[2]);
        }
    }
    self->blocks = (int)sm_divide_up(self->point_count, SM_LEG_LANES);
    if (self->point_count == 0 && !self->is_outside)
        return sm_bad_input(context, "the mu-map has no matter inside the scanner to scatter from");
    return true;
}

/* ---- The legs ---- */

static void place_detector(const sm_scatter_detectors *detectors, int detector, int ring,
                           double *place) {
    sm_sin_cos(detector * 360.0 / SM_SCATTER_ANGLES, &place[0], &place[1]);
    place[0] *= detectors->radius;
    place[1] *= detectors->radius;
    place[2] = sm_scatter_ring_z(detectors, ring);
}

/* The first of a detector's blocks of legs. */
static int64_t first_block(const sm_scatter_simulation *self, int detector, int ring) {
    return ((int64_t)detector * self->detectors->rings + ring) * self->blocks;
}

/* One leg, as it is measured. */
typedef struct {
    const sm_leg_samples *samples;
    double detector[3], span[3], length, integral;
    int ring;
} leg;

static void note_mu(const sm_scatter_simulation *self, const leg *path, int point, sm_legs *legs) {
    const int lane = point % SM_LEG_LANES;
    const double over_length = 1 / path->length, nearness = self->detectors->radius * over_length;
    const double cosine = (path->span[0] * path->detector[0] + path->span[1] * path->detector[1]) *
                          over_length / self->detectors->radius;
    for (int axis = 0; axis < 3; axis++)
        legs->direction[axis][lane] = (float)(path->span[axis] * over_length);
    legs->mu[lane] = (float)path->integral;
    const double survival = expf(-legs->mu[lane]);
    if (survival > sqrt(FAINTEST))
        legs->weight[lane] =
            (float)(cosine * nearness * nearness * survival * sqrtf(self->points[point].mass));
}

static void note_timing(const leg *path, int point, double time_step, leg_timing *timing) {
    const sm_leg_samples *samples = path->samples;
    const double length = path->length / time_step, golden = point * 0.6180339887498949;
    *timing = (leg_timing){.half_length = (float)(length / 2)};
    if (path->integral == 0)
        return;
    const double lump_size = path->integral / (samples->step * path->length) / LUMPS;
    double wanted = (golden - floor(golden)) * lump_size, passed = 0;
    int lump = 0;
    for (int step = 0; step < samples->steps; step++) {
        const double here = samples->means[step][path->ring];
        for (; lump < LUMPS && wanted < passed + here; lump++, wanted += lump_size)
            timing->lumps[lump] =
                (float)(length *
                        (samples->start + (step + (wanted - passed) / here) * samples->step));
        passed += here;
    }
}

typedef struct {
    sm_scatter_simulation *simulation;
    const sm_coarse_volume *volume;
    leg_timing *timings; /* [block of legs][lane], or NULL */
    bool is_mu;          /* or else it is the activity */
} leg_job;

static double time_step_of(const sm_scatter_detectors *detectors) {
    return 2 * detectors->radius / TIME_STEPS;
}

static void measure_block(const leg_job *job, int detector, int block) {
    sm_scatter_simulation *self = job->simulation;
    const sm_scatter_detectors *detectors = self->detectors;
    sm_leg_samples samples;
    leg path = {.samples = &samples};
    place_detector(detectors, detector, 0, path.detector);
    float heights[SM_MOST_SCATTER_RINGS] = {0};
    for (int ring = 0; ring < detectors->rings; ring++)
        heights[ring] = (float)sm_scatter_ring_z(detectors, ring);
    const int end = SM_MIN((block + 1) * SM_LEG_LANES, self->point_count);
    for (int point = block * SM_LEG_LANES; point < end; point++) {
        const float *place = self->points[point].place;
        sm_sample_legs(job->volume, place, path.detector, heights, detectors->rings, &samples);
        for (path.ring = 0; path.ring < detectors->rings; path.ring++) {
            path.detector[2] = heights[path.ring];
            for (int axis = 0; axis < 3; axis++)
                path.span[axis] = path.detector[axis] - place[axis];
            path.length = sm_length(path.span);
            path.integral = samples.sums[path.ring] * samples.step * path.length;

            const int64_t at = first_block(self, detector, path.ring) + block;
            const int lane = point % SM_LEG_LANES;
            if (job->is_mu)
                note_mu(self, &path, point, &self->legs[at]);
            else
                self->legs[at].activity[lane] = path.integral > FAINTEST ? (float)path.integral : 0;
            if (job->timings)
                note_timing(&path, point, time_step_of(detectors),
                            &job->timings[at * SM_LEG_LANES + lane]);
        }
    }
}

static void measure_legs(sm_context *context, leg_job job) {
    const int blocks = job.simulation->blocks;
#pragma omp parallel for schedule(dynamic, 8) num_threads(sm_threads(context))
    for (int task = 0; task < SM_SCATTER_ANGLES * blocks; task++)
        measure_block(&job, task / blocks, task % blocks);
}

sm_scatter_simulation *sm_new_scatter_simulation(sm_context *context, sm_pool *pool,
                                                 const sm_scatter_detectors *detectors,
                                                 sm_scattering_body body, sm_energy_window window,
                                                 sm_compton_kernel *kernel) {
    sm_scatter_simulation *self = sm_new(context, pool, 1, sm_scatter_simulation);
    if (!self)
        return NULL;
    const positive_values map = survey(context, body.values, sm_columns(body.shape));
    if (map.sum == 0) {
        sm_bad_input(context, "the mu-map is all zero on the image's grid, so nothing scatters");
        return NULL;
    }
    const double usual = map.squares / map.sum, *pixel = body.shape->pixel;
    const double volume = map.sum / usual * pixel[0] * pixel[1] * pixel[2];
    const double points = SM_MAX(POINTS_FOR_RING * detectors->rings, LEAST_POINTS);
    *self = (sm_scatter_simulation){.detectors = detectors,
                                    .kernel = kernel,
                                    .side = side_of_points(body.shape, volume, points),
                                    .least_matter = AIR_SHARE * usual,
                                    .window = window};
    self->is_outside = body.region == SM_BELOW_SCANNER || body.region == SM_ABOVE_SCANNER;
    if (self->is_outside)
        self->side *= OUTER_SPACING;
    sm_pool scratch = {0};
    sm_coarse_volume mu;
    if (sm_coarsen(context, &scratch, body.shape, body.values, body.unit, self->side, &mu) &&
        choose_points(context, pool, self, &mu, body))
        self->legs = sm_new(context, pool, first_block(self, SM_SCATTER_ANGLES, 0), sm_legs);
    mu.is_endless = self->is_outside;
    if (self->legs)
        measure_legs(context, (leg_job){.simulation = self, .volume = &mu, .is_mu = true});
    sm_pool_free(&scratch);
    return sm_ok(context) ? self : NULL;
}

/* ---- The pairs of detectors ---- */

typedef struct {
    const sm_scatter_simulation *simulation;
    const sm_scatter_table *table;
    const leg_timing *timings;
    const float *time_shares; /* [step of time][time bin] */
    sm_relative_window window;
    double scale;
} pair_job;

/* The share of each step of time that is measured in each bin. */
static const float *share_times(sm_context *context, sm_pool *pool, sm_time_bins times,
                                double time_step) {
    float *shares = sm_new(context, pool, (int64_t)TIME_STEPS * times.count, float);
    /* A step has a width of its own, which matters where the timing is sharper. */
    const double width = sqrt(2) * fmax(times.sigma, time_step / 2);
    for (int step = 0; shares && step < TIME_STEPS; step++) {
        for (int bin = 0; bin < times.count; bin++) {
            const double from = (bin - times.count / 2.0) * times.width -
                                sm_cell_centre(step, TIME_STEPS) * time_step;
            const double share = (erf((from + times.width) / width) - erf(from / width)) / 2;
            shares[step * times.count + bin] = share > 1e-6 ? (float)share : 0;
        }
    }
    return shares;
}

static int step_at(float time) {
    return SM_MIN(SM_MAX((int)time, 0), TIME_STEPS - 1);
}

/* An annihilation on the first leg seems nearer to the first detector, by its distance from the
 * scatter point. Each lump has a tally of its own, so that additions do not wait for one another.
 */
static void tally_times(const leg_timing *first, const leg_timing *second,
                        const sm_leg_shares *shares, int blocks, float (*tallies)[TIME_STEPS]) {
    for (int point = 0; point < blocks * SM_LEG_LANES; point++) {
        const sm_leg_shares *block = &shares[point / SM_LEG_LANES];
        const float on_first = block->from[0][point % SM_LEG_LANES];
        const float on_second = block->from[1][point % SM_LEG_LANES];
        const float time = TIME_STEPS / 2.0f + second[point].half_length - first[point].half_length;
        for (int lump = 0; lump < LUMPS; lump++) {
            tallies[lump][step_at(time + first[point].lumps[lump])] += on_first;
            tallies[LUMPS + lump][step_at(time - second[point].lumps[lump])] += on_second;
        }
    }
}

/* From the first blocks of two detectors' legs, to each of their time bins. */
static void sum_points(const pair_job *job, int64_t first, int64_t second, double scale,
                       float *out) {
    const sm_scatter_simulation *self = job->simulation;
    const int times = job->table->times.count;
    sm_leg_shares shares[SM_MOST_LEG_BLOCKS];
    float tallies[2 * LUMPS][TIME_STEPS];
    if (times > 0)
        memset(tallies, 0, sizeof tallies);
    double sum = 0;
    for (int block = 0; block < self->blocks; block += SM_MOST_LEG_BLOCKS) {
        const int blocks = SM_MIN(SM_MOST_LEG_BLOCKS, self->blocks - block);
        sum += self->kernel(job->window, self->legs + first + block, self->legs + second + block,
                            blocks, shares);
        if (times > 0)
            tally_times(job->timings + (first + block) * SM_LEG_LANES,
                        job->timings + (second + block) * SM_LEG_LANES, shares, blocks, tallies);
    }
    if (times <= 0) {
        *out = (float)(scale * sum);
        return;
    }
    memset(out, 0, (size_t)times * sizeof *out);
    for (int step = 0; step < TIME_STEPS; step++) {
        float tally = 0;
        for (int lump = 0; lump < 2 * LUMPS; lump++)
            tally += tallies[lump][step];
        const float amount = (float)(scale * tally / LUMPS);
        for (int bin = 0; amount > 0 && bin < times; bin++)
            out[bin] += amount * job->time_shares[step * times + bin];
    }
}

/* All pairs of rings for two detectors of a ring. */
static void simulate_pair(const pair_job *job, int first, int second) {
    const sm_scatter_simulation *self = job->simulation;
    const sm_scatter_detectors *detectors = self->detectors;
    const int rings = detectors->rings, pair = detectors->pair_of[first][second];
    if (pair < 0)
        return;
    double from[3], to[3];
    place_detector(detectors, first, 0, from);
    place_detector(detectors, second, 0, to);
    const double chord = hypot(to[0] - from[0], to[1] - from[1]);
    const double spacing = 2 * detectors->half_length / (rings - 1);
    for (int both = 0; both < rings * rings; both++) {
        const int first_ring = both / rings, second_ring = both % rings;
        const double rise = (second_ring - first_ring) * spacing;
        if (fabs(rise) > detectors->most_rise + 2 * spacing)
            continue;
        /* On a cylinder, rAB / cAB is the diameter times this. */
        const double slant = 1 + rise * rise / (chord * chord);
        const int64_t entry = (int64_t)pair * rings * rings + both;
        sum_points(job, first_block(self, first, first_ring),
                   first_block(self, second, second_ring), job->scale * 4 * slant * slant,
                   job->table->values + entry * SM_MAX(job->table->times.count, 1));
    }
}

bool sm_simulate_scatter(sm_context *context, sm_scatter_simulation *self, const sm_shape *shape,
                         const float *activity, const sm_scatter_table *table) {
    /* The legs hold the activity over this, whatever its unit. */
    const double most = survey(context, activity, sm_columns(shape)).most;
    const double unit = most > 0 ? most * self->detectors->radius : 1;
    const sm_energy_window window = self->window;
    pair_job job = {.simulation = self,
                    .table = table,
                    .window = {.low = (float)(window.low / PHOTON_KEV),
                               .high = (float)(window.high / PHOTON_KEV),
                               .sigma = (float)(window.resolution / FWHM_OVER_SIGMA)},
                    .scale = unit * CROSS_SECTION_SCALE / sm_photopeak_share(window)};
    sm_pool scratch = {0};
    leg_timing *timings = NULL;
    if (table->times.count > 0) {
        job.timings = timings = sm_new(
            context, &scratch, first_block(self, SM_SCATTER_ANGLES, 0) * SM_LEG_LANES, leg_timing);
        job.time_shares =
            share_times(context, &scratch, table->times, time_step_of(self->detectors));
    }
    sm_coarse_volume volume;
    if (sm_coarsen(context, &scratch, shape, activity, 1 / unit, self->side, &volume)) {
        volume.is_endless = self->is_outside;
        measure_legs(context, (leg_job){.simulation = self, .volume = &volume, .timings = timings});
#pragma omp parallel for schedule(dynamic, 4) num_threads(sm_threads(context))
        for (int task = 0; task < SM_SCATTER_ANGLES * SM_SCATTER_ANGLES; task++)
            simulate_pair(&job, task / SM_SCATTER_ANGLES, task % SM_SCATTER_ANGLES);
        sm_sharpen_scatter_table(context, table);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
