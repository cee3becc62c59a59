/* Sparse matrices in v5 and v7 MAT-files, a piece at a time. MatIO would hold all of one, at 12
 * bytes for each entry.
 *
 * The rows, the columns' starts and the values lie one after another, often in one zlib stream. So
 * each has a cursor of its own, which is copied from a bookmark for every pass. */
#include "io/matlab/mat.h"

#include <matio.h>
#include <string.h>
#include <zlib.h>

enum { HEADER_BYTES = 128, TAG_BYTES = 8, PIECE_BYTES = 1 << 14 };
/* In an array's flags. */
enum { CLASS_BITS = 0xff, LOGICAL_BIT = 1 << 9, COMPLEX_BIT = 1 << 11 };
/* A sparse array's lists, in the file's order. */
enum { ROWS, STARTS, REAL, IMAGINARY, LISTS };

/* A place in one variable. zlib does not let it move in memory. */
typedef struct {
    z_stream stream;
    int64_t offset, end; /* of what is left of the variable in the file */
    int64_t position;    /* among its bytes, once they are inflated */
    int descriptor;
    bool is_compressed, is_big_endian;
    unsigned char input[PIECE_BYTES];
} cursor;

typedef struct {
    cursor at;
    sm_number_type type;
    int64_t left;    /* the numbers after `at` */
    int used, count; /* of those in `piece` */
    unsigned char piece[PIECE_BYTES];
} number_list;

typedef struct {
    sm_pool pool;
    number_list lists[LISTS];
    int64_t entries;
    bool is_complex;
} sparse_array;

static bool damaged(sm_context *context) {
    return sm_bad_input(context, "the MAT-file is cut short or damaged");
}

static bool misfit(sm_context *context) {
    return sm_bad_input(context, "the MAT-file is damaged: a sparse matrix's arrays do not fit");
}

static bool no_memory(sm_context *context) {
    return sm_fail(context, SYSMAT_ERROR_MEMORY, "out of memory while inflating the MAT-file");
}

/* ---- Bytes ---- */

/* Returns how many it could give, which are fewer at the variable's end. */
static size_t inflate_some(sm_context *context, cursor *self, void *bytes, size_t count) {
    z_stream *stream = &self->stream;
    stream->next_out = bytes;
    stream->avail_out = (uInt)count;
    for (int status = Z_OK; status == Z_OK && stream->avail_out > 0;) {
        if (stream->avail_in == 0) {
            stream->avail_in = (uInt)SM_MIN(self->end - self->offset, PIECE_BYTES);
            stream->next_in = self->input;
            if (!sm_read_at(context, self->descriptor, self->offset, self->input, stream->avail_in))
                return 0;
            self->offset += stream->avail_in;
        }
        status = inflate(stream, Z_NO_FLUSH);
        if (status == Z_MEM_ERROR)
            no_memory(context);
        else if (status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR)
            damaged(context);
    }
    return count - stream->avail_out;
}

/* At most PIECE_BYTES. */
static bool read_bytes(sm_context *context, cursor *self, void *bytes, size_t count) {
    self->position += (int64_t)count;
    if (self->is_compressed)
        return inflate_some(context, self, bytes, count) == count ? sm_ok(context)
                                                                  : damaged(context);
    if (self->offset + (int64_t)count > self->end)
        return damaged(context);
    self->offset += (int64_t)count;
    return sm_read_at(context, self->descriptor, self->offset - (int64_t)count, bytes, count);
}

static bool skip_to(sm_context *context, cursor *self, int64_t position) {
    if (position < self->position)
        return damaged(context);
    if (!self->is_compressed) {
        self->offset += position - self->position;
        self->position = position;
    }
    unsigned char unused[PIECE_BYTES];
    while (self->position < position && sm_ok(context))
        read_bytes(context, self, unused, (size_t)SM_MIN(position - self->position, PIECE_BYTES));
    return sm_ok(context);
}

/* `to` must be new. */
static bool copy_cursor(sm_context *context, cursor *to, cursor *from) {
    *to = *from;
    to->is_compressed = false;
    if (!from->is_compressed)
        return sm_ok(context);
    if (inflateCopy(&to->stream, &from->stream) != Z_OK)
        return no_memory(context);
    to->is_compressed = true;
    to->stream.next_in = to->input + (from->stream.next_in - from->input);
    return sm_ok(context);
}

static void close_cursor(cursor *self) {
    if (self->is_compressed)
        inflateEnd(&self->stream);
}

/* ---- Elements ---- */

/* 0 after an error. */
static uint32_t read_word(sm_context *context, cursor *self) {
    unsigned char bytes[4];
    if (!read_bytes(context, self, bytes, sizeof bytes))
        return 0;
    return (uint32_t)sm_number_at(sm_type_of('u', 4, self->is_big_endian), bytes, 0);
}

typedef struct {
    int64_t type, bytes;
    int64_t end; /* the position of the next element */
} element;

/* A small element has its type and length in one word, and its data in the next. */
static element read_tag(sm_context *context, cursor *self) {
    uint32_t first = read_word(context, self);
    if (first >> 16)
        return (element){first & 0xffff, SM_MIN(first >> 16, 4), self->position + 4};
    int64_t bytes = read_word(context, self);
    return (element){first, bytes, self->position + sm_divide_up(bytes, TAG_BYTES) * TAG_BYTES};
}

static bool open_variable(sm_context *context, const sm_source *source, int64_t index,
                          cursor *self) {
    *self = (cursor){.offset = HEADER_BYTES,
                     .end = source->size,
                     .descriptor = source->descriptor,
                     .is_big_endian = source->head[HEADER_BYTES - 2] == 'M'};
    element variable = read_tag(context, self);
    for (int64_t i = 0; i < index && sm_ok(context); i++) {
        self->offset += variable.bytes;
        variable = read_tag(context, self);
    }
    self->end = SM_MIN(self->offset + variable.bytes, source->size);
    if (variable.type != MAT_T_COMPRESSED) {
        self->offset -= TAG_BYTES;
        return sm_ok(context);
    }
    self->stream.next_in = self->input;
    self->is_compressed = inflateInit(&self->stream) == Z_OK;
    return self->is_compressed ? sm_ok(context) : no_memory(context);
}

/* Goes through an array and its members, up to the lists of a sparse one, after `*passed` others.
 * Returns that one's flags, or 0 if it is not in this array. */
static uint32_t find_sparse(sm_context *context, cursor *self, int64_t *passed, int depth) {
    const element array = read_tag(context, self);
    if (array.type != MAT_T_MATRIX || depth > SM_MOST_NESTING)
        return damaged(context);
    if (array.bytes == 0)
        return 0;
    const element first = read_tag(context, self);
    const uint32_t flags = read_word(context, self), class = flags & CLASS_BITS;
    skip_to(context, self, first.end);
    const bool is_wanted = class == MAT_C_SPARSE && (*passed)-- == 0;
    const bool has_members = class == MAT_C_STRUCT || class == MAT_C_CELL;
    /* Its shape and name; and the length and the names of a struct's fields. */
    for (int i = 0; (is_wanted || has_members) && i < (class == MAT_C_STRUCT ? 4 : 2); i++)
        skip_to(context, self, read_tag(context, self).end);
    if (is_wanted)
        return flags;
    while (has_members && self->position < array.end && sm_ok(context)) {
        uint32_t found = find_sparse(context, self, passed, depth + 1);
        if (found)
            return found;
    }
    skip_to(context, self, array.end);
    return 0;
}

/* ---- Lists of numbers ---- */

sm_number_type sm_mat_number_type(int type, bool is_big_endian) {
    bool is_real = type == MAT_T_DOUBLE || type == MAT_T_SINGLE;
    bool is_signed =
        type == MAT_T_INT8 || type == MAT_T_INT16 || type == MAT_T_INT32 || type == MAT_T_INT64;
    char kind = 'u';
    if (is_real || is_signed)
        kind = is_real ? 'f' : 'i';
    int size = type <= MAT_T_UTF32 ? (int)Mat_SizeOf((enum matio_types)type) : 0;
    return sm_type_of(kind, size, is_big_endian);
}

/* 0 after an error. */
static inline double next_number(sm_context *context, number_list *self) {
    if (self->used == self->count) {
        const int count = (int)SM_MIN(self->left, PIECE_BYTES / self->type.size);
        if (count == 0)
            return misfit(context);
        if (!read_bytes(context, &self->at, self->piece, (size_t)count * (size_t)self->type.size))
            return 0;
        self->left -= count;
        self->count = count;
        self->used = 0;
    }
    return sm_number_at(self->type, self->piece, self->used++);
}

/* Returns the position of the next element. */
static int64_t bookmark(sm_context *context, cursor *at, number_list *list, int64_t logical_count) {
    const element tag = read_tag(context, at);
    list->type = sm_mat_number_type((int)SM_MIN(tag.type, INT16_MAX), at->is_big_endian);
    /* MATLAB says that a logical array's bytes are doubles. */
    if (logical_count > 0 && tag.bytes < logical_count * list->type.size)
        list->type = sm_type_of('u', 1, false);
    if (list->type.size == 0 || !sm_type_is_readable(list->type))
        return misfit(context);
    list->left = tag.bytes / list->type.size;
    copy_cursor(context, &list->at, at);
    return tag.end;
}

/* Reads the last of the columns' starts, at which `at` stands. */
static int64_t count_entries(sm_context *context, cursor *at, const number_list *starts) {
    unsigned char last[sizeof(double)];
    if (!sm_ok(context) || starts->left == 0 || starts->type.kind == 'f')
        return misfit(context);
    if (!skip_to(context, at, at->position + (starts->left - 1) * starts->type.size) ||
        !read_bytes(context, at, last, (size_t)starts->type.size))
        return 0;
    double count = sm_number_at(starts->type, last, 0);
    return count >= 0 && count <= UINT32_MAX ? (int64_t)count : misfit(context);
}

static void set_bookmarks(sm_context *context, cursor *at, uint32_t flags, sparse_array *self) {
    number_list *lists = self->lists;
    self->is_complex = flags & COMPLEX_BIT;
    skip_to(context, at, bookmark(context, at, &lists[ROWS], 0));
    int64_t next = bookmark(context, at, &lists[STARTS], 0);
    self->entries = count_entries(context, at, &lists[STARTS]);
    if (self->entries == 0 || !skip_to(context, at, next))
        return;
    next = bookmark(context, at, &lists[REAL], flags & LOGICAL_BIT ? self->entries : 0);
    if (self->is_complex && skip_to(context, at, next))
        bookmark(context, at, &lists[IMAGINARY], 0);
    if (lists[ROWS].type.kind == 'f')
        misfit(context);
}

static void close_array(void *kept) {
    sparse_array *self = kept;
    for (int i = 0; i < LISTS; i++)
        close_cursor(&self->lists[i].at);
    sm_pool_free(&self->pool);
}

static sparse_array *open_array(sm_context *context, const sm_source *source, const sm_item *item) {
    sparse_array *self = sm_new_owner(context, sparse_array);
    if (!self)
        return NULL;
    cursor at;
    int64_t passed = item->handle & UINT32_MAX;
    uint32_t flags = 0;
    if (open_variable(context, source, item->handle >> 32, &at))
        flags = find_sparse(context, &at, &passed, 0);
    if (flags)
        set_bookmarks(context, &at, flags, self);
    close_cursor(&at);
    if (!flags || self->lists[STARTS].left != item->shape[1] + 1)
        misfit(context);
    if (sm_ok(context))
        return self;
    close_array(self);
    return NULL;
}

/* ---- A pass ---- */

static sparse_array *copy_array(sm_context *context, sparse_array *from) {
    sparse_array *self = sm_new_owner(context, sparse_array);
    if (!self)
        return NULL;
    self->entries = from->entries;
    self->is_complex = from->is_complex;
    for (int i = 0; i < LISTS; i++) {
        self->lists[i].type = from->lists[i].type;
        self->lists[i].left = from->lists[i].left;
        copy_cursor(context, &self->lists[i].at, &from->lists[i].at);
    }
    return self;
}

static bool play_entry(sm_context *context, sparse_array *self, int64_t column,
                       sm_collector *collector) {
    const int64_t row = (int64_t)fmin(next_number(context, &self->lists[ROWS]), UINT32_MAX);
    const double real = next_number(context, &self->lists[REAL]);
    if (self->is_complex)
        return sm_collect_complex(collector, row, column, real,
                                  next_number(context, &self->lists[IMAGINARY]));
    return sm_collect(collector, row, column, real);
}

static bool play(sm_context *context, sparse_array *self, int64_t columns,
                 sm_collector *collector) {
    enum { ENTRIES_BETWEEN_REPORTS = 1 << 20 };
    int64_t done = 0;
    if (next_number(context, &self->lists[STARTS]) != 0)
        return misfit(context);
    for (int64_t column = 0; column < columns && sm_ok(context); column++) {
        const double end = next_number(context, &self->lists[STARTS]);
        if (end < (double)done || end > (double)self->entries)
            return misfit(context);
        while (done < (int64_t)end) {
            if (!play_entry(context, self, column, collector) || !sm_ok(context))
                return false;
            if (++done % ENTRIES_BETWEEN_REPORTS == 0)
                sm_collect_progress(collector, done, self->entries);
        }
    }
    return sm_ok(context);
}

/* A stream's checksum is at its end. */
static void check_rest(sm_context *context, cursor *self) {
    unsigned char unused[PIECE_BYTES];
    while (self->is_compressed && sm_ok(context) &&
           inflate_some(context, self, unused, sizeof unused) == sizeof unused)
        continue;
}

bool sm_read_mat5_sparse(sm_context *context, sm_source *source, const sm_item *item,
                         sm_collector *collector) {
    if (!source->kept) {
        source->kept = open_array(context, source, item);
        source->forget = close_array;
    }
    sparse_array *self = source->kept ? copy_array(context, source->kept) : NULL;
    if (!self)
        return false;
    if (self->is_complex)
        sm_declare_complex(collector);
    if (sm_ok(context) && play(context, self, item->shape[1], collector) &&
        sm_is_first_pass(collector))
        check_rest(context, &self->lists[self->is_complex ? IMAGINARY : REAL].at);
    close_array(self);
    return sm_ok(context);
}
