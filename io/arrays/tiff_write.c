#include "io/arrays/tiff_write.h"

#include "io/file/facts.h"

#include <string.h>
#include <tiff.h>

enum { HEADER = 16, MOST_TAGS = 10 };

/* Bytes in this machine's order. BigTIFF has words of 8 bytes where TIFF has 4. */
typedef struct {
    unsigned char bytes[32 + 20 * MOST_TAGS];
    size_t used, word;
} writer;

static void put(writer *self, size_t size, uint64_t value) {
    memcpy(self->bytes + self->used, (const char *)&value + (sm_is_big_endian() ? 8 - size : 0),
           size);
    self->used += size;
}

static void put_tag(writer *self, int tag, int type, uint64_t count, uint64_t value) {
    size_t size = type == TIFF_SHORT ? 2 : type == TIFF_LONG ? 4 : self->word;
    put(self, 2, (uint64_t)tag);
    put(self, 2, (uint64_t)type);
    put(self, self->word, count);
    put(self, size, value);
    put(self, self->word - size, 0);
}

/* The file is a header, the description, every page's directory, and the values. */
int64_t sm_lay_out_tiff(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    (void)path;
    uint64_t width = (uint64_t)sysmat_array_size(array, array->rank - 1),
             height = (uint64_t)sysmat_array_size(array, array->rank - 2);
    uint64_t pages = (uint64_t)sm_array_count(array) / width / height,
             page_bytes = 4 * width * height;
    if (SM_MAX(width, height) > UINT32_MAX)
        return sm_bad_input(context, "a TIFF page has fewer than 2^32 pixels along each side");
    sm_facts facts = sm_write_facts(&array->placing);
    uint64_t text = facts.text[0] ? strlen(facts.text) + 1 : 0, first = HEADER + (text + 7) / 8 * 8;
    bool is_big = pages * (page_bytes + 256) > 3600000000;
    writer out = {.word = is_big ? 8 : 4};
    uint64_t each = is_big ? 16 + 20 * MOST_TAGS : 8 + 12 * MOST_TAGS,
             values = (first + pages * each + 63) / 64 * 64;
    put(&out, 2, sm_is_big_endian() ? TIFF_BIGENDIAN : TIFF_LITTLEENDIAN);
    put(&out, 2, is_big ? TIFF_VERSION_BIG : TIFF_VERSION_CLASSIC);
    put(&out, is_big ? 2 : 0, 8);
    put(&out, is_big ? 2 : 0, 0);
    put(&out, out.word, first);
    sm_output_write(context, output, out.bytes, HEADER);
    sm_output_write(context, output, facts.text, first - HEADER);
    for (uint64_t page = 0; page < pages && sm_ok(context); page++) {
        bool has_text = text && page == 0;
        out = (writer){.word = out.word};
        put(&out, is_big ? 8 : 2, MOST_TAGS - !has_text);
        put_tag(&out, TIFFTAG_IMAGEWIDTH, TIFF_LONG, 1, width);
        put_tag(&out, TIFFTAG_IMAGELENGTH, TIFF_LONG, 1, height);
        put_tag(&out, TIFFTAG_BITSPERSAMPLE, TIFF_SHORT, 1, 32);
        put_tag(&out, TIFFTAG_COMPRESSION, TIFF_SHORT, 1, COMPRESSION_NONE);
        put_tag(&out, TIFFTAG_PHOTOMETRIC, TIFF_SHORT, 1, PHOTOMETRIC_MINISBLACK);
        if (has_text)
            put_tag(&out, TIFFTAG_IMAGEDESCRIPTION, TIFF_ASCII, text, HEADER);
        put_tag(&out, TIFFTAG_STRIPOFFSETS, is_big ? TIFF_LONG8 : TIFF_LONG, 1,
                values + page * page_bytes);
        put_tag(&out, TIFFTAG_ROWSPERSTRIP, TIFF_LONG, 1, height);
        put_tag(&out, TIFFTAG_STRIPBYTECOUNTS, is_big ? TIFF_LONG8 : TIFF_LONG, 1, page_bytes);
        put_tag(&out, TIFFTAG_SAMPLEFORMAT, TIFF_SHORT, 1, SAMPLEFORMAT_IEEEFP);
        put(&out, out.word, page + 1 < pages ? first + (page + 1) * each : 0);
        sm_output_write(context, output, out.bytes, each);
    }
    return (int64_t)values;
}
