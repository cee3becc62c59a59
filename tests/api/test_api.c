/* The public C API, through the shared library. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <float.h>
#include <locale.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sysmat.h>

/* [1 0 2; 0 3 0], with a duplicate and out of order. */
static sysmat_matrix *small_matrix(sysmat_context *context) {
    const int64_t starts[] = {0, 3, 4}, indices[] = {2, 0, 2, 1};
    const double weights[] = {1.5, 1, 0.5, 3};
    return sysmat_matrix_from_sparse(context, 2, 3, 0, starts, indices, weights, NULL);
}

static void multiplies_and_unfolds(void **state) {
    sysmat_context *context = *state;
    sysmat_matrix *matrix = small_matrix(context);
    sysmat_projector *projector = sysmat_projector_new(context, matrix, NULL);
    float x[] = {1, 10, 100}, y[2], weights[3];
    assert_int_equal(sysmat_project(context, projector, x, y), SYSMAT_OK);
    assert_true(y[0] == 201 && y[1] == 30);
    assert_int_equal(sysmat_backproject(context, projector, y, x), SYSMAT_OK);
    assert_true(x[0] == 201 && x[1] == 90 && x[2] == 402);
    int64_t starts[3];
    int32_t indices[3];
    assert_int_equal(sysmat_matrix_to_csr(context, matrix, starts, NULL, NULL), SYSMAT_OK);
    assert_int_equal(starts[2], 3);
    assert_int_equal(sysmat_matrix_to_csr(context, matrix, starts, indices, weights), SYSMAT_OK);
    assert_true(indices[1] == 2 && weights[1] == 2);
    volatile float least = FLT_MIN;
    assert_true(least / 2 > 0); /* The caller's denormals are as they were. */
    sysmat_projector_free(projector);
    sysmat_matrix_free(matrix);
}

static void an_error_lasts_until_the_next_call(void **state) {
    sysmat_context *context = *state;
    sysmat_options *options = sysmat_options_new(context);
    assert_int_equal(sysmat_options_set(context, options, "iteratoins", "3"), SYSMAT_ERROR_USAGE);
    assert_non_null(strstr(sysmat_context_message(context), "--iterations"));
    assert_null(sysmat_matrix_open(context, "absent.smx", options));
    assert_int_equal(sysmat_context_status(context), SYSMAT_ERROR_FILE);
    assert_null(sysmat_matrix_from_sparse(context, 1, 1, 0, (int64_t[]){0, 1}, (int64_t[]){1},
                                          (double[]){1}, NULL));
    assert_int_equal(sysmat_context_status(context), SYSMAT_ERROR_INPUT);
    assert_int_equal(sysmat_options_set(context, options, "iterations", "3"), SYSMAT_OK);
    assert_string_equal(sysmat_context_message(context), "");
    sysmat_options_free(options);
}

static int stop_at_two(void *seen, sysmat_iterate *iterate) {
    *(float *)seen = sysmat_array_values(sysmat_iterate_image(iterate))[1];
    assert_true(isnan(sysmat_iterate_figure(iterate, "no such figure")));
    return sysmat_iterate_figure(iterate, "iteration") == 2;
}

static void a_callback_ends_a_solve_in_any_locale(void **state) {
    sysmat_context *context = *state;
    /* Set only now: with LOCPATH, glibc leaks in the newlocale that other libraries call as they
     * load. */
    const char *locales = getenv("TEST_LOCALES");
    if (locales)
        setenv("LOCPATH", locales, 1);
    setlocale(LC_ALL, "");
    if (locales)
        assert_string_equal(localeconv()->decimal_point, ",");
    sysmat_matrix *matrix = small_matrix(context);
    sysmat_options *options = sysmat_options_new(context);
    sysmat_options_set(context, options, "algorithm", "sart");
    assert_int_equal(sysmat_options_set(context, options, "relax", "0.5"), SYSMAT_OK);
    sysmat_array *data = sysmat_array_new(context, 1, (int64_t[]){2});
    sysmat_array_values(data)[1] = 12;
    float seen = 0;
    sysmat_array *image = sysmat_solve(context, matrix, data, options, stop_at_two, &seen);
    assert_non_null(image);
    assert_float_equal(seen, 3, 1e-6);
    assert_true(sysmat_array_values(image)[1] == seen && sysmat_array_size(image, 0) == 3);
    sysmat_array_free(image);
    sysmat_array_free(data);
    sysmat_options_free(options);
    sysmat_matrix_free(matrix);
}

static int set_up(void **state) {
    return (*state = sysmat_context_new()) == NULL;
}

static int tear_down(void **state) {
    sysmat_context_free(*state);
    return 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(multiplies_and_unfolds),
                                       cmocka_unit_test(an_error_lasts_until_the_next_call),
                                       cmocka_unit_test(a_callback_ends_a_solve_in_any_locale)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
