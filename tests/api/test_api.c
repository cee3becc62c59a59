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

/* With A = [1 0 2; 0 3 0]: diag(1, 2, 1, 1) [A; 2 A] (A' A + A' A), which is
 * [10 0 20; 0 108 0; 20 0 40; 0 108 0]. */
static void combines_matrices(void **state) {
    sysmat_context *context = *state;
    sysmat_matrix *made[8] = {small_matrix(context)};
    typedef const sysmat_matrix *pair[2];
    made[1] = sysmat_matrix_scale(context, made[0], 2, NULL, NULL, NULL);
    made[2] = sysmat_matrix_join(context, SYSMAT_VSTACK, 2, (pair){made[0], made[1]});
    made[3] = sysmat_matrix_transpose(context, made[0]);
    made[4] = sysmat_matrix_join(context, SYSMAT_PRODUCT, 2, (pair){made[3], made[0]});
    made[5] = sysmat_matrix_join(context, SYSMAT_SUM, 2, (pair){made[4], made[4]});
    made[6] = sysmat_matrix_join(context, SYSMAT_PRODUCT, 2, (pair){made[2], made[5]});
    made[7] = sysmat_matrix_scale(context, made[6], 1, (float[]){1, 2, 1, 1}, NULL, NULL);
    assert_non_null(made[7]);
    assert_null(sysmat_matrix_join(context, SYSMAT_HSTACK, 2, (pair){made[0], made[3]}));
    assert_non_null(strstr(sysmat_context_message(context), "2 x 3 and 3 x 2"));

    sysmat_projector *projector = sysmat_projector_new(context, made[7], NULL);
    float x[3][3] = {{1, 10, 100}, {0}, {0, 1, 0}}, y[3][4], weights[6];
    assert_int_equal(sysmat_project_many(context, projector, 3, x[0], y[0]), SYSMAT_OK);
    assert_true(y[0][0] == 2010 && y[0][1] == 1080 && y[0][2] == 4020 && y[2][3] == 108);
    assert_int_equal(sysmat_backproject(context, projector, (float[]){1, 1, 1, 1}, x[0]),
                     SYSMAT_OK);
    assert_true(x[0][0] == 30 && x[0][1] == 216 && x[0][2] == 60);
    sysmat_projector_free(projector);
    int64_t starts[5];
    int32_t indices[6];
    assert_int_equal(sysmat_matrix_to_csr(context, made[7], starts, NULL, NULL), SYSMAT_OK);
    assert_int_equal(starts[4], 6);
    assert_int_equal(sysmat_matrix_to_csr(context, made[7], starts, indices, weights), SYSMAT_OK);
    assert_true(indices[4] == 2 && weights[4] == 40);

    sysmat_array *data = sysmat_array_new(context, 1, (int64_t[]){4});
    memcpy(sysmat_array_values(data), (float[]){60, 216, 120, 216}, sizeof(float[4]));
    const char *const methods[][2] = {{"osem", "2"}, {"osem", "2"}, {"sart", "3"}, {"mlem", "1"}};
    for (int i = 0; i < 4; i++) {
        sysmat_options *options = sysmat_options_new(context);
        sysmat_options_set(context, options, "algorithm", methods[i][0]);
        sysmat_options_set(context, options, "subsets", methods[i][1]);
        sysmat_array *image = sysmat_solve(context, made[7], data, options, NULL, NULL);
        assert_non_null(image);
        for (int pixel = 0; pixel < 3; pixel++)
            assert_float_equal(sysmat_array_values(image)[pixel], 2, 1e-5);
        sysmat_array_free(image);
        sysmat_options_free(options);
    }
    sysmat_array_free(data);
    for (int i = 7; i >= 0; i--)
        sysmat_matrix_free(made[i]);
}

static void a_stack_with_a_complex_part_is_complex(void **state) {
    sysmat_context *context = *state;
    /* [1 + 2i, 0, 0; 0, 0, 3 - 4i] */
    sysmat_matrix *complex_part = sysmat_matrix_from_typed_sparse(
        context, 2, 3, 0, (int64_t[]){0, 1, 2}, (int32_t[]){0, 2}, SYSMAT_INT32,
        (float[]){1, 2, 3, -4}, SYSMAT_COMPLEX64, NULL);
    sysmat_matrix *real_part = small_matrix(context);
    const sysmat_matrix *parts[] = {complex_part, real_part};
    sysmat_matrix *stack = sysmat_matrix_join(context, SYSMAT_VSTACK, 2, parts);
    assert_true(sysmat_matrix_is_complex(stack));
    assert_int_equal(sysmat_matrix_rows(stack), 8);
    sysmat_projector *projector = sysmat_projector_new(context, stack, NULL);
    const float x[] = {1, 10, 100}, expected[] = {1, 300, 201, 30, 2, -400, 0, 0};
    float y[8];
    assert_int_equal(sysmat_project(context, projector, x, y), SYSMAT_OK);
    for (int row = 0; row < 8; row++)
        assert_float_equal(y[row], expected[row], 1e-4);
    sysmat_projector_free(projector);
    sysmat_matrix_free(stack);
    stack = sysmat_matrix_join(context, SYSMAT_REAL_VSTACK, 2, parts);
    assert_false(sysmat_matrix_is_complex(stack));
    assert_int_equal(sysmat_matrix_rows(stack), 6);
    sysmat_matrix_free(stack);
    sysmat_matrix_free(real_part);
    sysmat_matrix_free(complex_part);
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
                                       cmocka_unit_test(combines_matrices),
                                       cmocka_unit_test(a_stack_with_a_complex_part_is_complex),
                                       cmocka_unit_test(an_error_lasts_until_the_next_call),
                                       cmocka_unit_test(a_callback_ends_a_solve_in_any_locale)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
