#include "io/scans/mrc_header.h"

#include <string.h>

enum { IMOD_STAMP = 1146047817, SAMPLED_LINES = 256, LONGEST_LINE = 8192 };

/* What a sample of the values shows, when they are read with a sign. */
typedef struct {
    int64_t count, far_below_zero;
    /* Neighbours that lie at opposite ends of the type; and those that would without the sign. */
    int64_t wraps, wraps_if_unsigned;
} sample;

static sample sample_values(sm_context *context, const sm_source *source,
                            const sm_mrc_header *header) {
    sample out = {0};
    sm_number_type type = sm_type_of('i', header->type.size, header->is_big);
    const double range = type.size == 1 ? 256 : 65536;
    const int64_t lines = header->shape[0] * header->shape[1], taken = SM_MIN(lines, SAMPLED_LINES),
                  length = SM_MIN(header->shape[2], LONGEST_LINE);
    unsigned char bytes[2 * LONGEST_LINE];
    for (int64_t i = 0; i < taken; i++) {
        /* The golden ratio spreads the lines over the frames and the rows alike. */
        double share = fmod((double)i * 0.6180339887498949, 1);
        int64_t line = taken == lines ? i : (int64_t)(share * (double)lines);
        if (!sm_read_at(context, source->descriptor,
                        SM_MRC_HEADER + header->extra + line * header->shape[2] * type.size, bytes,
                        (size_t)(length * type.size)))
            break;
        for (int64_t k = 1; k < length; k++, out.count++) {
            double before = sm_number_at(type, bytes, k - 1), value = sm_number_at(type, bytes, k),
                   step = fabs(value - before);
            out.far_below_zero += value < -range / 256;
            /* A mask may hold just the least and the greatest. */
            out.wraps += step > 0.8 * range && step < range - 1;
            out.wraps_if_unsigned += (value < 0) != (before < 0) && step < 0.2 * range;
        }
    }
    return out;
}

/* Bytes were unsigned until 2014. IMOD marks which its own are, and goes by the range otherwise. */
static bool are_bytes_unsigned(const sm_mrc_header *header) {
    if (header->is_from_imod)
        return fmod(sm_mrc_field(header, 'i', 4, SM_MRC_IMOD + 4), 2) == 0;
    double least = sm_mrc_field(header, 'f', 4, SM_MRC_LEAST),
           most = sm_mrc_field(header, 'f', 4, SM_MRC_MOST);
    if (least < most && (least < 0 || most > 127))
        return most - 128 >= -least;
    return sm_mrc_field(header, 'i', 4, SM_MRC_VERSION) < 20140;
}

static void settle_sign(sm_context *context, const sm_source *source, sm_mrc_header *header) {
    int bits = 8 * header->type.size;
    sm_setting flag = source->reading.raw_type;
    if (flag.is_given && flag.text && sm_ends_with(flag.text, bits == 8 ? "int8" : "int16")) {
        header->type.kind = (char)(sm_text_of(flag)[0] | 0x20);
        return;
    }
    if (header->type.kind == 'u')
        return;
    sample values = sample_values(context, source, header);
    if (values.wraps > 8 + 10 * values.wraps_if_unsigned && !(bits == 8 && header->is_from_imod)) {
        header->type.kind = 'u';
        sm_note(context,
                "%s: its header says that its values have a sign, but so they wrap around; they "
                "are read without one, unless --raw-type int%d",
                source->label, bits);
        return;
    }
    /* FEI's programs take 32768 off their counts, and IMOD 128 off its bytes. */
    header->is_shifted =
        values.far_below_zero > values.count / 200 ||
        (bits == 8 ? header->is_from_imod : strncmp(header->labels, "Fei ", 4) == 0);
}

static bool read_type(sm_context *context, const sm_source *source, sm_mrc_header *header) {
    static const struct {
        int mode;
        char kind;
        int size;
    } modes[] = {{0, 'i', 1}, {1, 'i', 2}, {2, 'f', 4}, {6, 'u', 2}, {12, 'f', 2}};
    int mode = (int)sm_mrc_field(header, 'i', 4, SM_MRC_MODE);
    for (int i = 0; i < SM_COUNT(modes); i++)
        if (modes[i].mode == mode)
            header->type = sm_type_of(modes[i].kind, modes[i].size, header->is_big);
    if (header->type.size == 0)
        return sm_bad_input(
            context, "its MRC mode is %d; sysmat reads the real modes 0, 1, 2, 6 and 12", mode);
    if (mode == 0 && are_bytes_unsigned(header))
        header->type.kind = 'u';
    if (sm_check_claim(context, 3, header->shape, header->type.size,
                       source->size - SM_MRC_HEADER - header->extra, false) &&
        header->type.kind != 'f')
        settle_sign(context, source, header);
    return sm_ok(context);
}

bool sm_read_mrc_header(sm_context *context, const sm_source *source, sm_mrc_header *header) {
    *header = (sm_mrc_header){.bytes = source->head};
    if (source->size < SM_MRC_HEADER)
        return sm_bad_input(context, "the file is cut short: an MRC header has 1024 bytes");
    /* Old files have no stamp, and no axis is 65536 long. */
    unsigned char stamp = source->head[SM_MRC_STAMP];
    header->is_big = stamp == 0x11 || (stamp != 0x44 && sm_mrc_field(header, 'u', 4, 0) > 0xffff);
    for (int64_t axis = 0; axis < 3; axis++) {
        header->shape[2 - axis] = (int64_t)sm_mrc_field(header, 'i', 4, 4 * axis);
        double order = sm_mrc_field(header, 'i', 4, SM_MRC_ORDER + 4 * axis);
        if (header->shape[2 - axis] < 1 || (order != 0 && order != (double)axis + 1))
            return sm_bad_input(
                context, "the MRC header is damaged, or its axes are not in the order x, y, z");
    }
    header->is_from_imod = sm_mrc_field(header, 'i', 4, SM_MRC_IMOD) == IMOD_STAMP;
    header->extra = (int64_t)sm_mrc_field(header, 'u', 4, SM_MRC_EXTRA);
    for (int i = 0; i < SM_MRC_HEADER - SM_MRC_LABELS; i++) {
        unsigned char letter = source->head[SM_MRC_LABELS + i];
        header->labels[i] = (char)(letter ? letter : ' ');
    }
    return read_type(context, source, header);
}

/* A cell of one Angstrom a pixel is what programs write when they do not know. */
double sm_mrc_pixel(const sm_mrc_header *header, int64_t axis) {
    double size = sm_mrc_field(header, 'f', 4, SM_MRC_CELL + 4 * axis) /
                  sm_mrc_field(header, 'i', 4, SM_MRC_GRID + 4 * axis);
    return size > 0 && size < 1e20 && size != 1 ? size * SM_ANGSTROM : NAN;
}
