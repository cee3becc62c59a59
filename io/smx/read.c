/* The block source over an .smx file. Nothing that the file says is trusted before it is checked.
 */
#include "io/file/format.h"
#include "io/smx/smx.h"

#include <string.h>
#include <unistd.h>
#include <xxhash.h>

/* A zstd block of 4 bytes holds at most 128 KiB. */
enum { MOST_COMPRESSION = 32768 };

typedef struct {
    int descriptor;
    bool has_row_scales;
    int64_t size;
    sm_frame (*frames)[2]; /* [block][by columns] */
} smx_file;

static bool damaged(sm_context *context, const char *how) {
    return sm_bad_input(context, "the file is damaged: %s", how);
}

static int64_t lists_in(const sm_matrix *matrix, int64_t index, bool by_columns) {
    const sm_block *block = &matrix->blocks[index];
    sm_coding coding = {by_columns, matrix->precision, block->rows};
    int64_t plain =
        (int64_t)((const smx_file *)matrix->source)->frames[index][by_columns].plain_bytes;
    return by_columns ? (plain - (int64_t)sm_block_bytes(coding, 0, block->entries)) / 8
                      : block->rows;
}

/* A row's last shift must stay within the padded image. */
static bool shifts_fit(const sm_matrix *matrix, const sm_block *block, bool by_columns,
                       const sm_sparse *sparse, int64_t limit) {
    const sm_fold *fold = &matrix->fold;
    int64_t shift = fold->shift_planes * sm_plane(&matrix->shape);
    for (int32_t list = 0; shift && list < sparse->lists; list++) {
        int32_t end = sparse->starts[list + 1];
        for (int32_t i = by_columns ? sparse->starts[list] : SM_MAX(end - 1, sparse->starts[list]);
             i < end; i++) {
            int32_t row = by_columns ? sparse->indices[i] : list;
            int32_t column = by_columns ? sparse->ids[list] : sparse->indices[i];
            if (column + (fold->shifts[block->first_row + row] - 1) * shift >= limit)
                return false;
        }
    }
    return true;
}

static bool read_block(const sm_matrix *matrix, sm_context *context, int64_t index, bool by_columns,
                       sm_reader *reader) {
    const smx_file *file = matrix->source;
    const sm_block *block = &matrix->blocks[index];
    sm_sparse *sparse = by_columns ? &reader->columns : &reader->rows;
    int64_t limit = sm_plane(&matrix->shape) * sm_fold_planes(&matrix->fold, &matrix->shape);
    /* Other threads share the context, so the error gets its file's name before they can see it. */
    sm_context own = {0};
    const unsigned char *plain =
        sm_unpack_frame(&own, file->descriptor, file->frames[index][by_columns],
                        &reader->scratch[0], &reader->scratch[1]);
    float *steps = sm_reserve(&own, &reader->scratch[2], block->rows, float);
    if (sm_sparse_resize(&own, sparse, lists_in(matrix, index, by_columns), block->entries) &&
        !(sm_decode_block((sm_coding){by_columns, matrix->precision, block->rows}, plain, steps,
                          sparse, limit) &&
          shifts_fit(matrix, block, by_columns, sparse, limit)))
        damaged(&own, "a block holds an impossible index or weight");
    if (!sm_ok(&own))
        sm_set_error(context, own.status, "%s: %s", matrix->name, own.message);
    return sm_ok(context);
}

static void close_file(sm_matrix *matrix) {
    close(((smx_file *)matrix->source)->descriptor);
}

/* Frames follow one another without a gap, so that every byte is under a checksum. */
static bool check_frame(sm_context *context, sm_frame frame, uint64_t *next, uint64_t end) {
    if (frame.offset != *next || frame.offset > end || frame.packed_bytes > end - frame.offset ||
        frame.plain_bytes / MOST_COMPRESSION > frame.packed_bytes)
        return damaged(context, "a frame is out of place, or claims more than it can hold");
    *next += frame.packed_bytes;
    return true;
}

static bool read_preamble(sm_context *context, smx_file *file, sm_frame *sections) {
    unsigned char bytes[SM_SMX_PREAMBLE];
    if (!sm_read_at(context, file->descriptor, 0, bytes, sizeof bytes))
        return false;
    if (memcmp(bytes, SM_SMX_MAGIC, 8) != 0 ||
        sm_checksum_differs(XXH3_64bits(bytes, 120), sm_load_little(bytes + 120, 8)))
        return damaged(context, "the checksum of its header is wrong");
    if (sm_load_little(bytes + 8, 8) - 1 >= SM_SMX_VERSION)
        return sm_bad_input(context,
                            "it has format version %" PRIu64 ", and this sysmat reads up to %d",
                            sm_load_little(bytes + 8, 8), SM_SMX_VERSION);
    file->has_row_scales = sm_load_little(bytes + 8, 8) == SM_SMX_ROW_SCALES;
    uint64_t size = sm_load_little(bytes + 16, 8), next = sm_load_little(bytes + 24, 8);
    if (size != (uint64_t)file->size)
        return sm_bad_input(
            context, "the file is %s: it has %" PRId64 " bytes and should have %" PRIu64,
            size > (uint64_t)file->size ? "cut short" : "too long", file->size, size);
    for (size_t i = 0; i < SM_SMX_SECTIONS; i++) {
        sections[i] = sm_load_frame(bytes + 24 + i * SM_SMX_FRAME);
        check_frame(context, sections[i], &next, size);
    }
    return next == size ? sm_ok(context) : damaged(context, "it does not end with its index");
}

/* One thread decodes a PET scanner's table of rows, and would spend most of that time on being
 * given the pages. So all threads ask for them first. A size that is still only claimed has a
 * limit. */
static bool is_worth_touching(uint64_t bytes) {
    return bytes >= 4 << 20 && bytes <= 256 << 20;
}

static void touch_pages(const sm_context *context, void *memory, size_t bytes) {
    enum { PAGE = 4096 };
    if (!memory || !is_worth_touching(bytes))
        return;
#pragma omp parallel for num_threads(sm_threads(context))
    for (size_t at = 0; at < bytes; at += PAGE)
        ((char *)memory)[at] = 0;
}

static bool read_row_scales(sm_context *context, sm_matrix *matrix, const unsigned char *plain) {
    const int64_t rows = sm_rows(&matrix->shape);
    float *scales = sm_new(context, &matrix->pool, rows, float);
    if (!scales)
        return false;
    sm_join_words(plain, scales, (size_t)rows, 0);
    for (int64_t row = 0; row < rows; row++)
        if (!(scales[row] > 0 && isfinite(scales[row])))
            return damaged(context, "a row's scale is not a positive number");
    matrix->row_scales = scales;
    return !matrix->recipe.pairs || damaged(context, "it has both a recipe and row scales");
}

static bool read_row_table(sm_context *context, sm_matrix *matrix, const unsigned char *plain,
                           uint64_t bytes) {
    sm_fold *fold = &matrix->fold;
    size_t rows = (size_t)fold->rows, lanes = (size_t)fold->lanes;
    const smx_file *file = matrix->source;
    size_t scales = file->has_row_scales && rows > 0 ? (size_t)sm_rows(&matrix->shape) : 0;
    if (bytes != 4 * (rows * (lanes + (fold->shift_planes ? 2 : 0)) + scales))
        return damaged(context, "its row table has the wrong size");
    if (rows == 0)
        return true;
    sm_require_memory(context, (double)bytes, "the table of rows");
    fold->targets = sm_new(context, &matrix->pool, rows * lanes, int32_t);
    if (fold->shift_planes) {
        fold->shifts = sm_new(context, &matrix->pool, rows, int32_t);
        fold->steps = sm_new(context, &matrix->pool, rows, int32_t);
    }
    if (!sm_ok(context))
        return false;
    touch_pages(context, fold->targets, rows * lanes * sizeof(int32_t));
    plain = sm_join_words(plain, fold->targets, rows * lanes, lanes);
    if (fold->shift_planes)
        plain = sm_join_words(sm_join_words(plain, fold->shifts, rows, 0), fold->steps, rows, 0);
    if (scales && !read_row_scales(context, matrix, plain))
        return false;
    return sm_fold_check_targets(context, fold, &matrix->shape);
}

static bool read_index(sm_context *context, sm_matrix *matrix, const unsigned char *plain,
                       uint64_t bytes, uint64_t end) {
    smx_file *file = matrix->source;
    if (bytes != (uint64_t)matrix->block_count * SM_SMX_ENTRY)
        return damaged(context, "its index has the wrong size");
    matrix->blocks = sm_new(context, &matrix->pool, matrix->block_count, sm_block);
    file->frames =
        sm_allocate(context, &matrix->pool, (size_t)matrix->block_count, sizeof *file->frames);
    uint64_t next = SM_SMX_PREAMBLE, first_row = 0;
    for (int64_t i = 0; sm_ok(context) && i < matrix->block_count; i++, plain += SM_SMX_ENTRY) {
        uint64_t rows = sm_load_little(plain, 8), entries = sm_load_little(plain + 8, 8);
        if (rows < 1 || rows > (uint64_t)matrix->fold.rows - first_row || entries > INT32_MAX)
            return damaged(context, "a block has an impossible size");
        matrix->blocks[i] = (sm_block){(int32_t)first_row, (int32_t)rows, (int64_t)entries};
        first_row += rows;
        for (size_t by_columns = 0; by_columns < 2; by_columns++) {
            if (matrix->layout == (by_columns ? SM_CSR : SM_CSC))
                continue;
            sm_frame frame = file->frames[i][by_columns] =
                sm_load_frame(plain + 16 + by_columns * SM_SMX_FRAME);
            int64_t lists =
                check_frame(context, frame, &next, end) ? lists_in(matrix, i, by_columns) : -1;
            sm_coding coding = {by_columns, matrix->precision, (int32_t)rows};
            if (lists < 0 || sm_block_bytes(coding, lists, (int64_t)entries) != frame.plain_bytes)
                return damaged(context, "a block has an impossible size");
        }
    }
    return next == end && first_row == (uint64_t)matrix->fold.rows
               ? sm_ok(context)
               : damaged(context, "blocks are missing");
}

sm_matrix *sm_open_smx(sm_context *context, const char *path) {
    sm_matrix *matrix = sm_matrix_new(context, path);
    smx_file *file = matrix ? sm_new(context, &matrix->pool, 1, smx_file) : NULL;
    if (!file || (file->descriptor = sm_open_input(context, path, &file->size)) < 0)
        return sm_matrix_finish(context, matrix);
    matrix->source = file;
    matrix->read = read_block;
    matrix->close = close_file;
    sm_frame sections[SM_SMX_SECTIONS];
    sm_buffer packed = {0}, plain = {0};
    bool is_sound = read_preamble(context, file, sections);
    for (int i = 0; is_sound && i < SM_SMX_SECTIONS; i++) {
        uint64_t count = sections[i].plain_bytes;
        if (is_worth_touching(count) && sm_require_memory(context, (double)count, "a block"))
            touch_pages(context, sm_reserve(context, &plain, count + 1, char), count);
        const unsigned char *bytes =
            sm_unpack_frame(context, file->descriptor, sections[i], &packed, &plain);
        is_sound = bytes && (i == SM_SMX_DESCRIPTION
                                 ? sm_read_description(context, (const char *)bytes, matrix)
                             : i == SM_SMX_ROW_TABLE
                                 ? read_row_table(context, matrix, bytes, count)
                                 : read_index(context, matrix, bytes, count, sections[0].offset));
    }
    sm_buffer_free(&packed);
    sm_buffer_free(&plain);
    return sm_matrix_finish(context, matrix);
}

static bool recognizes(const sm_source *source) {
    return memcmp(source->head, SM_SMX_MAGIC, 8) == 0 || sm_ends_with(source->path, ".smx");
}

const sm_format sm_smx_format = {
    .name = "sysmat matrix", .extensions = ".smx", .recognizes = recognizes};
