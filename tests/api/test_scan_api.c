/* The public C calls for a scan's steps and for filtered backprojection. Python has the fuller
 * tests, and these let the sanitizers see the same code. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sysmat.h>

static sysmat_options *options_of(sysmat_context *context, const char *const *words) {
    sysmat_options *options = sysmat_options_new(context);
    for (; *words; words += 2)
        assert_int_equal(sysmat_options_set(context, options, words[0], words[1]), SYSMAT_OK);
    return options;
}

static void holds(char *text, const char *part) {
    assert_true(text && strstr(text, part));
    sysmat_text_free(text);
}

/* The counts behind a disc of 0.02, with the axis at bin 21. */
static void takes_a_scan_step_by_step(void **state) {
    enum { VIEWS = 60, BINS = 40 };
    (void)state;
    sysmat_context *context = sysmat_context_new();
    sysmat_array *counts = sysmat_array_new(context, 2, (int64_t[]){VIEWS, BINS});
    float lines[VIEWS * BINS];
    for (int i = 0; i < VIEWS * BINS; i++) {
        const int view = i / BINS;
        const double t = i % BINS - 21 - 4 * cos(view * 2 * acos(-1) / VIEWS);
        lines[i] = (float)(0.04 * sqrt(fmax(100 - t * t, 0)));
        sysmat_array_values(counts)[i] = 1000 * expf(-lines[i]);
    }
    sysmat_options *options = options_of(
        context, (const char *[]){"white", "1000", "geometry", "parallel", "range", "360", NULL});
    char *report = NULL;
    sysmat_array *results[] = {sysmat_correct(context, counts, options),
                               sysmat_prepare(context, counts, options, &report)};
    holds(report, "\"flat_field\":true");
    for (int k = 0; k < 2; k++) {
        for (int i = 0; i < VIEWS * BINS; i++)
            assert_float_equal(sysmat_array_values(results[k])[i], lines[i], 1e-4);
        sysmat_array_free(results[k]);
    }
    char *axis = sysmat_find_center(context, counts, options);
    const char *number = axis ? strchr(axis, ':') : NULL;
    assert_true(number && fabs(strtod(number + 1, NULL) - 21) < 0.6);
    sysmat_text_free(axis);
    sysmat_array_free(
        sysmat_solve_and_report(context, NULL, counts, options, NULL, NULL, NULL, &report));
    holds(report, "\"algorithm\":\"fbp\"");
    assert_null(sysmat_prepare(context, NULL, options, &report));
    assert_null(report);
    sysmat_options_free(options);
    sysmat_array_free(counts);
    sysmat_context_free(context);
}

/* The grid reaches past the detector on all sides, and so its samples touch each line's ends. */
static void transposes_filtered_backprojection(void **state) {
    enum { COUNT = 3, MOST = COUNT * 1200 };
    (void)state;
    sysmat_context *context = sysmat_context_new();
    const char *const scans[][17] = {
        {"geometry", "parallel", "image", "30", "views", "9", "bins", "8"},
        {"geometry", "cone", "image", "12x12x8", "views", "9", "bins", "8", "rows", "3",
         "source-origin", "30", "source-detector", "40"}};
    static float data[MOST], images[MOST], forward[MOST], back[MOST];
    for (int i = 0; i < MOST; i++) {
        data[i] = (float)(i * 7 % 11);
        images[i] = (float)(i * 5 % 13);
    }
    for (int k = 0; k < 2; k++) {
        sysmat_options *options = options_of(context, scans[k]);
        sysmat_matrix *matrix = sysmat_matrix_generate(context, options);
        holds(sysmat_matrix_describe(context, matrix), scans[k][1]);
        assert_int_equal(sysmat_fbp(context, matrix, NULL, 0, COUNT, data, forward), SYSMAT_OK);
        assert_int_equal(sysmat_fbp(context, matrix, NULL, 1, COUNT, images, back), SYSMAT_OK);
        double one = 0, other = 0, scale = 0;
        for (int i = 0; i < COUNT * sysmat_matrix_columns(matrix); i++) {
            one += (double)forward[i] * images[i];
            scale += fabs((double)forward[i] * images[i]);
        }
        for (int i = 0; i < COUNT * sysmat_matrix_rows(matrix); i++)
            other += (double)back[i] * data[i];
        assert_true(fabs(one - other) < 1e-5 * scale);
        sysmat_matrix_free(matrix);
        sysmat_options_free(options);
    }
    sysmat_context_free(context);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(takes_a_scan_step_by_step),
                                       cmocka_unit_test(transposes_filtered_backprojection)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
