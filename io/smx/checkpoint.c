#include "io/smx/checkpoint.h"

#include "io/file/numbers.h"

#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#define MAGIC "\x89SMC\r\n\x1a\1"

uint64_t sm_fingerprint(uint64_t so_far, const void *bytes, size_t count) {
    return XXH3_64bits_withSeed(bytes, count, so_far);
}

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
    return sm_team_agree(context);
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

bool sm_read_checkpoint(sm_context *context, const char *path, sm_checkpoint *state,
                        sm_vector_taker *take, void *user) {
    if (!sm_ok(context))
        return false;
    int64_t size = 0;
    sm_file_cursor cursor = {sm_open_input(context, path, &size), 0};
    sm_buffer bytes = {0};
    char magic[8];
    sm_checkpoint saved = {0};
    if (sm_read_on(context, &cursor, magic, sizeof magic) && memcmp(magic, MAGIC, 8) == 0 &&
        read_record(context, &cursor, size, &bytes) == sizeof saved && bytes.bytes)
        memcpy(&saved, bytes.bytes, sizeof saved);
    else
        sm_bad_input(context, "it is not a sysmat checkpoint");
    if (saved.fingerprint != state->fingerprint || saved.vectors != state->vectors ||
        saved.iteration > INT32_MAX)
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
