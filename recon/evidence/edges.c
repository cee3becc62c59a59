#include "recon/evidence/edges.h"

#include "recon/evidence/statistics.h"

#include <math.h>

/* An end is read in patches of views and rows, as air may show in only some of them. */
enum { VIEW_GROUPS = 24, ROW_GROUPS = 8, MOST_LINES = 2048, BINS_PER_STRIP = 40 };
/* Patches that read within this share of the contrast of the lowest few may be air. */
#define LOWEST_SHARE 0.04
#define NEAR_LOWEST 0.04
/* A slope is its rise over half of the detector. An object that is up to 5 times as wide as the
 * detector has more than the first share of its own level. One that is up to 3 times as wide has
 * more than the second share of the contrast, which the noise must not hide. */
#define FLAT_FOR_LEVEL 0.04
#define FLAT_FOR_CONTRAST 0.35
/* The first step of an overhanging object is about its steepest. Before an object's edge, that of
 * air is under this share of the steepest. */
#define KINK 0.15

typedef struct {
    const sm_array *frames;
    int64_t views, rows, bins;
    int64_t outermost, inward; /* the first bin that is not dead, and the step from it */
    int64_t depth;             /* how many bins are looked at */
    int64_t view_groups, row_groups;
    float patches[VIEW_GROUPS * ROW_GROUPS]; /* the mean of each one's outermost strip */
    double patch_size;                       /* the values in each */
} detector_end;

static float value_at(const detector_end *end, int64_t line, int64_t depth) {
    return end->frames->values[line * end->bins + end->outermost + depth * end->inward];
}

static int64_t patch_of(const detector_end *end, int64_t line) {
    int64_t view = line / end->rows, row = line % end->rows;
    return view * end->view_groups / end->views * end->row_groups +
           row * end->row_groups / end->rows;
}

static bool is_dead_bin(const detector_end *end) {
    int64_t lines = end->views * end->rows, dead = 0;
    for (int64_t line = 0; line < lines; line++)
        dead += !isfinite(value_at(end, line, 0));
    return 2 * dead > lines;
}

static detector_end read_end(const sm_array *frames, int which) {
    detector_end end = {.frames = frames,
                        .views = frames->shape[0],
                        .rows = frames->shape[1],
                        .bins = frames->shape[2],
                        .outermost = which == SM_FIRST_END ? 0 : frames->shape[2] - 1,
                        .inward = which == SM_FIRST_END ? 1 : -1,
                        .depth = SM_MAX(frames->shape[2] / 4, 1),
                        .view_groups = SM_MIN(frames->shape[0], VIEW_GROUPS),
                        .row_groups = SM_MIN(frames->shape[1], ROW_GROUPS)};
    for (int64_t skipped = 0; skipped < end.bins / 4 && is_dead_bin(&end); skipped++)
        end.outermost += end.inward;
    double sums[VIEW_GROUPS * ROW_GROUPS] = {0}, counts[VIEW_GROUPS * ROW_GROUPS] = {0};
    const int64_t strip = SM_MAX(end.bins / BINS_PER_STRIP / 2, 1), lines = end.views * end.rows;
    for (int64_t line = 0; line < lines; line++) {
        const int64_t patch = patch_of(&end, line);
        double sum = sums[patch];
        int64_t count = 0;
        for (int64_t depth = 0; depth < strip; depth++) {
            float value = value_at(&end, line, depth);
            if (isfinite(value)) {
                sum += value;
                count++;
            }
        }
        sums[patch] = sum;
        counts[patch] += (double)count;
    }
    for (int i = 0; i < SM_COUNT(sums); i++)
        end.patches[i] = counts[i] > 0 ? (float)(sums[i] / counts[i]) : NAN;
    end.patch_size = (double)(lines * strip) / (double)(end.view_groups * end.row_groups);
    return end;
}

/* The median line, from the end inwards, of the patches that read at most `most`. Returns how many
 * lines there are in those. */
static int64_t find_profile(sm_context *context, const detector_end *end, double most,
                            float *profile) {
    sm_pool scratch = {0};
    const int64_t lines = end->views * end->rows;
    int64_t *chosen = sm_new(context, &scratch, lines, int64_t), count = 0;
    for (int64_t line = 0; chosen && line < lines; line++)
        if (end->patches[patch_of(end, line)] <= most)
            chosen[count++] = line;
    const int64_t taken = SM_MIN(count, MOST_LINES);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t depth = 0; depth < end->depth; depth++) {
        float column[MOST_LINES];
        for (int64_t i = 0; i < taken; i++)
            column[i] = value_at(end, chosen[i * count / taken], depth);
        profile[depth] = (float)sm_median(column, taken);
    }
    sm_pool_free(&scratch);
    return count;
}

static double mean_of(const float *values, int64_t count) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += values[i];
    return sum / (double)count;
}

/* Air may be two bins wide, or so noisy that it takes many to tell, so each width is tried. One
 * width alone may be flat by chance, unless the object's edge follows it. */
static bool starts_flat(const detector_end *end, const float *profile, double noise,
                        double contrast) {
    double steepest = 0;
    for (int64_t depth = 1; depth < end->depth; depth++)
        steepest = fmax(steepest, profile[depth] - profile[depth - 1]);
    bool was_flat = false;
    for (int64_t width = 1; 2 * width <= end->depth; width *= 2) {
        double outer = mean_of(profile, width), rise = mean_of(profile + width, width) - outer;
        double error = noise * sqrt(2.0 / (double)width);
        double run = (double)width / ((double)end->bins / 2);
        double least_of_object = FLAT_FOR_CONTRAST * contrast * run;
        /* An uneven beam makes air fall a little towards the middle. */
        bool is_flat = rise <= 3 * error + FLAT_FOR_LEVEL * run * fmin(fabs(outer), contrast) &&
                       rise >= -3 * error - 2 * least_of_object;
        if (is_flat && rise + error <= KINK * steepest && steepest > 10 * noise)
            return true;
        if (is_flat && was_flat && rise + 2 * error <= least_of_object)
            return true;
        was_flat = is_flat;
    }
    return false;
}

static bool sees_air(sm_context *context, const detector_end *end, const sm_edges *edges,
                     double most) {
    sm_pool scratch = {0};
    float *profile = sm_new(context, &scratch, end->depth, float);
    int64_t lines = profile ? find_profile(context, end, most, profile) : 0;
    bool is_air = false;
    if (lines > 0 && 20 * lines >= end->views * end->rows) {
        /* The profile's own roughness has the stripes, which no number of views evens out. */
        double of_median = 1.25 * edges->noise / sqrt((double)SM_MIN(lines, MOST_LINES));
        double rough = fmin(sm_noise_level(context, profile, 1, end->depth), edges->noise);
        is_air = starts_flat(end, profile, fmax(of_median, rough), edges->contrast);
    }
    sm_pool_free(&scratch);
    return is_air;
}

/* Of the patches that read at most `most`, at the ends that are `used`. */
static double quantile_of_patches(const detector_end *ends, const bool *used, double most,
                                  double share) {
    float kept[2 * VIEW_GROUPS * ROW_GROUPS];
    int count = 0;
    for (int which = 0; which < 2; which++)
        for (int i = 0; i < VIEW_GROUPS * ROW_GROUPS; i++)
            if (used[which] && ends[which].patches[i] <= most)
                kept[count++] = ends[which].patches[i];
    return sm_quantile(kept, count, share);
}

/* [row][bin] */
static float *mean_over_views(sm_context *context, sm_pool *pool, const sm_array *frames) {
    enum { PIECE = 128 };
    const int64_t views = frames->shape[0], area = frames->shape[1] * frames->shape[2];
    float *mean = sm_new(context, pool, area, float);
    if (!mean)
        return NULL;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t first = 0; first < area; first += PIECE) {
        const int64_t end = SM_MIN(first + PIECE, area);
        for (int64_t view = 0; view < views; view++)
            for (int64_t i = first; i < end; i++)
                mean[i] += frames->values[view * area + i] / (float)views;
    }
    return mean;
}

/* The readings that do not depend on one another. */
typedef struct {
    detector_end ends[2];
    double least, greatest, noise, stripes;
} survey;

static survey take_survey(sm_context *context, const sm_array *frames) {
    enum { LEAST, GREATEST, NOISE, STRIPES, FIRST_END, LAST_END, READINGS };
    const int64_t views = frames->shape[0], rows = frames->shape[1], bins = frames->shape[2];
    sm_pool scratch = {0};
    const float *mean = mean_over_views(context, &scratch, frames);
    survey found = {0};
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int reading = 0; reading < READINGS; reading++) {
        if (reading == LEAST)
            found.least = sm_sampled_quantile(context, frames, 0.01);
        else if (reading == GREATEST)
            found.greatest = sm_sampled_quantile(context, frames, 0.998);
        else if (reading == NOISE)
            found.noise = sm_noise_level(context, frames->values, views * rows, bins);
        else if (reading == STRIPES)
            found.stripes = mean ? sm_noise_level(context, mean, rows, bins) : 0;
        else if (reading == FIRST_END)
            found.ends[0] = read_end(frames, SM_FIRST_END);
        else
            found.ends[1] = read_end(frames, SM_LAST_END);
    }
    sm_pool_free(&scratch);
    return found;
}

sm_edges sm_read_edges(sm_context *context, const sm_array *frames) {
    const survey found = take_survey(context, frames);
    const detector_end *ends = found.ends;
    const bool both[] = {true, true};
    const double least = found.least;
    double lowest = quantile_of_patches(ends, both, INFINITY, LOWEST_SHARE);
    sm_edges edges = {
        .contrast = found.greatest - least, .noise = found.noise, .stripes = found.stripes};
    if (!isfinite(lowest + edges.contrast))
        return (sm_edges){0};
    double most =
        lowest + fmax(NEAR_LOWEST * edges.contrast, 4 * edges.noise / sqrt(ends->patch_size));
    const bool is_air[] = {sees_air(context, &ends[0], &edges, most),
                           sees_air(context, &ends[1], &edges, most)};
    edges.has_air = is_air[0] || is_air[1];
    edges.level = quantile_of_patches(ends, edges.has_air ? is_air : both, most, 0.5);
    if (edges.contrast > 0)
        edges.dip = fmax(edges.level - 2.5 * edges.noise - least, 0) / edges.contrast;
    return edges;
}

double sm_end_departure(const sm_array *frames, const sm_edges *edges, int end, double air) {
    const detector_end read = read_end(frames, end);
    double squares = 0, count = 0;
    for (int i = 0; i < SM_COUNT(read.patches); i++) {
        if (isfinite(read.patches[i])) {
            squares += pow(read.patches[i] - air, 2);
            count++;
        }
    }
    double of_noise = 2 * edges->noise * edges->noise / read.patch_size;
    double pixels = read.patch_size * (double)read.view_groups / (double)read.views;
    double of_stripes = 6 * edges->stripes * edges->stripes / pixels;
    return sqrt(fmax(squares / fmax(count, 1) - of_noise - of_stripes, 0));
}

sm_end_medians sm_read_end_medians(sm_context *context, const sm_array *frames) {
    sm_pool scratch = {0};
    const int64_t lines = frames->shape[0] * frames->shape[1], bins = frames->shape[2];
    const int64_t width = bins / 50 + 1, firsts[] = {0, bins - width};
    float *strip = sm_new(context, &scratch, lines * width, float);
    double medians[] = {NAN, NAN};
    for (int end = 0; strip && end < 2; end++) {
        for (int64_t i = 0; i < lines * width; i++)
            strip[i] = frames->values[i / width * bins + firsts[end] + i % width];
        medians[end] = sm_median(strip, lines * width);
    }
    sm_pool_free(&scratch);
    return (sm_end_medians){.lower = fmin(medians[0], medians[1]),
                            .higher = fmax(medians[0], medians[1])};
}
