/* Matrix Market text. */
#include "io/file/format.h"
#include "io/file/text_file.h"
#include "sysmat/base/platform.h"

#include <string.h>

/* The text is decoded this much at a time, as it is several times the size of its matrix. */
enum { PIECE = 1 << 20 };

typedef struct {
    sm_context *context;
    const sm_source *source;
    sm_pool pool; /* holds the piece that `lines` is in */
    sm_lines lines;
    int64_t offset; /* of the next piece */
    int64_t shape[2], entries;
    int mirror; /* what an entry's mirror image is times; 0 if it has none */
    bool is_dense, is_pattern, is_complex;
    bool is_hermitian; /* the mirror image is also the conjugate */
} market;

/* Pieces end with a line. Text that cannot be cut so, such as UTF-16, is one piece. */
static void read_piece(market *file) {
    sm_context *context = file->context;
    const sm_source *source = file->source;
    const int64_t left = source->size - file->offset;
    sm_pool_free(&file->pool);
    file->lines.rest = NULL;
    size_t count = (size_t)SM_MIN(left, PIECE);
    unsigned char *bytes = sm_new(context, &file->pool, count, unsigned char);
    if (!bytes || !sm_read_at(context, source->descriptor, file->offset, bytes, count))
        return;
    const unsigned char *last = sm_find_last_byte(bytes, '\n', count);
    if (last && !memchr(bytes, 0, count) && left > PIECE) {
        count = (size_t)(last + 1 - bytes);
    } else if (left > PIECE) {
        count = (size_t)left;
        sm_require_memory(context, 3.0 * (double)left, "the text");
        bytes = sm_new(context, &file->pool, count, unsigned char);
        if (!bytes || !sm_read_at(context, source->descriptor, file->offset, bytes, count))
            return;
    }
    file->offset += (int64_t)count;
    file->lines.rest = sm_decode_text(context, &file->pool, bytes, count, false);
}

static char *next_line(market *file) {
    bool is_spent = !file->lines.rest || !*file->lines.rest;
    if (is_spent && file->offset < file->source->size)
        read_piece(file);
    return sm_next_line(&file->lines);
}

static char *next_content(market *file) {
    char *line = next_line(file);
    while (line && (!*(line = sm_trim(line)) || *line == '%'))
        line = next_line(file);
    return line;
}

static bool is_count(double value) {
    return value >= 0 && value < 9e15 && value == floor(value);
}

/* The caller frees the pool of `out`. */
static bool open_market(sm_context *context, const sm_source *source, market *out) {
    *out = (market){.context = context, .source = source};
    const char *banner = next_line(out);
    while (banner && !strcasestr(banner, "%%MatrixMarket"))
        banner = next_line(out);
    if (!banner ||
        (!(out->is_dense = strcasestr(banner, "array")) && !strcasestr(banner, "coordinate")))
        return sm_bad_input(context, "its Matrix Market banner says neither coordinate nor array");
    out->is_pattern = !out->is_dense && strcasestr(banner, "pattern");
    out->is_complex = !out->is_pattern && strcasestr(banner, "complex");
    out->is_hermitian = strcasestr(banner, "hermitian");
    out->mirror =
        strcasestr(banner, "skew") ? -1 : strcasestr(banner, "symmetric") || out->is_hermitian;
    double sizes[3] = {0};
    const char *line = next_content(out);
    if (!line || sm_line_numbers(line, sizes, 3) != 3 - out->is_dense || !is_count(sizes[0]) ||
        !is_count(sizes[1]) || !is_count(sizes[2]) || (out->mirror && sizes[0] != sizes[1]))
        return sm_bad_input(context, "line %" PRId64 " does not give the matrix's size",
                            out->lines.number);
    if (out->is_dense)
        sizes[2] = out->mirror ? sizes[0] * (sizes[0] + out->mirror) / 2 : sizes[0] * sizes[1];
    if (2 * sizes[2] > (double)source->size)
        return sm_bad_input(context, "the file is cut short: it claims %.0f entries", sizes[2]);
    out->shape[0] = (int64_t)sizes[0];
    out->shape[1] = (int64_t)sizes[1];
    out->entries = (int64_t)sizes[2];
    return true;
}

static bool list(sm_context *context, sm_source *source) {
    market file;
    open_market(context, source, &file);
    sm_pool_free(&file.pool);
    sm_allow_streaming(sm_add_item(context, source, "", SM_SPARSE, 2, file.shape), 2,
                       file.is_complex);
    return sm_ok(context);
}

/* `weight` is a real and an imaginary part. */
static bool play_entry(const market *file, int64_t row, int64_t column, const double *weight,
                       sm_collector *collector) {
    const bool has_image = file->mirror && row != column;
    const int64_t image_row = column, image_column = row;
    if (!file->is_complex)
        return sm_collect(collector, row, column, weight[0]) &&
               (!has_image ||
                sm_collect(collector, image_row, image_column, file->mirror * weight[0]));
    const int sign = file->is_hermitian ? -1 : file->mirror;
    return sm_collect_complex(collector, row, column, weight[0], weight[1]) &&
           (!has_image || sm_collect_complex(collector, image_row, image_column,
                                             file->mirror * weight[0], sign * weight[1]));
}

static bool play(sm_context *context, market *file, sm_collector *collector) {
    const int wanted = (file->is_dense ? 0 : 2) + !file->is_pattern + file->is_complex;
    int64_t row = file->mirror < 0, column = 0, done = 0;
    for (const char *line; (line = next_content(file)); done++) {
        double numbers[4] = {1, 1, 1, 0};
        if (sm_line_numbers(line, numbers, 4) != wanted ||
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
        if (!play_entry(file, row, column, numbers + (file->is_dense ? 0 : 2), collector))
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
    market file;
    if (open_market(context, source, &file) &&
        sm_collect_size(collector, file.shape[0], file.shape[1]))
        play(context, &file, collector);
    sm_pool_free(&file.pool);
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
