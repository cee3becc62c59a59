/* Fourier rebinning (Defrise and others). In a sinogram over a whole turn, the component of radial
 * frequency w and angular frequency k comes from the distance k / w along the lines, and so from a
 * known plane. Spectra are [block][k], with a lane for each w of the block. */
#include "recon/prepare/rebin.h"

#include "sysmat/cpu/kernels.h"

#include <complex.h>
#include <omp.h>
#include <stdlib.h>
#include <string.h>

enum { LANES = SM_FOURIER_LANES };
/* Below these indices of w and of k the distance is too vague, and only level sinograms are used.
 */
enum { LEAST_RADIAL = 4, LEAST_ANGULAR = 2 };

typedef struct {
    int planes, views, bins, turn, blocks;
    sm_fourier radial, angular;
    sm_transformer *transform;
    /* A whole turn has any number of views, so its transform is a convolution with a chirp
     * (Bluestein). */
    float complex *chirp;
    sm_complexes *chirp_spectrum;
    sm_complexes *sums;
    float *weights;
} fore;

static float complex get(const sm_complexes *at, int lane) {
    return at->re[lane] + at->im[lane] * I;
}

static void put(sm_complexes *at, int lane, float complex value) {
    at->re[lane] = crealf(value);
    at->im[lane] = cimagf(value);
}

/* Multiplies every lane, whose conjugate is taken first if `sign` is -1. */
static void turn_by(sm_complexes *at, float complex by, float sign) {
    for (int lane = 0; lane < LANES; lane++) {
        float re = at->re[lane], im = sign * at->im[lane];
        at->re[lane] = re * crealf(by) - im * cimagf(by);
        at->im[lane] = re * cimagf(by) + im * crealf(by);
    }
}

/* Transforms a block along the turn, in place. The inverse is not normalised. */
static void transform_turn(const fore *self, bool is_inverse, sm_complexes *block,
                           sm_complexes *line) {
    memset(line, 0, (size_t)self->angular.length * sizeof *line);
    memcpy(line, block, (size_t)self->turn * sizeof *line);
    for (int i = 0; i < self->turn; i++)
        turn_by(line + i, self->chirp[i], is_inverse ? -1 : 1);
    self->transform(&self->angular, false, line);
    for (int i = 0; i < self->angular.length; i++)
        turn_by(line + i, get(self->chirp_spectrum + i, 0), 1);
    self->transform(&self->angular, true, line);
    for (int i = 0; i < self->turn; i++) {
        block[i] = line[i];
        turn_by(block + i, is_inverse ? conjf(self->chirp[i]) : self->chirp[i],
                is_inverse ? -1 : 1);
    }
}

/* Where a bin lies in a line that is centred on 0 and wraps around. */
static int place_of(const fore *self, int bin, int sign) {
    return (sign * (bin - self->bins / 2) + self->radial.length) % self->radial.length;
}

static void analyse(const fore *self, const sm_oblique *from, sm_complexes *spectrum,
                    sm_complexes *line) {
    for (int first = 0; first < self->turn; first += LANES) {
        int count = SM_MIN(LANES, self->turn - first);
        memset(line, 0, (size_t)self->radial.length * sizeof *line);
        for (int lane = 0, view = first; lane < count; lane++, view++) {
            const float *row = (view < self->views ? from->ahead : from->behind) +
                               (int64_t)(view % self->views) * self->bins;
            for (int bin = 0; bin < self->bins; bin++)
                line[place_of(self, bin, view < self->views ? 1 : -1)].re[lane] = row[bin];
        }
        self->transform(&self->radial, false, line);
        for (int w = 0; w <= self->radial.length / 2; w++)
            for (int lane = 0; lane < count; lane++)
                put(spectrum + (int64_t)(w / LANES) * self->turn + first + lane, w % LANES,
                    get(line + self->radial.place[w], lane));
    }
    for (int block = 0; block < self->blocks; block++)
        transform_turn(self, false, spectrum + (int64_t)block * self->turn, line);
}

static void share_out(const fore *self, const sm_oblique *from, const sm_complexes *spectrum,
                      int block) {
    for (int i = 0; i < self->turn; i++) {
        int k = i < self->views ? i : i - self->turn;
        int64_t at = (int64_t)block * self->turn + i;
        for (int lane = 0, w = block * LANES; lane < LANES; lane++, w++) {
            double distance = k * (self->radial.length / (2 * SM_PI)) / SM_MAX(w, 1);
            bool is_vague = (w < LEAST_RADIAL && abs(k) < LEAST_ANGULAR) || w == 0 ||
                            2 * fabs(distance) > self->bins;
            double plane = from->plane + (is_vague ? 0 : -from->slope * distance),
                   low = floor(plane);
            for (int side = is_vague && !from->is_level ? 2 : 0; side < 2; side++) {
                if (low + side < 0 || low + side >= self->planes)
                    continue;
                float weight = (float)(from->lines * (side ? plane - low : 1 - (plane - low)));
                int64_t to = (int64_t)(low + side) * self->blocks * self->turn + at;
                self->sums[to].re[lane] += weight * spectrum[at].re[lane];
                self->sums[to].im[lane] += weight * spectrum[at].im[lane];
                self->weights[to * LANES + lane] += weight;
            }
        }
    }
}

static void synthesise(const fore *self, int plane, float *out, sm_complexes *line) {
    int64_t size = (int64_t)self->blocks * self->turn;
    sm_complexes *spectrum = self->sums + plane * size;
    const float *weights = self->weights + plane * size * LANES;
    for (int64_t i = 0; i < size * LANES; i++)
        put(spectrum + i / LANES, (int)(i % LANES),
            weights[i] > 0 ? get(spectrum + i / LANES, (int)(i % LANES)) / weights[i] : 0);
    for (int block = 0; block < self->blocks; block++)
        transform_turn(self, true, spectrum + (int64_t)block * self->turn, line);
    int length = self->radial.length;
    for (int first = 0; first < self->views; first += LANES) {
        int count = SM_MIN(LANES, self->views - first);
        memset(line, 0, (size_t)length * sizeof *line);
        /* The negative frequencies are the conjugates, so they double the real part. */
        for (int w = 0; w <= length / 2; w++)
            for (int lane = 0; lane < count; lane++)
                put(line + self->radial.place[w], lane,
                    get(spectrum + (int64_t)(w / LANES) * self->turn + first + lane, w % LANES) *
                        (w % (length / 2) ? 2.0f : 1.0f));
        self->transform(&self->radial, true, line);
        for (int lane = 0; lane < count; lane++)
            for (int bin = 0; bin < self->bins; bin++)
                out[(int64_t)(first + lane) * self->bins + bin] =
                    line[place_of(self, bin, 1)].re[lane] / ((float)length * (float)self->turn);
    }
}

bool sm_fourier_rebin(sm_context *context, const sm_oblique *list, int count, const int *sizes,
                      float *out) {
    sm_pool pool = {0};
    fore self = {sizes[0], sizes[1], sizes[2], 2 * sizes[1],
                 .transform = sm_best_kernels()->transform};
    sm_plan_fourier(context, &pool, 3 * (int64_t)self.bins / 2 + 2, &self.radial);
    sm_plan_fourier(context, &pool, 2 * (int64_t)self.turn, &self.angular);
    self.blocks = self.radial.length / 2 / LANES + 1;
    int threads = sm_threads(context), length = self.angular.length;
    int64_t size = (int64_t)self.blocks * self.turn, longest = SM_MAX(self.radial.length, length);
    self.chirp = sm_new(context, &pool, self.turn, float complex);
    self.chirp_spectrum = sm_new(context, &pool, length, sm_complexes);
    self.sums = sm_new(context, &pool, self.planes * size, sm_complexes);
    self.weights = sm_new(context, &pool, self.planes * size * LANES, float);
    sm_complexes *spectra = sm_new(context, &pool, threads * size, sm_complexes),
                 *lines = sm_new(context, &pool, threads * longest, sm_complexes);
    for (int i = 0; lines && i < self.turn; i++) {
        self.chirp[i] = (float complex)cexp(-SM_PI * I * ((double)i * i / self.turn));
        put(self.chirp_spectrum + i, 0, conjf(self.chirp[i]) / (float)length);
        self.chirp_spectrum[(length - i) % length] = self.chirp_spectrum[i];
    }
    if (lines)
        self.transform(&self.angular, false, self.chirp_spectrum);
    for (int first = 0; lines && first < count; first += threads) {
        int batch = SM_MIN(threads, count - first);
#pragma omp parallel for num_threads(threads)
        for (int i = 0; i < batch; i++)
            analyse(&self, list + first + i, spectra + i * size, lines + i * longest);
#pragma omp parallel for num_threads(threads)
        for (int block = 0; block < self.blocks; block++)
            for (int i = 0; i < batch; i++)
                share_out(&self, list + first + i, spectra + i * size, block);
        sm_progress(context, "rebinning", (double)(first + batch) / count);
    }
#pragma omp parallel for num_threads(threads)
    for (int plane = 0; plane < (lines ? self.planes : 0); plane++)
        synthesise(&self, plane, out + (int64_t)plane * self.views * self.bins,
                   lines + omp_get_thread_num() * longest);
    sm_pool_free(&pool);
    return sm_ok(context);
}
