/* The libFuzzer target for every parser that the project wrote. $FUZZ_FORMAT picks one by the
 * extension that its input is saved under. Checksums are not verified in this build, so that the
 * fuzzer gets past them. */
#include "io/complex_arrays.h"
#include "io/file/hdf5_filters.h"
#include "io/file/text_file.h"
#include "io/list_mode/crystal_files.h"
#include "io/list_mode/events.h"
#include "io/matlab/mat.h"
#include "io/parts.h"
#include "io/smx/checkpoint.h"
#include "io/text/plot.h"
#include "recon/geometry/geometry_from_file.h"
#include "recon/geometry/geometry_tables.h"
#include "recon/geometry/interfile_template.h"
#include "recon/options/recipe.h"
#include "recon/options/settings.h"
#include "recon/source/arrays.h"
#include "recon/system/matrices.h"
#include "recon/system/projector.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool is_small(const sm_matrix *matrix) {
    return matrix && sm_rows(&matrix->shape) < 4000 && sm_columns(&matrix->shape) < 4000;
}

/* A matrix that opens must be safe to multiply with. */
static void use_matrix(sm_context *context, sm_matrix *matrix, const sm_options *options) {
    static float image[4000], data[4000];
    sm_projector *projector =
        is_small(matrix) ? sm_open_projector_of(context, matrix, options, 1) : NULL;
    sm_project(context, projector, image, data);
    sm_backproject(context, projector, data, image);
    sm_close_projector(projector);
    sysmat_matrix_free(matrix);
}

static bool ignore_vector(void *user, uint64_t index, const float *values, size_t count) {
    (void)user, (void)index, (void)values, (void)count;
    return true;
}

/* A geometry may rightly ask for hours of work, so only small ones are traced. */
static bool is_small_geometry(const sm_geometry *geometry) {
    return geometry->views.value <= 200 && geometry->bins.value <= 200 &&
           geometry->detectors.value <= 200 && geometry->rings.value <= 200 &&
           !sm_is_stated(geometry->scanner);
}

static void use_recipe(sm_context *context, sm_options *options) {
    sm_pool scratch = {0};
    sm_geometry geometry = sm_geometry_of(context, &scratch, options);
    sm_option_set(context, options, "on-the-fly", "yes");
    if (sm_ok(context) && is_small_geometry(&geometry))
        use_matrix(context, sm_make_matrix(context, options, sm_matrix_use_of(options)), options);
    sm_pool_free(&scratch);
}

static void use_template(sm_context *context, sm_options *options, const char *path) {
    sm_pool scratch = {0};
    sm_geometry geometry = sm_geometry_of(context, &scratch, options);
    sm_option_set(context, options, "on-the-fly", "yes");
    if (sm_read_template(context, &scratch, path, &(sm_reading){0}, &geometry) &&
        is_small_geometry(&geometry))
        use_matrix(context, sm_matrix_of_geometry(context, geometry, sm_matrix_use_of(options)),
                   options);
    sm_pool_free(&scratch);
}

/* A scan's text may rightly describe a million frames, so only small ones are made into matrices.
 */
static void use_scan(sm_context *context, sm_options *options, const char *path) {
    sm_geometry geometry = sm_geometry_of(context, NULL, NULL);
    sm_stored_array *scan = sm_open_scan(context, path, NULL, sm_reading_of(options), &geometry);
    bool is_small = scan && scan->outline.shape[0] < 200 && scan->outline.shape[1] < 200 &&
                    scan->outline.shape[2] < 200;
    sm_close_stored(scan);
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
    sm_matrix *matrix = sm_open_matrix(context, "events.ini", options, (sm_matrix_use){0});
    sm_option_set(context, options, "events", path);
    sm_event_settings settings = sm_event_settings_of(options);
    sm_close_events(matrix ? sm_open_events(context, matrix->scan, &settings) : NULL);
    sysmat_matrix_free(matrix);
}

/* The input is the second of two parts, and its last byte says how they are joined. */
static void use_parts(sm_context *context, sm_options *options, const char *path, uint8_t choice) {
    static const char *const joins[] = {"rows", "columns", "sum"};
    sm_label list;
    sm_snprintf(list.text, sizeof list.text, "b.npz" SM_PART_SEPARATOR "%s", path);
    sm_option_set(context, options, "join", joins[choice % 3]);
    sm_option_set(context, options, "transpose", choice & 4 ? "yes" : "no");
    sm_option_set(context, options, "support", choice & 8 ? "support.npy" : NULL);
    use_matrix(context, sm_open_matrix(context, list.text, options, (sm_matrix_use){0}), options);
}

static void use_complex(sm_context *context, const sm_options *options, const char *path) {
    sm_reading reading = sm_reading_of(options);
    sm_source *source = sm_source_open(context, path, &reading);
    sm_array *halves[2] = {NULL};
    if (source)
        sm_read_complex(context, path, source, halves);
    sysmat_array_free(halves[0]);
    sysmat_array_free(halves[1]);
    sm_source_close(source);
}

/* HDF5's own parser is not ours to fuzz, but what a sparse group holds is. So each line of the
 * input is a dataset of a sound file: its name, and then its numbers or its text. */
static void write_group(const char *path) {
    sm_context context = {0};
    sm_pool scratch = {0};
    sm_lines lines = {sm_read_text(&context, &scratch, path), 0};
    sm_hdf5_lock();
    hid_t file = H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT);
    for (char *line; (line = sm_next_line(&lines));) {
        char *rest = strchr(line, ' ');
        if (!rest)
            continue;
        *rest++ = '\0';
        double numbers[64];
        const int64_t count = sm_line_numbers(rest, numbers, SM_COUNT(numbers));
        sm_context_reset(&context);
        if (count < 0)
            sm_hdf5_annotate(&context, file, ".", line, rest);
        else
            sm_hdf5_write(&context, file, line, 1, &count, H5T_NATIVE_DOUBLE, numbers);
    }
    sm_hdf5_close(file);
    sm_hdf5_unlock();
    sm_pool_free(&scratch);
}

/* A chunk of HDF5, after four bytes: which of the filters whose framing is ours, and bitshuffle's
 * width, block and codec. */
static void unpack_chunk(const uint8_t *bytes, size_t count) {
    static unsigned char plain[4096];
    if (count < 4)
        return;
    const sm_hdf5_filter filter = {.id = bytes[0] % 2 ? 32008 : 32004,
                                   .settings = {0, 0, bytes[1], bytes[2], bytes[3]}};
    sm_hdf5_unpack(&filter, bytes + 4, count - 4, plain, sizeof plain);
}

static void read_file(const char *format, const char *path, uint8_t last_byte) {
    sm_context context = {.threads = 1};
    sm_options *options = sm_options_copy(&context, NULL);
    sm_option_set(&context, options, "backend", "cpu");
    if (strcmp(format, "ini") == 0) {
        if (sm_read_recipe(&context, options, path))
            use_recipe(&context, options);
    } else if (strcmp(format, "part") == 0) {
        use_parts(&context, options, path, last_byte);
    } else if (strcmp(format, "checkpoint") == 0) {
        sm_read_checkpoint(&context, path, 1, &(sm_checkpoint){.vectors = 1}, ignore_vector, NULL);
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
        if (strcmp(format, "csv") == 0) {
            sm_plot_reports(&context, &path, 1, NULL, NULL, "curves.svg");
            sm_context_reset(&context);
        }
        use_complex(&context, options, path);
        sm_context_reset(&context);
        sysmat_array_free(sm_load_array(&context, path, options));
        sm_context_reset(&context);
        use_matrix(&context, sm_open_matrix(&context, path, options, (sm_matrix_use){0}), options);
        sm_context_reset(&context);
        if (strstr("mrc xtekct log", format))
            use_scan(&context, options, path);
        if (strcmp(format, "hs") == 0)
            use_template(&context, options, path);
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
    if (strcmp(format, "chunk") == 0) {
        unpack_chunk(bytes, count);
        return 0;
    }
    sm_label path;
    sm_snprintf(path.text, sizeof path.text, "input-%d.%s", (int)getpid(), format);
    FILE *file = fopen(path.text, "wb");
    if (!file || fwrite(bytes, 1, count, file) != count || fclose(file) != 0)
        abort();
    if (strcmp(format, "group") == 0)
        write_group(path.text);
    read_file(format, path.text, count > 0 ? bytes[count - 1] : 0);
    return 0;
}
