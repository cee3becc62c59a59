/* The libFuzzer target for every parser that the project wrote. $FUZZ_FORMAT picks one by the
 * extension that its input is saved under. Checksums are not verified in this build, so that the
 * fuzzer gets past them. */
#include "io/matlab/mat.h"
#include "io/smx/checkpoint.h"
#include "io/text/plot.h"
#include "recon/geometry/scanners.h"
#include "recon/options/recipe.h"
#include "recon/source/inputs.h"
#include "recon/system/matrices.h"
#include "recon/system/projector.h"

#include "io/list_mode/crystal_files.h"
#include "io/list_mode/events.h"
#include "recon/options/settings.h"
#include "recon/source/projection_source.h"
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool is_small(const sm_matrix *matrix) {
    return matrix && sm_rows(&matrix->shape) < 4000 && sm_columns(&matrix->shape) < 4000;
}

/* A matrix that opens must be safe to multiply with. */
static void use_matrix(sm_context *context, sm_matrix *matrix, const sm_options *options) {
    static float image[4000], data[4000];
    sysmat_projector *projector =
        is_small(matrix) ? sm_open_projector(context, matrix, options, 1) : NULL;
    sm_project(context, projector, image, data);
    sm_backproject(context, projector, data, image);
    sysmat_projector_free(projector);
    sysmat_matrix_free(matrix);
}

static bool ignore_vector(void *user, uint64_t index, const float *values, size_t count) {
    (void)user, (void)index, (void)values, (void)count;
    return true;
}

/* A recipe may rightly ask for hours of work, so only small ones are traced. */
static void use_recipe(sm_context *context, sm_options *options) {
    sm_option_set(context, options, "on-the-fly", "yes");
    const char *sizes[] = {"views", "bins", "detectors", "rings"};
    for (int i = 0; i < SM_COUNT(sizes); i++)
        if (sm_option_integer(options, sizes[i]) > 200)
            return;
    if (sm_ok(context) && !sm_given(options, "scanner"))
        use_matrix(context, sm_make_matrix(context, options), options);
}

/* A scan's text may rightly describe a million frames, so only small ones are made into matrices.
 */
static void use_scan(sm_context *context, sm_options *options, const char *path) {
    sm_projection_source *feed = sm_open_feed(context, path, NULL, options, true);
    bool is_small = feed && feed->outline.shape[0] < 200 && feed->outline.shape[1] < 200 &&
                    feed->outline.shape[2] < 200;
    sm_close_feed(feed);
    if (is_small && sm_option_set(context, options, "template", path))
        use_recipe(context, options);
}

/* A list of angles is read as that of a tilt series beside it. */
static void use_angles(sm_context *context, sm_options *options, const char *path) {
    sm_label stack;
    sm_snprintf(stack.text, sizeof stack.text, "%.*s.mrc", (int)strcspn(path, "."), path);
    if (link("tilts.mrc", stack.text) == 0)
        use_scan(context, options, stack.text);
    unlink(stack.text);
}

/* A header's records lie in the seeds beside it. */
static void use_events(sm_context *context, sm_options *options, const char *path) {
    sm_matrix *matrix = sm_open_matrix(context, "events.ini", options);
    sm_option_set(context, options, "events", path);
    sm_event_settings settings = sm_event_settings_of(options);
    sm_close_events(matrix ? sm_open_events(context, matrix->scan, &settings) : NULL);
    sysmat_matrix_free(matrix);
}

static void read_file(const char *format, const char *path) {
    sm_context context = {.threads = 1};
    sm_options *options = sm_options_copy(&context, NULL);
    sm_option_set(&context, options, "backend", "cpu");
    if (strcmp(format, "ini") == 0) {
        if (sm_read_recipe(&context, options, path))
            use_recipe(&context, options);
    } else if (strcmp(format, "checkpoint") == 0) {
        sm_read_checkpoint(&context, path, &(sm_checkpoint){.vectors = 1}, ignore_vector, NULL);
    } else if (strstr("mdoc tlt", format)) {
        use_angles(&context, options, path);
    } else if (strstr("hdr safir cdh lmDat", format)) {
        use_events(&context, options, path);
    } else if (strstr("geom lut map yrt.json", format) && strcmp(format, "json") != 0) {
        sm_crystal_table table = {0};
        sm_read_crystal_file(&context, path, (sm_reading){0}, &table);
        sm_pool_free(&table.pool);
    } else if (strcmp(format, "json") == 0) {
        sm_plot_reports(&context, &path, 1, "2.mean", "iteration", "curves.svg");
    } else {
        sysmat_array_free(sm_load_array(&context, path, options));
        sm_context_reset(&context);
        use_matrix(&context, sm_open_matrix(&context, path, options), options);
        sm_context_reset(&context);
        if (strstr("mrc xtekct log", format))
            use_scan(&context, options, path);
        if (strcmp(format, "hs") == 0 && sm_read_template(&context, options, path))
            use_recipe(&context, options);
    }
    sysmat_options_free(options);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t count);

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t count) {
    const char *format = getenv("FUZZ_FORMAT");
    unsigned char head[SM_HEAD_BYTES] = {0};
    memcpy(head, bytes, SM_MIN(count, sizeof head));
    /* MatIO's and HDF5's own parsers are not ours to fuzz. */
    if (!format || sm_mat_version(head) > 4 || memmem(head, sizeof head, "\x89HDF", 4))
        return 0;
    sm_label path;
    sm_snprintf(path.text, sizeof path.text, "input-%d.%s", (int)getpid(), format);
    FILE *file = fopen(path.text, "wb");
    if (!file || fwrite(bytes, 1, count, file) != count || fclose(file) != 0)
        abort();
    read_file(format, path.text);
    return 0;
}
