/* NumPy's .npz: named arrays, or one SciPy sparse matrix. */
#include "io/arrays/npy.h"
#include "io/file/format.h"

#include <string.h>
#include <zip.h>

enum { PIECE = 1 << 15, NOON_1980 = 315576000 };

/* A member, read a number at a time. */
typedef struct {
    zip_file_t *file;
    int64_t size, left; /* bytes of the member; numbers not yet buffered */
    sm_npy_header header;
    unsigned char buffer[PIECE];
    int64_t buffered, at;
} member;

static zip_t *open_archive(sm_context *context, const char *path) {
    zip_t *archive = sm_ok(context) ? zip_open(path, ZIP_RDONLY, NULL) : NULL;
    if (!archive)
        sm_bad_input(context, "the NPZ file is cut short or damaged");
    return archive;
}

static bool read_bytes(sm_context *context, void *source, void *bytes, size_t count) {
    member *from = source;
    if (zip_fread(from->file, bytes, count) != (zip_int64_t)count)
        return sm_bad_input(context, "a member of the NPZ file is cut short or damaged");
    return true;
}

static bool open_member(sm_context *context, const sm_source *source, zip_t *archive,
                        const char *name, member *out) {
    char full[SM_NAME_BYTES + 8];
    zip_stat_t facts;
    sm_snprintf(full, sizeof full, "%s.npy", name);
    if (!sm_ok(context) || zip_stat(archive, full, 0, &facts) != 0 ||
        !(out->file = zip_fopen(archive, full, 0)))
        return sm_bad_input(context, "cannot read its member %s", full);
    out->size = (int64_t)SM_MIN(facts.size, INT64_MAX);
    out->at = out->buffered = 0;
    if (!sm_check_claim(context, 1, &out->size, 1, source->size, true) ||
        !sm_read_npy_header(context, read_bytes, out, &out->header))
        return false;
    out->left = out->header.rank == 1 ? out->header.shape[0] : 0;
    if (out->header.is_complex)
        out->left *= 2;
    return true;
}

/* libzip checks a member's CRC when a read meets its end. */
static void close_member(sm_context *context, member *self, bool was_read) {
    char extra = 0;
    if (self->file && was_read && zip_fread(self->file, &extra, 1) < 0)
        sm_bad_input(context, "a member of the NPZ file fails its checksum");
    if (self->file)
        zip_fclose(self->file);
    self->file = NULL;
}

static double next_number(sm_context *context, member *self) {
    sm_number_type type = self->header.type;
    if (self->at == self->buffered) {
        if (self->header.remark && !self->header.is_complex)
            sm_bad_input(context, "the matrix is %s", self->header.remark);
        if (self->left == 0)
            sm_bad_input(context, "the sparse matrix's arrays do not fit one another");
        if (!sm_ok(context))
            return 0;
        int64_t count = SM_MIN(self->left, PIECE / type.size);
        if (!read_bytes(context, self, self->buffer, (size_t)(count * type.size)))
            return 0;
        self->left -= self->buffered = count;
        self->at = 0;
    }
    return sm_number_at(type, self->buffer, self->at++);
}

static int64_t next_index(sm_context *context, member *self) {
    double index = next_number(context, self);
    return index >= 0 && index < 9e18 ? (int64_t)index : -1;
}

static bool has_member(zip_t *archive, const char *name) {
    return zip_name_locate(archive, name, 0) >= 0;
}

static void list_sparse(sm_context *context, sm_source *source, zip_t *archive, member *at) {
    char text[16] = {0}, letters[4] = {0};
    int64_t shape[2] = {0};
    if (open_member(context, source, archive, "format", at) && at->header.type.size == 3) {
        size_t width = at->header.type.kind == 'U' ? 4 : 1;
        read_bytes(context, at, text, 3 * width);
        for (size_t i = 0; i < 3; i++)
            letters[i] = (char)(text[i * width] | text[i * width + width - 1]);
    }
    close_member(context, at, false);
    if (open_member(context, source, archive, "shape", at))
        for (int axis = 0; axis < 2; axis++)
            shape[axis] = next_index(context, at);
    close_member(context, at, false);
    const bool is_complex =
        open_member(context, source, archive, "data", at) && at->header.is_complex;
    close_member(context, at, false);
    int layout = !strcmp(letters, "csr")   ? 'r'
                 : !strcmp(letters, "csc") ? 'c'
                 : !strcmp(letters, "coo") ? 'o'
                                           : 0;
    if (!layout)
        sm_bad_input(context, "SciPy's '%s' layout is not read; save A.tocsr()", letters);
    sm_item *item = sm_add_item(context, source, "", SM_SPARSE, 2, shape);
    if (item)
        item->handle = layout;
    sm_allow_streaming(item, 2, is_complex);
}

static bool list(sm_context *context, sm_source *source) {
    member *at = sm_new(context, &source->pool, 1, member);
    zip_t *archive = open_archive(context, source->path);
    if (!archive)
        return false;
    bool is_sparse = has_member(archive, "format.npy") && has_member(archive, "shape.npy") &&
                     has_member(archive, "data.npy");
    if (is_sparse)
        list_sparse(context, source, archive, at);
    for (zip_int64_t i = 0; !is_sparse && sm_ok(context) && i < zip_get_num_entries(archive, 0);
         i++) {
        const char *full = zip_get_name(archive, (zip_uint64_t)i, 0);
        if (!full || !sm_ends_with(full, ".npy"))
            continue;
        char name[SM_NAME_BYTES];
        sm_snprintf(name, sizeof name, "%.*s", (int)strlen(full) - 4, full);
        sm_item *item =
            open_member(context, source, archive, name, at)
                ? sm_add_item(context, source, name, at->header.remark ? SM_UNUSABLE : SM_DENSE,
                              at->header.rank, at->header.shape)
                : NULL;
        if (item && at->header.remark)
            item->remark = at->header.remark;
        if (!at->header.remark || at->header.is_complex)
            sm_allow_streaming(item, at->header.rank, at->header.is_complex);
        close_member(context, at, false);
    }
    zip_discard(archive);
    return sm_ok(context);
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    zip_t *archive = open_archive(context, source->path);
    if (!archive)
        return false;
    member at = {0};
    if (open_member(context, source, archive, item->name, &at))
        sm_read_npy_values(context, read_bytes, &at, &at.header, at.size, source->is_precise,
                           array);
    close_member(context, &at, true);
    zip_discard(archive);
    return sm_ok(context);
}

static bool stream(sm_context *context, sm_source *source, const sm_item *item,
                   sm_value_sink *sink) {
    zip_t *archive = open_archive(context, source->path);
    if (!archive)
        return false;
    member at = {0};
    const bool is_read = open_member(context, source, archive, item->name, &at) &&
                         sm_stream_npy_values(context, read_bytes, &at, &at.header, at.size, sink);
    close_member(context, &at, is_read);
    zip_discard(archive);
    return sm_ok(context);
}

/* `parts` are the outer indices or offsets, the inner indices, and the weights. */
static void play(sm_context *context, const sm_item *item, member *parts, sm_collector *collector) {
    const bool is_complex = parts[2].header.is_complex;
    if (is_complex)
        sm_declare_complex(collector);
    int64_t entries = parts[2].left / (is_complex ? 2 : 1),
            lists = item->shape[item->handle == 'c'], done = 0;
    if (parts[1].left != entries || parts[0].header.is_complex || parts[1].header.is_complex ||
        parts[0].left - (item->handle != 'o') != (item->handle == 'o' ? entries : lists) ||
        (item->handle != 'o' && next_index(context, parts) != 0))
        sm_bad_input(context, "the sparse matrix's arrays do not fit one another");
    for (int64_t list = 0; sm_ok(context) && list < (item->handle == 'o' ? entries : lists);
         list++) {
        int64_t first = next_index(context, parts), end = item->handle == 'o' ? done + 1 : first;
        int64_t outer = item->handle == 'o' ? first : list;
        if (end < done || end > entries)
            sm_bad_input(context, "the sparse matrix's offsets do not ascend to its size");
        for (; done < end && sm_ok(context); done++) {
            if (done % (1 << 20) == 0)
                sm_collect_progress(collector, done, entries);
            int64_t inner = next_index(context, parts + 1);
            double weight = next_number(context, parts + 2);
            int64_t row = item->handle == 'c' ? inner : outer;
            int64_t column = item->handle == 'c' ? outer : inner;
            if (is_complex)
                sm_collect_complex(collector, row, column, weight, next_number(context, parts + 2));
            else
                sm_collect(collector, row, column, weight);
        }
    }
}

static bool read_sparse(sm_context *context, sm_source *source, const sm_item *item,
                        sm_collector *collector) {
    sm_pool scratch = {0};
    member *parts = sm_new(context, &scratch, 3, member);
    zip_t *archive = open_archive(context, source->path);
    if (archive) {
        const char *names[] = {item->handle == 'o' ? "row" : "indptr",
                               item->handle == 'o' ? "col" : "indices", "data"};
        for (int i = 0; i < 3; i++)
            open_member(context, source, archive, names[i], &parts[i]);
        if (sm_ok(context) && sm_collect_size(collector, item->shape[0], item->shape[1]))
            play(context, item, parts, collector);
        for (int i = 0; i < 3; i++)
            close_member(context, &parts[i], true);
        zip_discard(archive);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

typedef struct {
    const char *name, *type;
    int rank;
    const int64_t *shape;
    const void *values;
    size_t bytes;
} part;

static bool write_parts(sm_context *context, sm_output *output, const part *parts, int count) {
    char headers[5][SM_NPY_HEADER_BYTES];
    /* libzip would replace the temporary file, so it builds the archive in memory. */
    zip_source_t *memory = zip_source_buffer_create(NULL, 0, 0, NULL);
    zip_t *archive = memory ? zip_open_from_source(memory, ZIP_TRUNCATE, NULL) : NULL;
    bool is_fine = archive != NULL;
    if (archive)
        zip_source_keep(memory);
    for (int i = 0; is_fine && i < count; i++) {
        sm_make_npy_header(headers[i], parts[i].type, parts[i].rank, parts[i].shape);
        zip_buffer_fragment_t pieces[] = {{(zip_uint8_t *)headers[i], SM_NPY_HEADER_BYTES},
                                          {(zip_uint8_t *)parts[i].values, parts[i].bytes}};
        zip_source_t *bytes = zip_source_buffer_fragment(archive, pieces, 2, 0);
        zip_int64_t index = bytes ? zip_file_add(archive, parts[i].name, bytes, 0) : -1;
        if (index < 0)
            zip_source_free(bytes);
        is_fine = index >= 0 &&
                  zip_set_file_compression(archive, (zip_uint64_t)index, ZIP_CM_DEFLATE, 1) == 0 &&
                  zip_file_set_mtime(archive, (zip_uint64_t)index, NOON_1980, 0) == 0;
    }
    if (archive && !(is_fine && zip_close(archive) == 0)) {
        zip_discard(archive);
        is_fine = false;
    }
    zip_int64_t got = is_fine && zip_source_open(memory) == 0 ? 1 : -1;
    for (char buffer[PIECE]; got > 0 && (got = zip_source_read(memory, buffer, sizeof buffer)) > 0;)
        sm_output_write(context, output, buffer, (size_t)got);
    zip_source_free(memory);
    return got == 0 ? sm_ok(context) : sm_fail(context, SYSMAT_ERROR_MEMORY, "out of memory");
}

static bool write_sparse(sm_context *context, sm_output *output, const sm_csr *matrix) {
    int64_t shape[] = {matrix->rows, matrix->columns}, two = 2, offsets = matrix->rows + 1;
    int64_t entries = matrix->starts[matrix->rows];
    const part parts[] = {{"format.npy", "S3", 0, NULL, "csr", 3},
                          {"shape.npy", "i8", 1, &two, shape, sizeof shape},
                          {"indptr.npy", "i8", 1, &offsets, matrix->starts, 8 * (size_t)offsets},
                          {"indices.npy", "i4", 1, &entries, matrix->indices, 4 * (size_t)entries},
                          {"data.npy", "f4", 1, &entries, matrix->weights, 4 * (size_t)entries}};
    return write_parts(context, output, parts, SM_COUNT(parts));
}

static bool recognizes(const sm_source *source) {
    return memcmp(source->head, "PK\3\4", 4) == 0 || memcmp(source->head, "PK\5\6", 4) == 0;
}

const sm_format sm_npz_format = {.name = "NPZ",
                                 .extensions = ".npz",
                                 .recognizes = recognizes,
                                 .list = list,
                                 .read_dense = read_dense,
                                 .read_sparse = read_sparse,
                                 .stream = stream,
                                 .write_sparse = write_sparse};
