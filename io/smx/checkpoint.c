#include "io/smx/checkpoint.h"

#include "io/file/numbers.h"
#include "sysmat/base/hash.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A byte for the version follows. */
#define MAGIC "\x89SMC\r\n\x1a"
enum { MAGIC_BYTES = 8, RECORD_HEAD_BYTES = 16, WHOLE_VERSION = 2, SLAB_VERSION = 3 };

/* The first record of a checkpoint of slabs. */
typedef struct {
    sm_checkpoint_slabs slabs;
    int64_t place_bytes;
} slab_header;

enum { FIRST_PLACE = MAGIC_BYTES + RECORD_HEAD_BYTES + sizeof(slab_header) };

/* A record is its length, its checksum and its bytes. Returns the offset after it. */
static int64_t write_record(sm_context *context, sm_output *output, int64_t offset,
                            const void *bytes, size_t count) {
    unsigned char head[RECORD_HEAD_BYTES];
    sm_store_little(head, 8, count);
    sm_store_little(head + 8, 8, sm_fingerprint(0, bytes, count));
    sm_output_write_at(context, output, offset, head, sizeof head);
    sm_output_write(context, output, bytes, count);
    return offset + RECORD_HEAD_BYTES + (int64_t)count;
}

static bool write_magic(sm_context *context, sm_output *output, int version) {
    char magic[MAGIC_BYTES] = MAGIC;
    magic[MAGIC_BYTES - 1] = (char)version;
    return sm_output_write(context, output, magic, sizeof magic);
}

/* `output` is NULL on a rank that only gives. */
static void write_vectors(sm_context *context, sm_output *output, int64_t offset,
                          const sm_checkpoint *state, sm_vector_giver *give, void *user) {
    for (uint64_t index = 0; index < state->vectors; index++) {
        size_t count = 0;
        const float *values = give(user, index, &count);
        if (values && output)
            offset = write_record(context, output, offset, values, count * sizeof(float));
    }
}

bool sm_write_checkpoint(sm_context *context, const char *path, const sm_checkpoint *state,
                         sm_vector_giver *give, void *user) {
    sm_output output = {0};
    bool writes = sm_rank(context) == 0 && sm_output_open(context, &output, path);
    int64_t offset = MAGIC_BYTES;
    if (writes && write_magic(context, &output, WHOLE_VERSION))
        offset = write_record(context, &output, offset, state, sizeof *state);
    write_vectors(context, writes ? &output : NULL, offset, state, give, user);
    sm_output_close(context, &output);
    sm_blame(context, path);
    return sm_ranks_agree(context);
}

/* Returns the record's length. */
static size_t read_record(sm_context *context, sm_file_cursor *cursor, int64_t size,
                          sm_buffer *bytes) {
    unsigned char head[RECORD_HEAD_BYTES];
    if (!sm_read_on(context, cursor, head, sizeof head))
        return 0;
    uint64_t count = sm_load_little(head, 8);
    if (count > (uint64_t)(size - cursor->offset) ||
        (sm_reserve(context, bytes, count, char) &&
         sm_read_on(context, cursor, bytes->bytes, count) &&
         sm_checksum_differs(sm_fingerprint(0, bytes->bytes, count), sm_load_little(head + 8, 8))))
        sm_bad_input(context, "the checkpoint is cut short or damaged");
    return sm_ok(context) ? count : 0;
}

/* Version 1 knew events by their count, and an imported matrix by its size. */
static bool is_same_problem(sm_context *context, const sm_checkpoint *saved,
                            const sm_checkpoint *state, int version) {
    bool is_same = saved->fingerprint == state->fingerprint && saved->vectors > 0;
    if (version == 1 && is_same && state->digest)
        sm_note(context, "the checkpoint is of version 1, which cannot tell whether the events or "
                         "the imported weights are the same");
    for (int i = 0; version > 1 && i < SM_CHECKPOINT_SKETCHES; i++)
        is_same &= fabs(saved->sketches[i] - state->sketches[i]) <=
                   fmax(saved->sketch_tolerance, state->sketch_tolerance);
    return is_same && (version == 1 || saved->digest == state->digest);
}

/* A checkpoint that is open for reading. */
typedef struct {
    sm_file_cursor cursor;
    int64_t size;
    int version;
    slab_header header; /* {0} unless it is of slabs */
    sm_buffer bytes;
} reader;

/* Reads a record of just that length. */
static bool read_struct(sm_context *context, reader *self, void *to, size_t count) {
    if (read_record(context, &self->cursor, self->size, &self->bytes) != count ||
        !self->bytes.bytes)
        return sm_bad_input(context, "it is not a sysmat checkpoint");
    memcpy(to, self->bytes.bytes, count);
    return true;
}

static bool is_sound(const slab_header *header) {
    const sm_checkpoint_slabs *slabs = &header->slabs;
    return slabs->first >= 0 && slabs->first < slabs->end && slabs->end <= INT32_MAX &&
           slabs->thickness > 0 && slabs->thickness <= INT32_MAX && header->place_bytes > 0 &&
           (double)header->place_bytes * (double)slabs->end < 1e18;
}

static bool open_reader(sm_context *context, const char *path, reader *self) {
    *self = (reader){.cursor.descriptor = -1};
    if (!sm_ok(context))
        return false;
    self->cursor.descriptor = sm_open_input(context, path, &self->size);
    char magic[MAGIC_BYTES] = {0};
    sm_read_on(context, &self->cursor, magic, sizeof magic);
    if (memcmp(magic, MAGIC, MAGIC_BYTES - 1) == 0)
        self->version = (unsigned char)magic[MAGIC_BYTES - 1];
    if (self->version == 0)
        return sm_bad_input(context, "it is not a sysmat checkpoint");
    if (self->version > SLAB_VERSION)
        return sm_bad_input(context, "it has format version %d, and this sysmat reads up to %d",
                            self->version, SLAB_VERSION);
    if (self->version == SLAB_VERSION &&
        read_struct(context, self, &self->header, sizeof self->header) && !is_sound(&self->header))
        sm_bad_input(context, "the checkpoint is cut short or damaged");
    return sm_ok(context);
}

static bool close_reader(sm_context *context, const char *path, reader *self) {
    if (self->cursor.descriptor >= 0)
        close(self->cursor.descriptor);
    sm_buffer_free(&self->bytes);
    sm_blame(context, path);
    return sm_ok(context);
}

bool sm_read_checkpoint_slabs(sm_context *context, const char *path, sm_checkpoint_slabs *slabs) {
    reader self;
    open_reader(context, path, &self);
    *slabs = self.header.slabs;
    return close_reader(context, path, &self);
}

/* Moves to a slab's place, and returns whether that has been filled. */
static bool find_place(sm_context *context, reader *self, int64_t index) {
    unsigned char length[8];
    self->cursor.offset = FIRST_PLACE + index * self->header.place_bytes;
    return self->cursor.offset + RECORD_HEAD_BYTES <= self->size &&
           sm_read_at(context, self->cursor.descriptor, self->cursor.offset, length, 8) &&
           sm_load_little(length, 8) != 0;
}

static bool read_head(sm_context *context, reader *self, sm_checkpoint *saved) {
    return read_struct(context, self, saved,
                       self->version == 1 ? offsetof(sm_checkpoint, digest) : sizeof *saved);
}

bool sm_read_checkpoint_head(sm_context *context, const char *path, sm_checkpoint *saved) {
    reader self;
    *saved = (sm_checkpoint){0};
    if (open_reader(context, path, &self) && self.version != SLAB_VERSION)
        read_head(context, &self, saved);
    return close_reader(context, path, &self);
}

static void read_state(sm_context *context, reader *self, sm_checkpoint *state,
                       sm_vector_taker *take, void *user) {
    sm_checkpoint saved = {0};
    if (!read_head(context, self, &saved))
        return;
    if (!is_same_problem(context, &saved, state, self->version) || saved.iteration > INT32_MAX)
        sm_bad_input(context,
                     "it is a checkpoint of other data, another matrix or other solver settings");
    *state = saved;
    for (uint64_t index = 0; index < saved.vectors && sm_ok(context); index++) {
        size_t count = read_record(context, &self->cursor, self->size, &self->bytes);
        if (sm_ok(context))
            take(user, index, self->bytes.bytes, count / sizeof(float));
    }
}

bool sm_read_checkpoint(sm_context *context, const char *path, int64_t index, sm_checkpoint *state,
                        sm_vector_taker *take, void *user) {
    reader self;
    if (open_reader(context, path, &self) &&
        (self.version != SLAB_VERSION || find_place(context, &self, index)))
        read_state(context, &self, state, take, user);
    return close_reader(context, path, &self);
}

/* ---- Writing a slab ---- */

/* Whether the file is there, with that header. */
static bool has_header(const char *path, const slab_header *header) {
    sm_context quiet = {0};
    reader self;
    bool has =
        open_reader(&quiet, path, &self) && memcmp(&self.header, header, sizeof *header) == 0;
    close_reader(&quiet, path, &self);
    return has;
}

static void write_header(sm_context *context, sm_output *output, const slab_header *header) {
    if (write_magic(context, output, SLAB_VERSION))
        write_record(context, output, MAGIC_BYTES, header, sizeof *header);
}

/* Leaves the stream NULL on failure. */
static void open_alone(sm_context *context, const char *path, const slab_header *header,
                       sm_output *output) {
    if (!has_header(path, header)) {
        if (sm_output_open(context, output, path))
            write_header(context, output, header);
        sm_output_close(context, output);
    }
    if (sm_ok(context) && !(output->stream = fopen(path, "r+be")))
        sm_set_errno_error(context, "write it");
}

/* Any of the processes may be the first, so none replaces the file, and each that finds no header
 * writes the same one. Writes are synchronous for the sake of NFS, as in io/growing.c. */
static void open_shared(sm_context *context, const char *path, const slab_header *header,
                        sm_output *output) {
    struct stat facts = {0};
    int descriptor = open(path, O_RDWR | O_CREAT | O_DSYNC | O_CLOEXEC, 0666);
    if (descriptor >= 0 && fstat(descriptor, &facts) == 0)
        output->stream = fdopen(descriptor, "r+b");
    if (!output->stream) {
        sm_set_errno_error(context, "write it");
        if (descriptor >= 0)
            close(descriptor);
    } else if (facts.st_size < (off_t)FIRST_PLACE) {
        write_header(context, output, header);
    } else if (!has_header(path, header)) {
        sm_bad_input(context, "it is a checkpoint of other slices or another method; remove it");
    }
}

/* A place counts as filled once it has its first record, so that is wiped first and written last.
 */
static void fill_place(sm_context *context, sm_output *output, int64_t offset,
                       const sm_checkpoint *state, sm_vector_giver *give, void *user) {
    static const unsigned char blank[RECORD_HEAD_BYTES] = {0};
    sm_output_write_at(context, output, offset, blank, sizeof blank);
    sm_output_flush(context, output);
    write_vectors(context, output, offset + RECORD_HEAD_BYTES + (int64_t)sizeof *state, state, give,
                  user);
    sm_output_flush(context, output);
    write_record(context, output, offset, state, sizeof *state);
    sm_output_flush(context, output);
}

bool sm_write_slab_checkpoint(sm_context *context, const char *path, sm_checkpoint_place place,
                              const sm_checkpoint *state, sm_vector_giver *give, void *user) {
    int64_t records = 1 + (int64_t)state->vectors;
    slab_header header = {.slabs = place.slabs,
                          .place_bytes = records * RECORD_HEAD_BYTES + (int64_t)sizeof *state +
                                         place.most_floats * (int64_t)sizeof(float)};
    sm_output output = {0};
    if (place.is_shared)
        open_shared(context, path, &header, &output);
    else
        open_alone(context, path, &header, &output);
    if (sm_ok(context))
        fill_place(context, &output, FIRST_PLACE + place.index * header.place_bytes, state, give,
                   user);
    if (output.stream && fclose(output.stream) != 0)
        sm_set_errno_error(context, "write it");
    sm_blame(context, path);
    return sm_ok(context);
}
