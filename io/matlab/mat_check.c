/* What MatIO does not check or report by itself. */
#include "io/matlab/mat.h"

#include <matio.h>
#include <string.h>
#include <unistd.h>

static _Thread_local char complaint[256];

static void collect(int level, char *message) {
    if (level <= (MATIO_LOG_LEVEL_WARNING) && !complaint[0])
        sm_snprintf(complaint, sizeof complaint, "%s", message);
}

void sm_mat_listen(void) {
    complaint[0] = '\0';
    Mat_LogInitFunc("sysmat", collect);
}

const char *sm_mat_complaint(void) {
    return complaint[0] ? complaint : NULL;
}

static int64_t word_at(const unsigned char *bytes, int index, bool is_big) {
    return (int64_t)sm_number_at(sm_type_of('u', 4, is_big), bytes, index);
}

/* The bytes of the v4 variable with this header, or 0 if it is not one. */
static double v4_length(const unsigned char *bytes) {
    sm_mat4_header header;
    return sm_parse_mat4_header(bytes, &header) ? header.bytes : 0;
}

int sm_mat_version(const unsigned char *head) {
    bool is_big = memcmp(head + 126, "MI", 2) == 0;
    if (is_big || memcmp(head + 126, "IM", 2) == 0) {
        int version = (int)sm_number_at(sm_type_of('u', 2, is_big), head + 124, 0);
        if (version == 0x100 || version == 0x200)
            return version == 0x100 ? 5 : 73;
    }
    return v4_length(head) > 0 ? 4 : 0;
}

bool sm_mat_check_length(sm_context *context, const char *path) {
    int64_t size = 0;
    int descriptor = sm_open_input(context, path, &size);
    if (descriptor < 0)
        return false;
    unsigned char head[128] = {0}, tag[SM_MAT4_HEADER];
    sm_read_at(context, descriptor, 0, head, (size_t)SM_MIN(size, 128));
    int version = sm_mat_version(head);
    bool is_big = head[126] == 'M';
    double at = version == 5 ? 128 : version == 4 ? 0 : INFINITY;
    size_t tag_bytes = version == 4 ? SM_MAT4_HEADER : 8;
    while (at + (double)tag_bytes <= (double)size &&
           sm_read_at(context, descriptor, (int64_t)at, tag, tag_bytes)) {
        double length = version == 4 ? v4_length(tag) : 8 + (double)word_at(tag, 1, is_big);
        int64_t type = word_at(tag, 0, is_big);
        bool is_variable =
            version == 4 ? length > 0 : type == MAT_T_MATRIX || type == MAT_T_COMPRESSED;
        at += is_variable ? length : INFINITY;
    }
    close(descriptor);
    if (at != (double)size)
        return sm_bad_input(context, "the MAT-file is cut short or damaged");
    return sm_ok(context);
}
