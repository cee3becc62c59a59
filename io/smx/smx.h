/* The .smx file. docs/file-format.md specifies it. */
#ifndef SYSMAT_IO_SMX_H
#define SYSMAT_IO_SMX_H

#include "io/file/format.h"
#include "sysmat/base/json.h"
#include "sysmat/matrix/matrix.h"

extern const sm_format sm_smx_format;

/* The matrix has its recipe, and no scan yet. */
sm_matrix *sm_open_smx(sm_context *context, const char *path);

typedef struct {
    sm_setting layout, precision;
} sm_storage_settings;

/* Collective: each rank computes a share of the blocks. */
bool sm_write_smx(sm_context *context, const sm_matrix *matrix, const char *path,
                  const sm_storage_settings *storage);

/* Estimates from a few blocks. */
typedef struct {
    double nonzeros, stored_nonzeros, file_bytes;
} sm_smx_estimate;
bool sm_estimate_smx(sm_context *context, const sm_matrix *matrix,
                     const sm_storage_settings *storage, sm_smx_estimate *estimate);

/* ---- Shared by the reader and the writer ---- */

#define SM_SMX_MAGIC "\x89SMX\r\n\x1a\n"
/* A file has the oldest version that can hold its matrix. */
enum { SM_SMX_PLAIN = 1, SM_SMX_NO_WEIGHTS, SM_SMX_ROW_SCALES, SM_SMX_VERSION = SM_SMX_ROW_SCALES };
enum { SM_SMX_PREAMBLE = 128, SM_SMX_FRAME = 32, SM_SMX_ENTRY = 80 };
enum { SM_SMX_DESCRIPTION, SM_SMX_ROW_TABLE, SM_SMX_INDEX, SM_SMX_SECTIONS };

/* Where a zstd frame lies. */
typedef struct {
    uint64_t offset, packed_bytes, plain_bytes, checksum;
} sm_frame;

void sm_store_frame(unsigned char *bytes, sm_frame frame);
sm_frame sm_load_frame(const unsigned char *bytes);

/* Compresses `plain` into `packed`, and fills all of the frame but its offset. */
bool sm_pack_frame(sm_context *context, const void *plain, size_t count, sm_buffer *packed,
                   sm_frame *frame);
/* Reads, verifies and decompresses a frame. Returns its bytes, in `plain`, with a 0 after them. */
unsigned char *sm_unpack_frame(sm_context *context, int descriptor, sm_frame frame,
                               sm_buffer *packed, sm_buffer *plain);

/* Words as four planes of bytes. With a `stride`, each is stored less the word that far before it.
 */
unsigned char *sm_split_words(unsigned char *planes, const void *words, size_t count,
                              size_t stride);
const unsigned char *sm_join_words(const unsigned char *planes, void *words, size_t count,
                                   size_t stride);

/* What a block's coding depends on. */
typedef struct {
    bool by_columns;
    int precision;
    int32_t rows;
} sm_coding;

size_t sm_block_bytes(sm_coding coding, int64_t lists, int64_t entries);

/* Turns weights into whole multiples of each row's step, and drops those that round to 0. */
void sm_quantize(sm_sparse *rows, float *steps);
/* `steps` is NULL at precision 32. */
void sm_encode_block(sm_coding coding, const sm_sparse *block, const float *steps,
                     unsigned char *plain);
/* `block` has its size already. False if the lists are malformed, or an index is not below its
 * limit. */
bool sm_decode_block(sm_coding coding, const unsigned char *plain, float *steps, sm_sparse *block,
                     int64_t column_limit);

/* The description is JSON. Reading it fills all of a matrix but its row table and blocks. */
char *sm_print_description(sm_context *context, sm_pool *pool, const sm_matrix *matrix);
bool sm_read_description(sm_context *context, const char *text, sm_matrix *matrix);

/* Adds the object "recipe" to `parent`. */
void sm_describe_recipe(sm_context *context, cJSON *parent, sm_keys recipe);
const char *sm_layout_name(int layout);

#endif
