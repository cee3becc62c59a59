/* SAFIR's list mode: 64-bit records of a time, or of two crystals. */
#include "io/list_mode/records.h"

#include <string.h>

static void decode(sm_context *context, sm_records *self, int64_t first, int count,
                   sm_record *out) {
    int bits = *(const int *)self->own; /* of a layer */
    for (int i = 0; i < count && sm_ok(context); i++) {
        uint64_t word = sm_load_little(self->bytes + 8 * (size_t)i, 8);
        out[i].kind = word >> 63 ? SM_TIME_TAG : word >> 62 ? SM_DELAYED : SM_PROMPT;
        out[i].time = (double)(word & 0xffffffffffff) / 1000;
        for (int end = 0; end < 2 && out[i].kind != SM_TIME_TAG; end++)
            out[i].crystals[end] =
                sm_number_crystal(context, self, first + i, (int)(word >> 8 * end & 0xff),
                                  (int)(word >> (16 + 16 * end) & 0xffff),
                                  (int)(word >> (48 + bits * end) & ((1U << bits) - 1)));
    }
}

enum { NEURO_LF = 2 };

/* Its place in the list, or -1. */
static int find_signature(const unsigned char *head) {
    static const char *const signatures[] = {"SAFIR CListModeData", "MUPET CListModeData",
                                             "NeuroLF CListModeData"};
    for (int i = 0; i < SM_COUNT(signatures); i++)
        if (memcmp(head, signatures[i], strlen(signatures[i])) == 0)
            return i;
    return -1;
}

bool sm_is_safir(const unsigned char *head) {
    return find_signature(head) >= 0;
}

bool sm_open_safir(sm_context *context, sm_records *self, const sm_event_settings *settings,
                   const unsigned char *head, const char *text) {
    (void)settings, (void)text;
    if (!sm_is_safir(head))
        return false;
    int *bits = self->own = sm_new(context, &self->pool, 1, int);
    if (bits)
        *bits = find_signature(head) == NEURO_LF ? 3 : 4;
    self->format = "SAFIR list mode";
    self->facts.has_tags = true;
    self->decode = decode;
    sm_open_record_file(context, self, self->name, 32, 8);
    return true;
}
