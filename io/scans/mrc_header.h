/* The header of an MRC file. */
#ifndef SYSMAT_IO_SCANS_MRC_HEADER_H
#define SYSMAT_IO_SCANS_MRC_HEADER_H

#include "io/file/format.h"

/* Offsets in it. */
enum {
    SM_MRC_MODE = 12,
    SM_MRC_START = 16,
    SM_MRC_GRID = 28,
    SM_MRC_CELL = 40,
    SM_MRC_CELL_ANGLES = 52,
    SM_MRC_ORDER = 64,
    SM_MRC_LEAST = 76,
    SM_MRC_MOST = 80,
    SM_MRC_MEAN = 84,
    SM_MRC_SPACE_GROUP = 88,
    SM_MRC_EXTRA = 92,
    SM_MRC_KIND = 104,
    SM_MRC_VERSION = 108,
    SM_MRC_INTS = 128,
    SM_MRC_IMOD = 152,
    SM_MRC_ORIGIN = 196,
    SM_MRC_MARK = 208,
    SM_MRC_STAMP = 212,
    SM_MRC_RMS = 216,
    SM_MRC_LABEL_COUNT = 220,
    SM_MRC_LABELS = 224,
    SM_MRC_HEADER = 1024
};
#define SM_ANGSTROM 1e-7 /* mm */

typedef struct {
    const unsigned char *bytes;
    bool is_big, is_from_imod;
    sm_number_type type;
    int64_t shape[3];
    int64_t extra;   /* the bytes between the header and the values */
    bool is_shifted; /* if the values are counts, they start from the least of a signed type */
    char labels[SM_MRC_HEADER - SM_MRC_LABELS + 1];
} sm_mrc_header;

/* Where the header leaves open whether integers have a sign, or may be wrong, the values tell. */
bool sm_read_mrc_header(sm_context *context, const sm_source *source, sm_mrc_header *header);

static inline double sm_mrc_field(const sm_mrc_header *header, char kind, int size, int64_t at) {
    return sm_number_at(sm_type_of(kind, size, header->is_big), header->bytes + at, 0);
}

/* The pixel's size along x, y or z, in mm; or NaN. */
double sm_mrc_pixel(const sm_mrc_header *header, int64_t axis);

#endif
