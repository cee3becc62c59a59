#include "io/arrays/tiff_write.h"

#include "io/file/facts.h"
#include "io/file/value_facts.h"
#include "sysmat/model/portable.h"
#include <string.h>
#include <tiff.h>

enum { MOST_TAGS = 13, RATIO = 8 };
#define OME_SCHEMA "http://www.openmicroscopy.org/Schemas/OME/2016-06"

/* Bytes in this machine's order.  */
typedef struct {
    unsigned char bytes[32 + 20 * MOST_TAGS];
    size_t used;
    size_t word; /* the bytes of an offset: 4, or 8 in a BigTIFF */
} writer;

static void put(writer *self, size_t size, uint64_t value) {
    memcpy(self->bytes + self->used, (const char *)&value + (sm_is_big_endian() ? 8 - size : 0),
           size);
    self->used += size;
}

static void put_tag(writer *self, int tag, int type, uint64_t count, uint64_t value) {
    size_t size = self->word;
    if (type == TIFF_SHORT)
        size = 2;
    if (type == TIFF_LONG)
        size = 4;
    put(self, 2, (uint64_t)tag);
    put(self, 2, (uint64_t)type);
    put(self, self->word, count);
    put(self, size, value);
    put(self, self->word - size, 0);
}

typedef struct {
    char text[sizeof(sm_facts) + sizeof(sm_value_facts) + 1024];
    double unit; /* of the resolution, in mm; 0 if the pixel's size is not known */
    int resolution_unit;
} description;

#define ADD(out, ...)                                                                              \
    sm_snprintf((out).text + strlen((out).text), sizeof(out).text - strlen((out).text), __VA_ARGS__)

/* An image gets ImageJ's, which napari and 3D Slicer read too. */
static description describe_for_imagej(const sm_array *array, uint64_t pages, bool is_huge) {
    const sm_image_geometry *geometry = &array->geometry;
    const sm_codes coding = sm_codes_of(array, 1);
    const sm_facts facts = sm_write_facts_and_window(array);
    const sm_value_facts meaning = sm_write_value_facts(array);
    const bool has_size = geometry->pixel[0] > 0;
    description out = {.unit = has_size, .resolution_unit = RESUNIT_NONE};
    if (!has_size && !is_huge && coding.greatest == 0 && !meaning.text[0] && array->rank < 4) {
        ADD(out, "%s", facts.text);
        return out;
    }
    const char *unit = "pixel";
    if (has_size && !geometry->has_no_unit) {
        out.unit = geometry->pixel[0] < 1e-4 ? 1e-6 : 1;
        unit = out.unit < 1 ? "nm" : "mm";
    }
    const uint64_t times = array->rank == 4 ? (uint64_t)array->shape[0] : 1;
    ADD(out, "ImageJ=1.11a\nimages=%" PRIu64 "\nslices=%" PRIu64 "\n", pages, pages / times);
    if (times > 1)
        ADD(out, "frames=%" PRIu64 "\nhyperstack=true\n", times);
    ADD(out, "unit=%s\nspacing=%.10g\nloop=false\n", unit,
        has_size ? geometry->pixel[2] / out.unit : 1);
    /* Its calibration function 0 is a straight line. */
    const bool has_unit = array->meaning.unit != SM_UNSTATED_UNIT;
    if (coding.greatest > 0)
        ADD(out, "cf=0\nc0=%.17g\nc1=%.17g\n", coding.low, sm_code_step(coding));
    if (coding.greatest > 0 || has_unit)
        ADD(out, "vunit=%s\n", has_unit ? sm_value_unit_words[array->meaning.unit] : "value");
    ADD(out, "%s\n", facts.text);
    if (meaning.text[0])
        ADD(out, "%s\n", meaning.text);
    return out;
}

/* OME-XML of the schema 2016-06. The pages run through the slices, and then through the times. */
static description describe_for_ome(const sm_array *array, uint64_t pages) {
    static const char *const types[] = {[1] = "uint8", [2] = "uint16", [4] = "float"};
    const sm_image_geometry *geometry = &array->geometry;
    const bool has_size = geometry->pixel[0] > 0 && !geometry->has_no_unit;
    description out = {.unit = has_size ? 10 : 0,
                       .resolution_unit = has_size ? RESUNIT_CENTIMETER : RESUNIT_NONE};
    int64_t sizes[3];
    sm_image_sizes(array, sizes);
    ADD(out,
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
        "<OME xmlns=\"" OME_SCHEMA "\" xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" "
        "xsi:schemaLocation=\"" OME_SCHEMA " " OME_SCHEMA "/ome.xsd\" Creator=\"sysmat\">\n"
        "<Image ID=\"Image:0\">\n<Description>%s\n%s</Description>\n",
        sm_write_facts_and_window(array).text, sm_write_value_facts(array).text);
    ADD(out,
        "<Pixels ID=\"Pixels:0\" DimensionOrder=\"XYZTC\" Type=\"%s\" BigEndian=\"%s\" "
        "SizeC=\"1\" SizeT=\"%" PRId64 "\"",
        types[sm_codes_of(array, 1).bytes], sm_is_big_endian() ? "true" : "false",
        (int64_t)pages / sizes[2]);
    for (int axis = 0; axis < 3; axis++) {
        ADD(out, " Size%c=\"%" PRId64 "\"", 'X' + axis, sizes[axis]);
        if (has_size && geometry->pixel[axis] > 0)
            ADD(out, " PhysicalSize%c=\"%.10g\" PhysicalSize%cUnit=\"&#181;m\"", 'X' + axis,
                1000 * geometry->pixel[axis], 'X' + axis);
    }
    ADD(out,
        ">\n<Channel ID=\"Channel:0:0\" SamplesPerPixel=\"1\"/>\n"
        "<TiffData IFD=\"0\" PlaneCount=\"%" PRIu64 "\"/>\n</Pixels>\n</Image>\n</OME>",
        pages);
    return out;
}

static void put_resolution(writer *self, double per_unit) {
    double below = floor(sm_clamp(4e9 / per_unit, 1, 1e9));
    put(self, 4, (uint64_t)sm_clamp(round(per_unit * below), 1, 4e9));
    put(self, 4, (uint64_t)below);
}

/* The file is a header, the resolutions, the description, the pages' directories, and the values.
 */
typedef struct {
    description text;
    double resolution[2];
    sm_codes coding;
    uint64_t width, height, page_bytes;
    uint64_t word, text_bytes;
    uint64_t listed, directory_bytes;            /* the pages that have a directory, and its room */
    uint64_t text_at, directories_at, values_at; /* offsets */
} layout;

static void write_header(sm_context *context, sm_output *output, const layout *file) {
    writer out = {.word = file->word};
    put(&out, 2, sm_is_big_endian() ? TIFF_BIGENDIAN : TIFF_LITTLEENDIAN);
    put(&out, 2, file->word == 8 ? TIFF_VERSION_BIG : TIFF_VERSION_CLASSIC);
    if (file->word == 8) {
        put(&out, 2, file->word);
        put(&out, 2, 0);
    }
    put(&out, file->word, file->directories_at);
    for (int axis = 0; axis < 2; axis++)
        put_resolution(&out, file->resolution[axis]);
    sm_output_write(context, output, out.bytes, out.used);
    sm_output_write(context, output, file->text.text, file->directories_at - file->text_at);
}

/* A BigTIFF has room for the ratio in the tag itself. */
static void put_resolution_tag(writer *out, const layout *file, int axis) {
    put_tag(out, axis == 0 ? TIFFTAG_XRESOLUTION : TIFFTAG_YRESOLUTION, TIFF_RATIONAL, 1,
            2 * file->word + (uint64_t)axis * RATIO);
    if (file->word == RATIO) {
        out->used -= RATIO;
        put_resolution(out, file->resolution[axis]);
    }
}

static void write_directory(sm_context *context, sm_output *output, const layout *file,
                            uint64_t page) {
    const bool has_text = file->text_bytes > 0 && page == 0;
    const int offset_type = file->word == 8 ? TIFF_LONG8 : TIFF_LONG;
    writer out = {.word = file->word};
    put(&out, file->word == 8 ? 8 : 2, MOST_TAGS - !has_text);
    put_tag(&out, TIFFTAG_IMAGEWIDTH, TIFF_LONG, 1, file->width);
    put_tag(&out, TIFFTAG_IMAGELENGTH, TIFF_LONG, 1, file->height);
    put_tag(&out, TIFFTAG_BITSPERSAMPLE, TIFF_SHORT, 1, 8 * (uint64_t)file->coding.bytes);
    put_tag(&out, TIFFTAG_COMPRESSION, TIFF_SHORT, 1, COMPRESSION_NONE);
    put_tag(&out, TIFFTAG_PHOTOMETRIC, TIFF_SHORT, 1, PHOTOMETRIC_MINISBLACK);
    if (has_text)
        put_tag(&out, TIFFTAG_IMAGEDESCRIPTION, TIFF_ASCII, file->text_bytes, file->text_at);
    put_tag(&out, TIFFTAG_STRIPOFFSETS, offset_type, 1, file->values_at + page * file->page_bytes);
    put_tag(&out, TIFFTAG_ROWSPERSTRIP, TIFF_LONG, 1, file->height);
    put_tag(&out, TIFFTAG_STRIPBYTECOUNTS, offset_type, 1, file->page_bytes);
    put_resolution_tag(&out, file, 0);
    put_resolution_tag(&out, file, 1);
    put_tag(&out, TIFFTAG_RESOLUTIONUNIT, TIFF_SHORT, 1, (uint64_t)file->text.resolution_unit);
    put_tag(&out, TIFFTAG_SAMPLEFORMAT, TIFF_SHORT, 1,
            file->coding.greatest > 0 ? SAMPLEFORMAT_UINT : SAMPLEFORMAT_IEEEFP);
    put(&out, file->word,
        page + 1 < file->listed ? file->directories_at + (page + 1) * file->directory_bytes : 0);
    sm_output_write(context, output, out.bytes, file->directory_bytes);
}

/* Past 4 GB an OME-TIFF is a BigTIFF. ImageJ reads none of those, so in any other file of that size
 * only the first page has a directory, as in its own. */
int64_t sm_lay_out_tiff(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    layout file = {.coding = sm_codes_of(array, 1),
                   .width = (uint64_t)sysmat_array_size(array, array->rank - 1),
                   .height = (uint64_t)sysmat_array_size(array, array->rank - 2)};
    const uint64_t pages = (uint64_t)sm_array_count(array) / file.width / file.height;
    file.page_bytes = (uint64_t)file.coding.bytes * file.width * file.height;
    if (file.page_bytes > 4000000000)
        return sm_bad_input(context, "a TIFF page holds under 4 GB; write NPY or HDF5");
    const bool is_huge = pages * (file.page_bytes + 256) > 4200000000;
    const bool is_ome = sm_ends_with(path, ".ome.tif") || sm_ends_with(path, ".ome.tiff");
    file.text =
        is_ome ? describe_for_ome(array, pages) : describe_for_imagej(array, pages, is_huge);
    for (int axis = 0; axis < 2; axis++)
        file.resolution[axis] =
            file.text.unit > 0 ? file.text.unit / array->geometry.pixel[axis] : 1;
    file.word = is_huge && is_ome ? 8 : 4;
    file.listed = is_huge && !is_ome ? 1 : pages;
    file.text_bytes = file.text.text[0] ? strlen(file.text.text) + 1 : 0;
    file.text_at = 2 * (file.word + RATIO);
    file.directories_at = file.text_at + (file.text_bytes + 7) / 8 * 8;
    file.directory_bytes = 2 * file.word + (4 + 2 * file.word) * MOST_TAGS;
    file.values_at = (file.directories_at + file.listed * file.directory_bytes + 63) / 64 * 64;
    write_header(context, output, &file);
    for (uint64_t page = 0; page < file.listed && sm_ok(context); page++)
        write_directory(context, output, &file, page);
    return (int64_t)file.values_at;
}
