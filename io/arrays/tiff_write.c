#include "io/arrays/tiff_write.h"

#include "io/file/facts.h"

#include "sysmat/model/portable.h"
#include <string.h>
#include <tiff.h>

enum { HEADER = 8, MOST_TAGS = 13, RATIOS = 16 };

/* Bytes in this machine's order.  */
typedef struct {
    unsigned char bytes[32 + 20 * MOST_TAGS];
    size_t used;
} writer;

static void put(writer *self, size_t size, uint64_t value) {
    memcpy(self->bytes + self->used, (const char *)&value + (sm_is_big_endian() ? 8 - size : 0),
           size);
    self->used += size;
}

static void put_tag(writer *self, int tag, int type, uint64_t count, uint64_t value) {
    size_t size = type == TIFF_SHORT ? 2 : 4;
    put(self, 2, (uint64_t)tag);
    put(self, 2, (uint64_t)type);
    put(self, 4, count);
    put(self, size, value);
    put(self, 4 - size, 0);
}

typedef struct {
    char text[sizeof(sm_facts) + 256];
    double unit; /* in mm; 0 if the pixel's size is not known */
} description;

/* An image gets ImageJ's, which napari and 3D Slicer read too. */
static description describe(const sm_image_geometry *geometry, uint64_t pages, bool is_huge) {
    description out = {""};
    sm_facts facts = sm_write_facts(geometry);
    double pixel = geometry->pixel[0];
    out.unit = pixel <= 0 ? 0 : pixel < 1e-4 && !geometry->has_no_unit ? 1e-6 : 1;
    if (pixel > 0 || is_huge)
        sm_snprintf(out.text, sizeof out.text,
                    "ImageJ=1.11a\nimages=%" PRIu64 "\nslices=%" PRIu64
                    "\nunit=%s\nspacing=%.10g\nloop=false\n%s\n",
                    pages, pages,
                    pixel <= 0 || geometry->has_no_unit ? "pixel"
                    : out.unit < 1                      ? "nm"
                                                        : "mm",
                    pixel > 0 ? geometry->pixel[2] / out.unit : 1, facts.text);
    else
        sm_snprintf(out.text, sizeof out.text, "%s", facts.text);
    return out;
}

static void put_resolution(writer *self, double per_unit) {
    double below = floor(sm_clamp(4e9 / per_unit, 1, 1e9));
    put(self, 4, (uint64_t)sm_clamp(round(per_unit * below), 1, 4e9));
    put(self, 4, (uint64_t)below);
}

/* The file is a header, the resolutions, the description, the pages' directories, and the values.
 * ImageJ reads no BigTIFF, so past 4 GB only the first page has a directory, as in its own files.
 */
int64_t sm_lay_out_tiff(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    (void)path;
    uint64_t width = (uint64_t)sysmat_array_size(array, array->rank - 1),
             height = (uint64_t)sysmat_array_size(array, array->rank - 2);
    uint64_t pages = (uint64_t)sm_array_count(array) / width / height,
             page_bytes = 4 * width * height;
    if (page_bytes > 4000000000)
        return sm_bad_input(context, "a TIFF page holds under 4 GB; write NPY or HDF5");
    bool is_huge = pages * (page_bytes + 256) > 4200000000;
    description text = describe(&array->geometry, pages, is_huge);
    uint64_t length = text.text[0] ? strlen(text.text) + 1 : 0,
             first = HEADER + RATIOS + (length + 7) / 8 * 8, each = 8 + 12 * MOST_TAGS,
             listed = is_huge ? 1 : pages, values = (first + listed * each + 63) / 64 * 64;
    writer out = {0};
    put(&out, 2, sm_is_big_endian() ? TIFF_BIGENDIAN : TIFF_LITTLEENDIAN);
    put(&out, 2, TIFF_VERSION_CLASSIC);
    put(&out, 4, first);
    for (int axis = 0; axis < 2; axis++)
        put_resolution(&out, text.unit > 0 ? text.unit / array->geometry.pixel[axis] : 1);
    sm_output_write(context, output, out.bytes, HEADER + RATIOS);
    sm_output_write(context, output, text.text, first - HEADER - RATIOS);
    for (uint64_t page = 0; page < listed && sm_ok(context); page++) {
        bool has_text = length && page == 0;
        out = (writer){0};
        put(&out, 2, MOST_TAGS - !has_text);
        put_tag(&out, TIFFTAG_IMAGEWIDTH, TIFF_LONG, 1, width);
        put_tag(&out, TIFFTAG_IMAGELENGTH, TIFF_LONG, 1, height);
        put_tag(&out, TIFFTAG_BITSPERSAMPLE, TIFF_SHORT, 1, 32);
        put_tag(&out, TIFFTAG_COMPRESSION, TIFF_SHORT, 1, COMPRESSION_NONE);
        put_tag(&out, TIFFTAG_PHOTOMETRIC, TIFF_SHORT, 1, PHOTOMETRIC_MINISBLACK);
        if (has_text)
            put_tag(&out, TIFFTAG_IMAGEDESCRIPTION, TIFF_ASCII, length, HEADER + RATIOS);
        put_tag(&out, TIFFTAG_STRIPOFFSETS, TIFF_LONG, 1, values + page * page_bytes);
        put_tag(&out, TIFFTAG_ROWSPERSTRIP, TIFF_LONG, 1, height);
        put_tag(&out, TIFFTAG_STRIPBYTECOUNTS, TIFF_LONG, 1, page_bytes);
        put_tag(&out, TIFFTAG_XRESOLUTION, TIFF_RATIONAL, 1, HEADER);
        put_tag(&out, TIFFTAG_YRESOLUTION, TIFF_RATIONAL, 1, HEADER + RATIOS / 2);
        put_tag(&out, TIFFTAG_RESOLUTIONUNIT, TIFF_SHORT, 1, RESUNIT_NONE);
        put_tag(&out, TIFFTAG_SAMPLEFORMAT, TIFF_SHORT, 1, SAMPLEFORMAT_IEEEFP);
        put(&out, 4, page + 1 < listed ? first + (page + 1) * each : 0);
        sm_output_write(context, output, out.bytes, each);
    }
    return (int64_t)values;
}
