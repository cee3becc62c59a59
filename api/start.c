#include "api/start.h"

#include "solvers/analytic/fbp.h"

/* A multiplicative method could never raise a pixel that FBP leaves at or below 0. */
#define LEAST_SHARE_OF_MEAN 1e-3

/* The uniform image whose projections add up as the data do. */
static double mean_level(const sm_problem *self, int slice, const float *sensitivity) {
    int64_t rows = sm_rows(&self->matrix.shape);
    double counts = self->events ? (double)self->events->count : 0, seen = 0;
    for (int64_t i = 0; self->data && i < rows; i++)
        counts += sm_counted(self->data[slice * rows + i]);
    for (int64_t i = 0; i < sm_columns(&self->matrix.shape); i++)
        seen += sensitivity[i];
    return seen != 0 ? counts / seen : 0;
}

static void start_from_fbp(sm_problem *self, int slice, float *image) {
    sm_pool scratch = {0};
    int64_t rows = sm_rows(&self->matrix.shape), columns = sm_columns(&self->matrix.shape);
    float *lines = sm_new(self->context, &scratch, rows, float);
    for (int64_t i = 0, at = slice * rows; lines && self->data && i < rows; i++, at++) {
        float factor = self->factor ? self->factor[at] : 1;
        lines[i] = factor != 0
                       ? (self->data[at] - (self->additive ? self->additive[at] : 0)) / factor
                       : NAN;
    }
    if (lines)
        sm_filtered_backprojection(self->context, &self->matrix, self->settings.filter,
                                   self->method->iterate, lines, image);
    double mean = 0;
    for (int64_t i = 0; i < columns; i++)
        mean += SM_MAX(image[i], 0) / (double)columns;
    for (int64_t i = 0; self->method->is_multiplicative && i < columns; i++)
        image[i] = SM_MAX(image[i], (float)(LEAST_SHARE_OF_MEAN * mean));
    sm_pool_free(&scratch);
}

static bool check_multiplicative(sm_problem *self, const float *image, int64_t count) {
    bool has_positive = false;
    for (int64_t i = 0; i < count; i++) {
        if (image[i] < 0)
            return sm_bad_input(self->context,
                                "the start image has negative pixels, which %s cannot take",
                                self->method->name);
        has_positive |= image[i] > 0;
    }
    return has_positive ||
           sm_bad_input(self->context,
                        "the start image is all zero: %s multiplies each pixel, so it "
                        "would stay zero; use --start 1",
                        self->method->name);
}

float *sm_problem_start(sm_problem *self, int first, int slices, const float *sensitivity) {
    int64_t columns = sm_columns(&self->matrix.shape);
    bool is_given = self->method->iterate && sm_given(self->options, "start");
    const char *word = is_given ? sm_option_text(self->options, "start") : self->method->start;
    bool is_mean = word && sm_same_word(word, "mean"),
         is_fbp = word && (sm_same_word(word, "fbp") || sm_same_word(word, "fdk"));
    if (is_given && !is_mean && !is_fbp) {
        float *all = sm_problem_image(self, "start");
        if (all && self->method->is_multiplicative)
            check_multiplicative(self, all, columns * self->slices);
        return sm_ok(self->context) ? all + first * columns : NULL;
    }
    float *start = sm_new(self->context, &self->pool, columns * slices, float);
    for (int slice = 0; slice < slices && sm_ok(self->context); slice++) {
        double level =
            is_mean || is_fbp ? mean_level(self, first + slice, sensitivity + slice * columns) : 0;
        if (!is_mean && !is_fbp)
            sm_parse_number(word, &level);
        level = self->method->is_multiplicative ? fmax(level, 0) : level;
        for (int64_t i = 0; i < columns; i++)
            start[slice * columns + i] = (float)level;
        if (is_fbp)
            start_from_fbp(self, first + slice, start + slice * columns);
    }
    return start;
}
