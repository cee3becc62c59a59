#include "recon/evidence/flatness.h"

#include "recon/evidence/statistics.h"

#include <math.h>

/* Pixels: that are kept clear of an edge; and across a patch, whose mean has little noise left. */
enum { CLEARANCE = 2, PATCH = 8, ROUNDS = 8 };
/* A patch that misses the fit by so many deviations, and by this share, is of another material. */
#define OUTLYING 3
#define LEAST_OUTLYING 0.03

static bool is_seen(const sm_array *image, double radius, int64_t y, int64_t x) {
    double middle = (double)(image->shape[0] - 1) / 2;
    return hypot((double)x - middle, (double)y - middle) < radius;
}

double sm_material_level(sm_context *context, const sm_array *image, double radius) {
    int64_t size = image->shape[0];
    sm_pool scratch = {0};
    float *values = sm_new(context, &scratch, size * size, float);
    if (!values)
        return 0;
    int64_t count = 0;
    double total = 0, low = 0, high = 0;
    for (int64_t i = 0; i < size * size; i++) {
        if (is_seen(image, radius, i / size, i % size) && isfinite(image->values[i])) {
            values[count++] = image->values[i];
            total += image->values[i];
            high = fmax(high, image->values[i]);
        }
    }
    for (int halving = 0; halving < 20; halving++) {
        double level = (low + high) / 2, above = 0;
        for (int64_t i = 0; i < count; i++)
            above += values[i] > level ? values[i] : 0;
        if (above > total / 2)
            low = level;
        else
            high = level;
    }
    sm_pool_free(&scratch);
    return low;
}

/* The mean of 3 x 3 pixels, so that noise does not riddle the object. */
static float smoothed_at(const sm_array *image, int64_t y, int64_t x) {
    float sum = 0;
    for (int64_t row = y - 1; row <= y + 1; row++)
        for (int64_t column = x - 1; column <= x + 1; column++)
            sum += image->values[row * image->shape[1] + column];
    return sum / 9;
}

static bool is_clear_of_edges(const bool *is_object, int64_t size, int64_t y, int64_t x) {
    for (int64_t row = y - CLEARANCE; row <= y + CLEARANCE; row++)
        for (int64_t column = x - CLEARANCE; column <= x + CLEARANCE; column++)
            if (is_object[row * size + column] != is_object[y * size + x])
                return false;
    return true;
}

static void keep_patch(sm_context *context, sm_flat_patches *patches, sm_flat_patch sums) {
    if (sums.pixels == 0)
        return;
    for (int power = 0; power < SM_POWERS; power++)
        sums.of_power[power] /= sums.pixels;
    sm_flat_patch *all = sm_reserve(context, &patches->buffer, patches->count + 1, sm_flat_patch);
    if (all)
        all[patches->count++] = sums;
}

void sm_add_patches(sm_context *context, sm_flat_patches *patches, sm_array *const *images,
                    double radius, double level) {
    int64_t size = images[0]->shape[0], end = size - CLEARANCE;
    sm_pool scratch = {0};
    bool *is_object = sm_new(context, &scratch, size * size, bool);
    if (!is_object)
        return;
    for (int64_t y = 1; y < size - 1; y++)
        for (int64_t x = 1; x < size - 1; x++)
            is_object[y * size + x] = smoothed_at(images[0], y, x) > level / 2;
    for (int64_t top = CLEARANCE; top < end; top += PATCH) {
        for (int64_t left = CLEARANCE; left < end; left += PATCH) {
            sm_flat_patch inside = {.is_inside = true}, outside = {.is_inside = false};
            for (int i = 0; i < PATCH * PATCH; i++) {
                int64_t y = top + i / PATCH, x = left + i % PATCH;
                if (y >= end || x >= end || !is_seen(images[0], radius, y, x) ||
                    !is_clear_of_edges(is_object, size, y, x))
                    continue;
                sm_flat_patch *sums = is_object[y * size + x] ? &inside : &outside;
                sums->pixels++;
                for (int power = 0; power < SM_POWERS; power++)
                    sums->of_power[power] += images[power]->values[y * size + x];
            }
            keep_patch(context, patches, inside);
            keep_patch(context, patches, outside);
        }
    }
    sm_pool_free(&scratch);
}

/* ---- The fit ---- */

/* The factors of the powers' images. */
typedef struct {
    double of_power[SM_POWERS];
} mixture;

static double misfit_of(const sm_flat_patch *patch, const mixture *mix) {
    double value = 0;
    for (int power = 0; power < SM_POWERS; power++)
        value += mix->of_power[power] * patch->of_power[power];
    return value - patch->is_inside;
}

/* With the first so many powers, of the patches that `last` misses by less than `limit`. */
static mixture least_squares(const sm_flat_patches *patches, int powers, const mixture *last,
                             double limit) {
    const sm_flat_patch *all = patches->buffer.bytes;
    double normal[SM_POWERS][SM_POWERS + 1] = {{0}};
    for (int64_t i = 0; i < patches->count; i++) {
        if (!(fabs(misfit_of(&all[i], last)) < limit))
            continue;
        for (int row = 0; row < powers; row++) {
            double weighted = all[i].pixels * all[i].of_power[row];
            for (int column = 0; column < powers; column++)
                normal[row][column] += weighted * all[i].of_power[column];
            normal[row][SM_POWERS] += weighted * all[i].is_inside;
        }
    }
    for (int pivot = 0; pivot < powers; pivot++) {
        for (int row = 0; row < powers; row++) {
            double factor = row == pivot ? 0 : normal[row][pivot] / normal[pivot][pivot];
            for (int column = 0; column <= SM_POWERS; column++)
                normal[row][column] -= factor * normal[pivot][column];
        }
    }
    mixture mix = {{0}};
    for (int power = 0; power < powers; power++)
        mix.of_power[power] = normal[power][SM_POWERS] / normal[power][power];
    return mix;
}

/* The deviation of the inside's misfits, which a few inclusions do not move. `sizes` is scratch. */
static double spread_of(const sm_flat_patches *patches, const mixture *mix, float *sizes) {
    const sm_flat_patch *all = patches->buffer.bytes;
    int64_t count = 0;
    for (int64_t i = 0; i < patches->count; i++)
        if (all[i].is_inside)
            sizes[count++] = (float)fabs(misfit_of(&all[i], mix));
    return 1.48 * sm_median(sizes, count);
}

static double limit_for(double spread) {
    return fmax(OUTLYING * spread, LEAST_OUTLYING);
}

/* It starts from no correction, so that what is far from the main material never counts. */
static mixture fit_robustly(const sm_flat_patches *patches, int powers, float *sizes) {
    const sm_flat_patch *all = patches->buffer.bytes;
    int64_t count = 0;
    for (int64_t i = 0; i < patches->count; i++)
        if (all[i].is_inside)
            sizes[count++] = (float)all[i].of_power[0];
    mixture mix = {{1 / sm_median(sizes, count)}};
    for (int round = 0; round < ROUNDS; round++)
        mix = least_squares(patches, powers, &mix, limit_for(spread_of(patches, &mix, sizes)));
    return mix;
}

/* A hardened beam is absorbed ever less, so the correction must rise ever faster. A slight fall of
 * its slope is let pass, as a cubic cannot level off. */
static bool is_physical(const mixture *mix, double longest) {
    double c2 = mix->of_power[1] / mix->of_power[0], c3 = mix->of_power[2] / mix->of_power[0];
    double middle = 1 + c2 * longest + 0.75 * c3 * longest * longest;
    double last = 1 + 2 * c2 * longest + 3 * c3 * longest * longest;
    return mix->of_power[0] > 0 && middle > 0.95 && last > 0.9 * middle;
}

/* How much the fit raises the patches that it raises most, over those that it raises least. */
static double cupping_of(const sm_flat_patches *patches, const mixture *mix, double limit,
                         float *gains) {
    const sm_flat_patch *all = patches->buffer.bytes;
    int64_t count = 0;
    for (int64_t i = 0; i < patches->count; i++) {
        double misfit = misfit_of(&all[i], mix);
        if (all[i].is_inside && fabs(misfit) < limit)
            gains[count++] = (float)((1 + misfit) / all[i].of_power[0]);
    }
    return sm_quantile(gains, count, 0.97) / sm_quantile(gains, count, 0.03) - 1;
}

sm_flatness_fit sm_fit_flatness(sm_context *context, const sm_flat_patches *patches,
                                double longest) {
    sm_flatness_fit fit = {0};
    sm_pool scratch = {0};
    float *sizes = sm_new(context, &scratch, patches->count + 1, float);
    if (!sizes)
        return fit;
    mixture mix = fit_robustly(patches, SM_POWERS, sizes);
    for (int powers = SM_POWERS - 1; powers > 0 && !is_physical(&mix, longest); powers--)
        mix = fit_robustly(patches, powers, sizes);
    fit.c2 = mix.of_power[1] / mix.of_power[0];
    fit.c3 = mix.of_power[2] / mix.of_power[0];
    fit.unevenness = spread_of(patches, &mix, sizes);
    double limit = limit_for(fit.unevenness), others = 0;
    fit.cupping = cupping_of(patches, &mix, limit, sizes);
    const sm_flat_patch *all = patches->buffer.bytes;
    for (int64_t i = 0; i < patches->count; i++) {
        if (!all[i].is_inside)
            continue;
        fit.pixels += all[i].pixels;
        if (!(fabs(misfit_of(&all[i], &mix)) < limit))
            others += all[i].pixels;
    }
    fit.other_material = others / fmax((double)fit.pixels, 1);
    sm_pool_free(&scratch);
    return fit;
}
