/* Sparse matrices in v4 MAT-files: a table of row, column and value, whose last line is the size.
 * MatIO takes the entries to be in column order, and misreads SciPy's, which are not. */
#include "io/matlab/mat.h"

#include <string.h>
#include <unistd.h>

bool sm_parse_mat4_header(const unsigned char *bytes, sm_mat4_header *out) {
    static const sm_number_type types[] = {{'f', 8}, {'f', 4}, {'i', 4},
                                           {'i', 2}, {'u', 2}, {'u', 1}};
    bool is_big = sm_load_little(bytes, 4) > 52;
    int64_t words[5];
    for (int i = 0; i < SM_COUNT(words); i++)
        words[i] = (int64_t)sm_number_at(sm_type_of('u', 4, is_big), bytes, i);
    int64_t code = words[0] - (is_big ? 1000 : 0);
    if (code < 0 || code > 52 || code % 10 > 2 || words[3] > 1 || words[4] < 1 ||
        words[4] >= SM_NAME_BYTES)
        return false;
    *out = (sm_mat4_header){sm_type_of(types[code / 10].kind, types[code / 10].size, is_big),
                            words[1], words[2], words[4]};
    out->bytes = SM_MAT4_HEADER + (double)words[4] +
                 (double)words[1] * (double)words[2] * out->type.size * (double)(1 + words[3]);
    out->is_sparse = code % 10 == 2;
    return true;
}

/* Returns where the variable's table starts. The file's length has been checked. */
static int64_t find_table(sm_context *context, int descriptor, const char *wanted,
                          sm_mat4_header *header) {
    unsigned char bytes[SM_MAT4_HEADER];
    for (int64_t at = 0; sm_read_at(context, descriptor, at, bytes, sizeof bytes) &&
                         sm_parse_mat4_header(bytes, header) && header->bytes < 1e18;
         at += (int64_t)header->bytes) {
        char name[SM_NAME_BYTES] = "";
        if (sm_read_at(context, descriptor, at + SM_MAT4_HEADER, name,
                       (size_t)header->name_bytes) &&
            strcmp(name, wanted) == 0 && header->is_sparse && header->rows > 0 &&
            (header->columns == 3 || header->columns == 4))
            return at + SM_MAT4_HEADER + header->name_bytes;
    }
    return sm_bad_input(context, "the MAT-file is damaged: a sparse matrix's arrays do not fit");
}

static int64_t to_index(double value) {
    return value >= 0 && value < 1e15 && value == floor(value) ? (int64_t)value : -1;
}

bool sm_read_mat4_sparse(sm_context *context, const sm_source *source, sm_item *item,
                         sm_collector *collector) {
    enum { PIECE = 2048 };
    int64_t size = 0;
    int descriptor = sm_open_input(context, source->path, &size);
    if (descriptor < 0)
        return false;
    sm_mat4_header header = {{0}};
    int64_t start = find_table(context, descriptor, item->name, &header), entries = header.rows - 1;
    unsigned char table[4][PIECE * sizeof(double)];
    for (int64_t first = collector ? 0 : entries; first < entries + !collector && sm_ok(context);
         first += PIECE) {
        int64_t count = collector ? SM_MIN(PIECE, entries - first) : 1;
        for (int64_t column = 0; column < header.columns; column++)
            sm_read_at(context, descriptor,
                       start + (column * header.rows + first) * header.type.size, table[column],
                       (size_t)(count * header.type.size));
        for (int64_t i = 0; i < count && sm_ok(context); i++) {
            int64_t at[] = {to_index(sm_number_at(header.type, table[0], i)),
                            to_index(sm_number_at(header.type, table[1], i))};
            double real = sm_number_at(header.type, table[2], i);
            if (collector && header.columns == 4)
                sm_collect_complex(collector, at[0] - 1, at[1] - 1, real,
                                   sm_number_at(header.type, table[3], i));
            else if (collector)
                sm_collect(collector, at[0] - 1, at[1] - 1, real);
            else
                memcpy(item->shape, at, sizeof at);
        }
    }
    item->is_complex = header.columns == 4;
    close(descriptor);
    return sm_ok(context);
}
