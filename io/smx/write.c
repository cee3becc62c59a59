/* Writes an .smx file a round of blocks at a time, so that memory does not grow with the matrix. */
#include "io/file/file.h"
#include "io/smx/smx.h"
#include "sysmat/base/platform.h"
#include "sysmat/matrix/unfold.h"

#include <fcntl.h>
#include <omp.h>
#include <string.h>
#include <xxhash.h>

enum { BLOCKS_PER_THREAD = 8, SAMPLED_BLOCKS = 12 };

/* All that rank 0 needs to know of an encoded block, besides its bytes. */
typedef struct {
    sm_frame frames[2];
    int64_t entries, nonzeros;
} block_facts;

typedef struct {
    block_facts facts;
    sm_buffer packed[2];
} encoded_block;

typedef struct {
    sm_context *context;
    const sm_matrix *matrix;
    sm_matrix stored; /* as the file will describe it; owns nothing */
    sm_pool pool;
    sm_output output;
    uint64_t offset;
    unsigned char *index;
    int threads, round_blocks;
    sm_reader *readers;
    encoded_block *round;
    sm_frame table_frame; /* of the row table, which is packed beside the first blocks */
    sm_buffer packed_table;
} writer;

static bool encode(sm_context *context, const writer *self, int64_t index, sm_reader *reader,
                   encoded_block *out) {
    const sm_matrix *stored = &self->stored;
    if (!sm_read_rows(context, self->matrix, index, reader))
        return false;
    float *steps = sm_reserve(context, &reader->scratch[2], reader->rows.lists, float);
    if (steps && stored->precision == 16)
        sm_quantize(&reader->rows, steps);
    out->facts = (block_facts){.entries = reader->rows.entries,
                               .nonzeros = sm_unfolded_entries(stored, index, &reader->rows)};
    for (int by_columns = 0; by_columns < 2; by_columns++) {
        if (stored->layout == (by_columns ? SM_CSR : SM_CSC) ||
            (by_columns &&
             !sm_sparse_to_columns(context, &reader->rows, &reader->columns, &reader->scratch[0])))
            continue;
        const sm_sparse *block = by_columns ? &reader->columns : &reader->rows;
        sm_coding coding = {by_columns, stored->precision, reader->rows.lists};
        size_t count = sm_block_bytes(coding, block->lists, block->entries);
        unsigned char *plain = sm_reserve(context, &reader->scratch[0], count, unsigned char);
        if (!plain)
            return false;
        sm_encode_block(coding, block, steps, plain);
        sm_pack_frame(context, plain, count, &out->packed[by_columns],
                      &out->facts.frames[by_columns]);
    }
    return sm_ok(context);
}

static bool start(writer *self, sm_context *context, const sm_matrix *matrix,
                  const sm_storage_settings *storage) {
    *self = (writer){.context = context, .matrix = matrix, .threads = sm_threads(context)};
    memcpy(&self->stored, matrix, sizeof *matrix);
    self->stored.layout = matrix->block_count ? sm_choice(storage->layout) : SM_CSR;
    self->stored.precision = matrix->block_count && sm_is_word(storage->precision, "16") ? 16 : 32;
    if (matrix->block_count == 0)
        self->stored.fold = (sm_fold){.order = 1, .mirrors = 1, .lanes = 1};
    self->stored.is_rounded |= self->stored.precision == 16;
    self->stored.nonzeros = 0;
    self->round_blocks = SM_MAX(BLOCKS_PER_THREAD * self->threads, SAMPLED_BLOCKS);
    /* Ranks may have different numbers of threads, but must agree on the rounds. */
    if (context->communicator && sm_ranks_agree(context))
        context->communicator->broadcast(&self->round_blocks, sizeof self->round_blocks, 0);
    self->readers = sm_new(context, &self->pool, self->threads, sm_reader);
    self->round = sm_new(context, &self->pool, self->round_blocks + 1, encoded_block);
    return sm_ok(context);
}

static void stop(writer *self) {
#pragma omp parallel num_threads(self->threads)
    {
#pragma omp for nowait
        for (int thread = 0; thread < self->threads; thread++)
            if (self->readers)
                sm_reader_free(&self->readers[thread]);
#pragma omp for schedule(static, 1) nowait
        for (int i = 0; i < 2 * (self->round_blocks + 1); i++)
            if (self->round)
                sm_buffer_free(&self->round[i / 2].packed[i % 2]);
    }
    sm_buffer_free(&self->packed_table);
    sm_pool_free(&self->pool);
}

static bool estimate_from_sample(writer *self, sm_smx_estimate *estimate) {
    const sm_matrix *matrix = self->matrix;
    *estimate = (sm_smx_estimate){NAN, 0, 1024};
    if (matrix->block_count == 0)
        return sm_ok(self->context);
    int64_t near = sm_near_blocks(matrix);
    int count = (int)SM_MIN(near, SAMPLED_BLOCKS);
    int64_t picks[SAMPLED_BLOCKS];
    /* Steps of the golden ratio avoid falling in time with the blocks of a view. */
    for (int i = 0; i < count; i++)
        picks[i] = count == near ? i : (int64_t)(fmod(0.5 + i * 0.6180339887, 1) * (double)near);
#pragma omp parallel for schedule(dynamic) num_threads(self->threads)
    for (int i = 0; i < count; i++)
        encode(self->context, self, picks[i], &self->readers[omp_get_thread_num()],
               &self->round[i]);
    double entries = 0, nonzeros = 0, bytes = 0;
    for (int i = 0; i < count; i++) {
        const block_facts *facts = &self->round[i].facts;
        entries += (double)facts->entries;
        nonzeros += (double)facts->nonzeros;
        bytes += (double)(facts->frames[0].packed_bytes + facts->frames[1].packed_bytes);
    }
    double all = count == matrix->block_count ? entries : (double)sm_stored_entries(matrix);
    double scale = all / fmax(entries, 1);
    *estimate = (sm_smx_estimate){round(nonzeros * scale), all, round(bytes * scale) + 1024};
    return sm_ok(self->context);
}

bool sm_estimate_smx(sm_context *context, const sm_matrix *matrix,
                     const sm_storage_settings *storage, sm_smx_estimate *estimate) {
    writer self;
    if (start(&self, context, matrix, storage))
        estimate_from_sample(&self, estimate);
    stop(&self);
    return sm_ok(context);
}

static bool check_room(writer *self) {
    double room = sm_output_room(&self->output);
    sm_smx_estimate estimate;
    if (20.0 * (double)sm_stored_entries(self->matrix) > room &&
        estimate_from_sample(self, &estimate) && estimate.file_bytes > room)
        return sm_fail(self->context, SYSMAT_ERROR_FILE,
                       "the file would take about %s, and the disk has %s free",
                       sm_bytes_label(estimate.file_bytes).text, sm_bytes_label(room).text);
    return sm_ok(self->context);
}

/* Gives a frame the next place in the file. */
static void place_frame(writer *self, sm_frame *frame) {
    frame->offset = frame->packed_bytes ? self->offset : 0;
    self->offset += frame->packed_bytes;
}

static void write_bytes(const writer *self, uint64_t offset, const void *bytes, size_t count) {
    if (sm_ok(self->context) && count > 0)
        sm_write_at(self->context, fileno(self->output.stream), (int64_t)offset, bytes, count,
                    false);
}

static void write_block(const writer *self, const encoded_block *block) {
    for (int i = 0; i < 2; i++)
        write_bytes(self, block->facts.frames[i].offset, block->packed[i].bytes,
                    block->facts.frames[i].packed_bytes);
}

/* Writes the first `count` blocks of the round, which have their places. */
static void write_own_blocks(const writer *self, int64_t count) {
#pragma omp parallel for schedule(dynamic) num_threads(self->threads)
    for (int64_t i = 0; i < count; i++)
        write_block(self, &self->round[i]);
    /* Lets the disk work while the next round is computed. */
    sm_start_flush(fileno(self->output.stream), 0, 0);
}

static void place_block(writer *self, int64_t index, encoded_block *block) {
    unsigned char *entry = self->index + index * SM_SMX_ENTRY;
    sm_store_little(entry, 8, (uint64_t)self->matrix->blocks[index].rows);
    sm_store_little(entry + 8, 8, (uint64_t)block->facts.entries);
    self->stored.nonzeros += block->facts.nonzeros;
    for (size_t by_columns = 0; by_columns < 2; by_columns++) {
        place_frame(self, &block->facts.frames[by_columns]);
        sm_store_frame(entry + 16 + by_columns * SM_SMX_FRAME, block->facts.frames[by_columns]);
    }
}

/* Brings a block that `owner` encoded to rank 0. Collective. */
static bool fetch_block(writer *self, int owner, encoded_block *block) {
    sm_context *context = self->context;
    const sm_communicator *communicator = context->communicator;
    communicator->send_to_root(&block->facts, sizeof block->facts, owner);
    for (int i = 0; communicator->rank == 0 && i < 2; i++)
        sm_reserve(context, &block->packed[i], block->facts.frames[i].packed_bytes, char);
    if (!sm_ranks_agree(context))
        return false;
    for (int i = 0; i < 2; i++)
        communicator->send_to_root(block->packed[i].bytes, block->facts.frames[i].packed_bytes,
                                   owner);
    return true;
}

static void pack_row_table(writer *self) {
    const sm_fold *fold = &self->matrix->fold;
    size_t rows = (size_t)fold->rows, lanes = (size_t)fold->lanes;
    size_t scales = self->matrix->row_scales ? (size_t)sm_rows(&self->matrix->shape) : 0;
    size_t bytes = 4 * (rows * (lanes + (fold->shift_planes ? 2 : 0)) + scales);
    sm_pool scratch = {0};
    unsigned char *table = sm_new(self->context, &scratch, bytes, unsigned char);
    if (!table)
        return;
    unsigned char *rest = rows ? sm_split_words(table, fold->targets, rows * lanes, lanes) : table;
    if (fold->shift_planes)
        rest = sm_split_words(sm_split_words(rest, fold->shifts, rows, 0), fold->steps, rows, 0);
    if (scales)
        sm_split_words(rest, self->matrix->row_scales, scales, 0);
    sm_pack_frame(self->context, table, bytes, &self->packed_table, &self->table_frame);
    sm_pool_free(&scratch);
}

/* Rank r encodes blocks first + r, first + r + ranks, and so on. */
static bool write_round(writer *self, int64_t first) {
    sm_context *context = self->context;
    int rank = sm_rank(context), ranks = sm_ranks(context);
    int64_t count = SM_MIN((int64_t)self->round_blocks * ranks, self->matrix->block_count - first);
    /* The row table goes before the first block, as it takes longer than any. */
    int64_t first_task = first == 0 && rank == 0 ? -ranks : rank;
#pragma omp parallel for schedule(dynamic) num_threads(self->threads)
    for (int64_t i = first_task; i < count; i += ranks) {
        if (i < 0)
            pack_row_table(self);
        else if (sm_progress(context, "writing",
                             (double)(first + i) / (double)self->matrix->block_count))
            encode(context, self, first + i, &self->readers[omp_get_thread_num()],
                   &self->round[i / ranks]);
    }
    if (!sm_ranks_agree(context))
        return false;
    for (int64_t i = 0; i < count; i++) {
        int owner = (int)(i % ranks);
        encoded_block *block = &self->round[owner == rank ? i / ranks : self->round_blocks];
        if (owner > 0 && !fetch_block(self, owner, block))
            return false;
        if (rank == 0)
            place_block(self, first + i, block);
        if (rank == 0 && owner > 0)
            write_block(self, block);
    }
    if (rank == 0)
        write_own_blocks(self, sm_divide_up(count, ranks));
    return sm_ranks_agree(context);
}

static uint64_t version_for(const sm_matrix *matrix) {
    if (matrix->row_scales)
        return SM_SMX_ROW_SCALES;
    return matrix->block_count ? SM_SMX_PLAIN : SM_SMX_NO_WEIGHTS;
}

/* Writes a packed section, and enters it in the preamble. */
static void write_section(writer *self, size_t section, sm_frame frame, const sm_buffer *packed,
                          unsigned char *preamble) {
    place_frame(self, &frame);
    write_bytes(self, frame.offset, packed->bytes, frame.packed_bytes);
    sm_store_frame(preamble + 24 + section * SM_SMX_FRAME, frame);
}

static void write_sections(writer *self) {
    sm_context *context = self->context;
    if (self->matrix->block_count == 0)
        pack_row_table(self);
    char *description = sm_print_description(context, &self->pool, &self->stored);
    if (!description)
        return;
    unsigned char preamble[SM_SMX_PREAMBLE] = SM_SMX_MAGIC;
    sm_buffer *packed = &self->round->packed[0];
    sm_frame frame = {0};
    sm_pack_frame(context, description, strlen(description), packed, &frame);
    write_section(self, SM_SMX_DESCRIPTION, frame, packed, preamble);
    write_section(self, SM_SMX_ROW_TABLE, self->table_frame, &self->packed_table, preamble);
    sm_pack_frame(context, self->index, (size_t)self->matrix->block_count * SM_SMX_ENTRY, packed,
                  &frame);
    write_section(self, SM_SMX_INDEX, frame, packed, preamble);
    sm_store_little(preamble + 8, 8, version_for(self->matrix));
    sm_store_little(preamble + 16, 8, self->offset);
    sm_store_little(preamble + 120, 8, XXH3_64bits(preamble, 120));
    write_bytes(self, 0, preamble, sizeof preamble);
}

bool sm_write_smx(sm_context *context, const sm_matrix *matrix, const char *path,
                  const sm_storage_settings *storage) {
    writer self;
    bool is_root = sm_rank(context) == 0;
    if (start(&self, context, matrix, storage) && is_root &&
        sm_output_open(context, &self.output, path) && check_room(&self)) {
        self.index = sm_new(context, &self.pool, matrix->block_count * SM_SMX_ENTRY, unsigned char);
        self.offset = SM_SMX_PREAMBLE;
    }
    bool is_fine = sm_ranks_agree(context);
    for (int64_t first = 0; is_fine && first < matrix->block_count;
         first += (int64_t)self.round_blocks * sm_ranks(context))
        is_fine = write_round(&self, first);
    if (is_fine && is_root && sm_progress(context, "writing", 1))
        write_sections(&self);
    sm_output_close(context, &self.output);
    if (context->status == SYSMAT_ERROR_FILE)
        sm_blame(context, path);
    stop(&self);
    return sm_ranks_agree(context);
}
