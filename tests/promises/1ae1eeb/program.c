/* Written against this release, with its own header, and never changed. It calls every function
 * that this release added. */
#include "sysmat.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(condition) expect(condition, #condition)

static void expect(int holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "broken: %s\n", what);
        exit(1);
    }
}

static void count_warnings(void *count, sysmat_note_kind kind, const char *text) {
    *(int *)count += kind == SYSMAT_WARNING && *text;
}

static int stop_at_two(void *calls, sysmat_iterate *iterate) {
    ++*(int *)calls;
    return sysmat_iterate_figure(iterate, "iteration") == 2;
}

/* From names and values, which end with NULL. */
static sysmat_options *options_of(sysmat_context *context, const char *const *words) {
    sysmat_options *options = sysmat_options_new(context);
    for (; *words; words += 2)
        EXPECT(sysmat_options_set(context, options, words[0], words[1]) == 0);
    return options;
}

static void use_rows_and_many_vectors(sysmat_context *context) {
    sysmat_matrix *matrix =
        sysmat_matrix_from_sparse(context, 3, 3, 0, (int64_t[]){0, 2, 3, 4},
                                  (int64_t[]){0, 2, 1, 0}, (double[]){1, 2, 3, 4}, NULL);
    int64_t rows[] = {0, 2}, starts[3];
    int32_t indices[3];
    float weights[3];
    EXPECT(sysmat_matrix_rows_to_csr(context, matrix, 2, rows, starts, NULL, NULL) == 0);
    EXPECT(starts[1] == 2 && starts[2] == 3);
    EXPECT(sysmat_matrix_rows_to_csr(context, matrix, 2, rows, starts, indices, weights) == 0);
    EXPECT(indices[1] == 2 && indices[2] == 0 && weights[2] == 4);

    sysmat_projector *projector = sysmat_projector_new(context, matrix, NULL);
    float x[] = {1, 10, 100, 2, NAN, 1}, y[6];
    EXPECT(sysmat_project_many(context, projector, 2, x, y) == 0);
    EXPECT(y[0] == 201 && y[1] == 30 && y[2] == 4 && y[3] == 4 && isnan(y[4]) && y[5] == 8);
    EXPECT(sysmat_backproject_many(context, projector, 2, y, x) == 0);
    EXPECT(x[0] == 217 && x[2] == 402 && x[3] == 36 && isnan(x[4]) && x[5] == 8);
    sysmat_projector_free(projector);
    sysmat_matrix_free(matrix);
}

/* A disc of radius 8 and value 0.1, on the axis. */
static sysmat_array *project_disc(sysmat_context *context) {
    sysmat_array *data = sysmat_array_new(context, 2, (int64_t[]){36, 25});
    for (int i = 0; i < 36 * 25; i++) {
        float offset = (float)(i % 25 - 12);
        sysmat_array_values(data)[i] = 0.2f * sqrtf(fmaxf(64 - offset * offset, 0));
    }
    return data;
}

static void expect_disc(sysmat_array *image) {
    EXPECT(image && sysmat_array_rank(image) == 2 && sysmat_array_size(image, 0) == 25);
    EXPECT(fabsf(sysmat_array_values(image)[12 * 25 + 12] - 0.1f) < 0.01f);
    sysmat_array_free(image);
}

static void reconstruct_with_no_matrix(sysmat_context *context) {
    sysmat_array *data = project_disc(context);
    sysmat_options *options =
        options_of(context, (const char *[]){"geometry", "parallel", "range", "180", "center", "12",
                                             "save-recipe", "disc.ini", NULL});
    expect_disc(sysmat_reconstruct(context, data, options, NULL, NULL));
    sysmat_options_free(options);

    EXPECT(sysmat_array_write(context, data, "disc.npy") == 0);
    options = options_of(context, (const char *[]){"matrix", "disc.ini", "data", "disc.npy",
                                                   "algorithm", "sart", "subsets", "auto", NULL});
    int calls = 0;
    expect_disc(sysmat_reconstruct(context, NULL, options, stop_at_two, &calls));
    EXPECT(calls == 2);
    sysmat_options_free(options);

    EXPECT(!sysmat_reconstruct(context, NULL, NULL, NULL, NULL));
    EXPECT(sysmat_context_status(context) == SYSMAT_ERROR_USAGE);
    sysmat_array_free(data);
}

int main(void) {
    int warnings = 0;
    sysmat_context *context = sysmat_context_new();
    sysmat_context_listen(context, count_warnings, NULL, &warnings);
    use_rows_and_many_vectors(context);
    reconstruct_with_no_matrix(context);
    EXPECT(warnings == 0);

    sysmat_options *options = options_of(context, (const char *[]){"relax", "0.5", NULL});
    EXPECT(sysmat_options_check(context, options, NULL) == 0 && warnings == 1);
    sysmat_options_free(options);
    sysmat_context_free(context);
    puts("all is well");
    return 0;
}
