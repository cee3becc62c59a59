/* Written against this release, with its own header, and never changed. It calls every function. */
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

static int stop_at_two(void *pixel, sysmat_iterate *iterate) {
    *(float *)pixel = sysmat_array_values(sysmat_iterate_image(iterate))[0];
    return sysmat_iterate_figure(iterate, "iteration") == 2;
}

static void use_a_sparse_matrix(sysmat_context *context) {
    int64_t starts[] = {0, 2, 3};
    sysmat_matrix *matrix = sysmat_matrix_from_sparse(
        context, 2, 3, 0, starts, (int64_t[]){0, 2, 1}, (double[]){1, 2, 3}, NULL);
    EXPECT(sysmat_matrix_rows(matrix) == 2 && sysmat_matrix_columns(matrix) == 3);
    sysmat_projector *projector = sysmat_projector_new(context, matrix, NULL);
    float x[] = {1, 10, 100}, y[2], weights[3];
    EXPECT(sysmat_project(context, projector, x, y) == 0 && y[0] == 201 && y[1] == 30);
    EXPECT(sysmat_backproject(context, projector, y, x) == 0 && x[2] == 402);
    int32_t indices[3];
    EXPECT(sysmat_matrix_to_csr(context, matrix, starts, NULL, NULL) == 0 && starts[2] == 3);
    EXPECT(sysmat_matrix_to_csr(context, matrix, starts, indices, weights) == 0 && weights[1] == 2);
    sysmat_projector_free(projector);
    sysmat_matrix_free(matrix);
}

int main(void) {
    int warnings = 0;
    sysmat_context *context = sysmat_context_new();
    sysmat_context_listen(context, count_warnings, NULL, &warnings);
    EXPECT(strlen(sysmat_version()) > 0);
    use_a_sparse_matrix(context);

    FILE *recipe = fopen("scan.ini", "w");
    EXPECT(recipe && fputs("geometry = parallel\nimage = 4\nviews = 2\nbins = 4\n", recipe) >= 0);
    fclose(recipe);
    sysmat_options *options = sysmat_options_new(context);
    EXPECT(sysmat_options_set(context, options, "nonsense", "1") == 1);
    EXPECT(strstr(sysmat_context_message(context), "nonsense") != NULL);
    EXPECT(sysmat_options_set(context, options, "algorithm", "sart") == 0);
    EXPECT(sysmat_options_read(context, options, "scan.ini") == 0);
    sysmat_matrix *matrix = sysmat_matrix_generate(context, options);
    EXPECT(sysmat_matrix_save(context, matrix, "A.smx", options) == 0);
    sysmat_matrix_free(matrix);
    EXPECT(!sysmat_matrix_open(context, "absent.smx", NULL) && sysmat_context_status(context) == 3);
    matrix = sysmat_matrix_open(context, "A.smx", options);

    int64_t shape[3];
    EXPECT(sysmat_matrix_data_shape(matrix, shape) == 2 && shape[0] == 2 && shape[1] == 4);
    sysmat_array *data = sysmat_array_new(context, 2, shape);
    for (int i = 0; i < 8; i++)
        sysmat_array_values(data)[i] = 12;
    EXPECT(sysmat_array_write(context, data, "y.npy") == 0);
    sysmat_array_free(data);
    data = sysmat_array_read(context, "y.npy", options);
    sysmat_array *start =
        sysmat_array_new(context, sysmat_matrix_image_shape(matrix, shape), shape);
    EXPECT(sysmat_options_set_array(context, options, "start", start) == 0);
    float pixel = 0;
    sysmat_array *image = sysmat_solve(context, matrix, data, options, stop_at_two, &pixel);
    EXPECT(image && sysmat_array_rank(image) == 2 && sysmat_array_size(image, 1) == 4);
    EXPECT(fabsf(pixel - 3) < 1e-5f && sysmat_array_values(image)[0] == pixel);
    EXPECT(warnings == 0);

    sysmat_array_free(image);
    sysmat_options_free(options);
    sysmat_array_free(start);
    sysmat_array_free(data);
    sysmat_matrix_free(matrix);
    sysmat_context_free(context);
    puts("all is well");
    return 0;
}
