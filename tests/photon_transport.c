/* A Monte Carlo of a PET scan, which shares no code with the library.
 *
 *   photon_transport ACTIVITY MU NX NY NZ VOXEL RADIUS LENGTH LOW HIGH RESOLUTION DECAYS SEED
 * EVENTS
 *
 * The images are raw floats, [slice][row][column] with y up the picture, in cubes around the
 * origin. Photons scatter by Klein and Nishina's law, any number of times, and are all caught by a
 * cylinder, which blurs their energy. An event is 8 floats: its two ends, how much longer the first
 * photon's path is than the second's, and how often the two have scattered. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static const double PI = 3.14159265358979323846;

typedef struct {
    float *mu;
    double voxel, radius, length, low, high, resolution, most_mu;
    long size[3];
} world;

typedef struct {
    double place[3], direction[3];
    double energy; /* over 511 keV */
    double path, scatters;
} photon;

static uint64_t state;

static double uniform(void) {
    uint64_t z = state += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return ((double)((z ^ z >> 31) >> 11) + 0.5) / 9007199254740992.0;
}

/* The total cross section, in any unit. */
static double cross_section(double a) {
    const double l = log(1 + 2 * a);
    return (1 + a) / (a * a) * (2 * (1 + a) / (1 + 2 * a) - l / a) + l / (2 * a) -
           (1 + 3 * a) / ((1 + 2 * a) * (1 + 2 * a));
}

/* Negative outside of the image. */
static double mu_at(const world *w, const double *place) {
    long index = 0;
    for (int axis = 2; axis >= 0; axis--) {
        const double at = (axis == 1 ? -1 : 1) * place[axis] / w->voxel + (double)w->size[axis] / 2;
        if (at < 0 || at >= (double)w->size[axis])
            return -1;
        index = index * w->size[axis] + (long)at;
    }
    return w->mu[index];
}

static void advance(photon *p, double distance) {
    for (int axis = 0; axis < 3; axis++)
        p->place[axis] += distance * p->direction[axis];
    p->path += distance;
}

static void scatter(photon *p) {
    double cosine, ratio;
    do {
        cosine = 2 * uniform() - 1;
        ratio = 1 / (1 + p->energy * (1 - cosine));
    } while (2 * uniform() > ratio * ratio * (ratio + 1 / ratio - 1 + cosine * cosine));
    const double sine = sqrt(1 - cosine * cosine), turn = 2 * PI * uniform();
    const double x = p->direction[0], y = p->direction[1], z = p->direction[2];
    const double flat = sqrt(x * x + y * y), up = sine * cos(turn), aside = sine * sin(turn);
    p->direction[0] = cosine * x + (up * x * z - aside * y) / flat;
    p->direction[1] = cosine * y + (up * y * z + aside * x) / flat;
    p->direction[2] = cosine * z - up * flat;
    p->energy *= ratio;
    p->scatters++;
}

/* By Woodcock's tracking. Returns whether the photon is counted. */
static bool transport(const world *w, photon *p) {
    const double sigma = w->resolution / 2.35482;
    double rise = 1;
    for (;;) {
        advance(p, -log(uniform()) / (w->most_mu * rise));
        const double mu = mu_at(w, p->place);
        if (mu < 0)
            break;
        if (uniform() * w->most_mu >= mu)
            continue;
        scatter(p);
        if (p->energy < w->low - 4 * sigma)
            return false;
        rise = cross_section(p->energy) / cross_section(1);
    }
    const double *at = p->place, *to = p->direction;
    const double a = to[0] * to[0] + to[1] * to[1], b = at[0] * to[0] + at[1] * to[1];
    const double c = at[0] * at[0] + at[1] * at[1] - w->radius * w->radius;
    advance(p, (sqrt(b * b - a * c) - b) / a);
    if (!(fabs(p->place[2]) < w->length / 2))
        return false;
    const double normal = sqrt(-2 * log(uniform())) * cos(2 * PI * uniform());
    const double measured = p->energy + normal * sigma * sqrt(p->energy);
    return measured > w->low && measured < w->high;
}

static void decay(const world *w, long voxel, FILE *out) {
    photon pair[2] = {{.energy = 1}};
    for (int axis = 0; axis < 3; voxel /= w->size[axis++])
        pair[0].place[axis] =
            (axis == 1 ? -1 : 1) * w->voxel *
            ((double)(voxel % w->size[axis]) + uniform() - (double)w->size[axis] / 2);
    const double z = 2 * uniform() - 1, turn = 2 * PI * uniform();
    pair[0].direction[0] = sqrt(1 - z * z) * cos(turn);
    pair[0].direction[1] = sqrt(1 - z * z) * sin(turn);
    pair[0].direction[2] = z;
    pair[1] = pair[0];
    for (int axis = 0; axis < 3; axis++)
        pair[1].direction[axis] *= -1;
    if (!transport(w, &pair[0]) || !transport(w, &pair[1]))
        return;
    float event[8];
    for (int i = 0; i < 6; i++)
        event[i] = (float)pair[i / 3].place[i % 3];
    event[6] = (float)(pair[0].path - pair[1].path);
    event[7] = (float)(pair[0].scatters + pair[1].scatters);
    fwrite(event, sizeof event, 1, out);
}

static float *read_image(const char *path, long count) {
    float *values = malloc((size_t)count * sizeof *values);
    FILE *file = fopen(path, "rb");
    if (!values || !file || fread(values, sizeof *values, (size_t)count, file) != (size_t)count)
        abort();
    fclose(file);
    return values;
}

int main(int argc, char **argv) {
    if (argc != 15)
        return 2;
    double numbers[11];
    for (int i = 0; i < 11; i++)
        numbers[i] = strtod(argv[3 + i], NULL);
    world w = {.size = {(long)numbers[0], (long)numbers[1], (long)numbers[2]},
               .voxel = numbers[3],
               .radius = numbers[4],
               .length = numbers[5],
               .low = numbers[6] / 511,
               .high = numbers[7] / 511,
               .resolution = numbers[8]};
    state = (uint64_t)numbers[10];
    const long voxels = w.size[0] * w.size[1] * w.size[2];
    float *activity = read_image(argv[1], voxels);
    w.mu = read_image(argv[2], voxels);
    double total = 0, owed = 0;
    for (long i = 0; i < voxels; i++) {
        total += activity[i];
        w.most_mu = fmax(w.most_mu, w.mu[i]);
    }
    FILE *out = fopen(argv[14], "wb");
    if (!out)
        abort();
    for (long i = 0; i < voxels; i++) {
        owed += numbers[9] * activity[i] / total;
        const long decays = (long)owed;
        owed -= (double)decays;
        for (long k = 0; k < decays; k++)
            decay(&w, i, out);
    }
    free(activity);
    free(w.mu);
    return fclose(out) != 0;
}
