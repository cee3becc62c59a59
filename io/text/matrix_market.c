/* Matrix Market text. */
#include "io/file/format.h"
#include "io/file/text_file.h"

#include <string.h>

typedef struct {
    sm_lines lines;
    bool is_dense, is_pattern, is_complex;
    int mirror; /* what an entry's mirror image is times; 0 if it has none */
    int64_t shape[2], entries;
} market;

static char *next_content(sm_lines *lines) {
    char *line = sm_next_line(lines);
    while (line && (!*(line = sm_trim(line)) || *line == '%'))
        line = sm_next_line(lines);
    return line;
}

static bool is_count(double value) {
    return value >= 0 && value < 9e15 && value == floor(value);
}

static bool open_market(sm_context *context, sm_pool *pool, const char *path, market *out) {
    *out = (market){.lines = {sm_read_text(context, pool, path), 0}};
    if (!out->lines.rest)
        return false;
    const char *banner = sm_next_line(&out->lines);
    while (banner && !strcasestr(banner, "%%MatrixMarket"))
        banner = sm_next_line(&out->lines);
    if (!banner ||
        (!(out->is_dense = strcasestr(banner, "array")) && !strcasestr(banner, "coordinate")))
        return sm_bad_input(context, "its Matrix Market banner says neither coordinate nor array");
    out->is_pattern = !out->is_dense && strcasestr(banner, "pattern");
    out->is_complex = strcasestr(banner, "complex");
    out->mirror = strcasestr(banner, "skew")
                      ? -1
                      : strcasestr(banner, "symmetric") || strcasestr(banner, "hermitian");
    double sizes[3] = {0};
    const char *line = next_content(&out->lines);
    if (!line || sm_line_numbers(line, sizes, 3) != 3 - out->is_dense || !is_count(sizes[0]) ||
        !is_count(sizes[1]) || !is_count(sizes[2]) || (out->mirror && sizes[0] != sizes[1]))
        return sm_bad_input(context, "line %" PRId64 " does not give the matrix's size",
                            out->lines.number);
    if (out->is_dense)
        sizes[2] = out->mirror ? sizes[0] * (sizes[0] + out->mirror) / 2 : sizes[0] * sizes[1];
    if (2 * sizes[2] > (double)(out->lines.rest ? strlen(out->lines.rest) : 0) + 1)
        return sm_bad_input(context, "the file is cut short: it claims %.0f entries", sizes[2]);
    out->shape[0] = (int64_t)sizes[0];
    out->shape[1] = (int64_t)sizes[1];
    out->entries = (int64_t)sizes[2];
    return true;
}

static bool list(sm_context *context, sm_source *source) {
    sm_pool scratch = {0};
    market file;
    if (open_market(context, &scratch, source->path, &file) && file.is_complex)
        sm_bad_input(context, "it is complex; sysmat takes real numbers only");
    sm_pool_free(&scratch);
    return sm_add_item(context, source, "", SM_SPARSE, 2, file.shape) != NULL;
}

static bool play(sm_context *context, market *file, sm_collector *collector) {
    int wanted = file->is_dense ? 1 : file->is_pattern ? 2 : 3;
    int64_t row = file->mirror < 0, column = 0, done = 0;
    for (const char *line; (line = next_content(&file->lines)); done++) {
        double numbers[3] = {1, 1, 1};
        if (sm_line_numbers(line, numbers, 3) != wanted ||
            (!file->is_dense && !(is_count(numbers[0]) && is_count(numbers[1]))))
            return sm_bad_input(context, "line %" PRId64 " is not an entry: '%.60s'",
                                file->lines.number, line);
        if (done == file->entries)
            return sm_bad_input(context, "it has more than the %" PRId64 " entries that it claims",
                                done);
        if (!file->is_dense) {
            row = (int64_t)numbers[0] - 1;
            column = (int64_t)numbers[1] - 1;
        }
        double weight = numbers[file->is_dense ? 0 : 2];
        int64_t mirror_row = column, mirror_column = row;
        if (!sm_collect(collector, row, column, weight) ||
            (file->mirror && row != column &&
             !sm_collect(collector, mirror_row, mirror_column, file->mirror * weight)))
            return false;
        if (++row == file->shape[0]) {
            column++;
            row = file->mirror ? column + (file->mirror < 0) : 0;
        }
    }
    return done == file->entries ||
           sm_bad_input(context,
                        "the file is cut short: it has %" PRId64 " of its %" PRId64 " entries",
                        done, file->entries);
}

static bool read_sparse(sm_context *context, sm_source *source, const sm_item *item,
                        sm_collector *collector) {
    (void)item;
    sm_pool scratch = {0};
    market file;
    if (open_market(context, &scratch, source->path, &file) &&
        sm_collect_size(collector, file.shape[0], file.shape[1]))
        play(context, &file, collector);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static bool write_sparse(sm_context *context, sm_output *output, const sm_csr *matrix) {
    sm_label line;
    sm_output_print(context, output, "%%MatrixMarket matrix coordinate real general\n");
    sm_snprintf(line.text, sizeof line.text, "%" PRId64 " %" PRId64 " %" PRId64 "\n", matrix->rows,
                matrix->columns, matrix->starts[matrix->rows]);
    sm_output_print(context, output, line.text);
    for (int64_t row = 0; row < matrix->rows && sm_ok(context); row++) {
        for (int64_t i = matrix->starts[row]; i < matrix->starts[row + 1]; i++) {
            sm_snprintf(line.text, sizeof line.text, "%" PRId64 " %d %.9g\n", row + 1,
                        matrix->indices[i] + 1, matrix->weights[i]);
            sm_output_print(context, output, line.text);
        }
    }
    return sm_ok(context);
}

static bool recognizes(const sm_source *source) {
    return source->head_text && strcasestr(source->head_text, "%%MatrixMarket");
}

const sm_format sm_market_format = {.name = "Matrix Market",
                                    .extensions = ".mtx",
                                    .recognizes = recognizes,
                                    .list = list,
                                    .read_sparse = read_sparse,
                                    .write_sparse = write_sparse};
