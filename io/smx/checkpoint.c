#include "io/smx/checkpoint.h"

#include "io/file/numbers.h"
#include "sysmat/base/hash.h"

#include <string.h>
#include <unistd.h>

#define MAGIC "\x89SMC\r\n\x1a\2" /* its last byte is the version */

/* A record is its length, its checksum and its bytes. */
static void write_record(sm_context *context, sm_output *output, const void *bytes, size_t count) {
    unsigned char head[16];
    sm_store_little(head, 8, count);
    sm_store_little(head + 8, 8, sm_fingerprint(0, bytes, count));
    sm_output_write(context, output, head, sizeof head);
    sm_output_write(context, output, bytes, count);
}

bool sm_write_checkpoint(sm_context *context, const char *path, const sm_checkpoint *state,
                         sm_vector_giver *give, void *user) {
    sm_output output = {0};
    bool writes = sm_rank(context) == 0 && sm_output_open(context, &output, path);
    if (writes && sm_output_write(context, &output, MAGIC, 8))
        write_record(context, &output, state, sizeof *state);
    for (uint64_t index = 0; index < state->vectors; index++) {
        size_t count = 0;
        const float *values = give(user, index, &count);
        if (values && writes)
            write_record(context, &output, values, count * sizeof(float));
    }
    sm_output_close(context, &output);
    sm_blame(context, path);
    return sm_ranks_agree(context);
}

/* Returns the record's length. */
static size_t read_record(sm_context *context, sm_file_cursor *cursor, int64_t size,
                          sm_buffer *bytes) {
    unsigned char head[16];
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
    bool is_same = saved->fingerprint == state->fingerprint && saved->vectors == state->vectors;
    if (version == 1 && is_same && state->digest)
        sm_note(context, "the checkpoint is of version 1, which cannot tell whether the events or "
                         "the imported weights are the same");
    for (int i = 0; version > 1 && i < SM_CHECKPOINT_SKETCHES; i++)
        is_same &= fabs(saved->sketches[i] - state->sketches[i]) <=
                   fmax(saved->sketch_tolerance, state->sketch_tolerance);
    return is_same && (version == 1 || saved->digest == state->digest);
}

bool sm_read_checkpoint(sm_context *context, const char *path, sm_checkpoint *state,
                        sm_vector_taker *take, void *user) {
    if (!sm_ok(context))
        return false;
    int64_t size = 0;
    sm_file_cursor cursor = {sm_open_input(context, path, &size), 0};
    sm_buffer bytes = {0};
    char magic[8] = {0};
    sm_checkpoint saved = {0};
    sm_read_on(context, &cursor, magic, sizeof magic);
    int version = memcmp(magic, MAGIC, 7) == 0 ? (unsigned char)magic[7] : 0;
    size_t head = version == 1 ? offsetof(sm_checkpoint, digest) : sizeof saved;
    if (version > MAGIC[7])
        sm_bad_input(context, "it has format version %d, and this sysmat reads up to %d", version,
                     MAGIC[7]);
    if (version && read_record(context, &cursor, size, &bytes) == head && bytes.bytes)
        memcpy(&saved, bytes.bytes, head);
    else
        sm_bad_input(context, "it is not a sysmat checkpoint");
    if (!is_same_problem(context, &saved, state, version) || saved.iteration > INT32_MAX)
        sm_bad_input(context,
                     "it is a checkpoint of other data, another matrix or other solver settings");
    for (uint64_t index = 0; index < saved.vectors && sm_ok(context); index++) {
        size_t count = read_record(context, &cursor, size, &bytes);
        if (sm_ok(context))
            take(user, index, bytes.bytes, count / sizeof(float));
    }
    *state = saved;
    if (cursor.descriptor >= 0)
        close(cursor.descriptor);
    sm_buffer_free(&bytes);
    sm_blame(context, path);
    return sm_ok(context);
}
