/* Grey TIFF images: one, a stack in one file, or a folder of numbered files. */
#include "io/arrays/folder.h"
#include "io/arrays/tiff_description.h"
#include "io/arrays/tiff_input.h"
#include "io/arrays/tiff_write.h"
#include "io/file/format.h"

#include "io/arrays/tiff.h"
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool damaged(sm_context *context) {
    return sm_bad_input(
        context, "the TIFF file is cut short or damaged, or its compression is not supported");
}

typedef struct {
    int64_t shape[2];
    sm_number_type type;
    bool is_compressed, is_thumbnail;
} page;

static bool describe_page(sm_context *context, TIFF *tiff, bool is_from_imagej, page *out) {
    uint32_t width = 0, height = 0, role = 0;
    uint16_t bits = 0, samples = 0, kind = 0, compression = 0;
    TIFFGetField(tiff, TIFFTAG_IMAGEWIDTH, &width);
    TIFFGetField(tiff, TIFFTAG_IMAGELENGTH, &height);
    TIFFGetFieldDefaulted(tiff, TIFFTAG_SUBFILETYPE, &role);
    TIFFGetFieldDefaulted(tiff, TIFFTAG_BITSPERSAMPLE, &bits);
    TIFFGetFieldDefaulted(tiff, TIFFTAG_SAMPLESPERPIXEL, &samples);
    TIFFGetFieldDefaulted(tiff, TIFFTAG_SAMPLEFORMAT, &kind);
    TIFFGetFieldDefaulted(tiff, TIFFTAG_COMPRESSION, &compression);
    *out = (page){{height, width},
                  {(char)(kind == SAMPLEFORMAT_IEEEFP ? 'f'
                          : kind == SAMPLEFORMAT_INT  ? 'i'
                                                      : 'u'),
                   bits / 8, false},
                  compression != COMPRESSION_NONE,
                  role & FILETYPE_REDUCEDIMAGE};
    if (out->is_thumbnail)
        return true;
    if (kind >= SAMPLEFORMAT_COMPLEXINT)
        return sm_bad_input(context, "it is complex; sysmat takes real numbers only");
    uint16_t colours = 0;
    uint32_t depth = 1;
    TIFFGetField(tiff, TIFFTAG_PHOTOMETRIC, &colours);
    TIFFGetField(tiff, TIFFTAG_IMAGEDEPTH, &depth);
    /* ImageJ's palette is a way to show the values, which it keeps as they are. */
    if (colours == PHOTOMETRIC_PALETTE && !is_from_imagej)
        return sm_bad_input(context, "its pixels are codes into a palette; save it as grey");
    if (depth > 1)
        return sm_bad_input(
            context,
            "it is a volumetric TIFF, with a depth of %u in one page; save it as a stack of pages",
            depth);
    if (samples != 1)
        return sm_bad_input(
            context, "it is a colour image; save it as grey (tifffile: photometric='minisblack')");
    if (bits % 8 || bits > 64 || !sm_type_is_readable(out->type))
        return sm_bad_input(context, "it has %d bits a pixel; sysmat reads 8, 16, 32 and 64", bits);
    return true;
}

/* Where the pages of a series go: each of the three axes has a range that is wanted. */
typedef struct {
    int64_t shape[3]; /* so far */
    int64_t first[3], end[3];
    sm_array *array; /* NULL while they are only counted */
    bool is_stated;  /* the frames' size comes from another file */
} stack;

/* Stores what is wanted of a piece of a line of the page that comes next. */
static void store_line(const stack *to, sm_number_type type, const char *bytes, int64_t y,
                       int64_t left, int64_t width) {
    int64_t from = SM_MAX(left, to->first[2]), end = SM_MIN(left + width, to->end[2]);
    int64_t line = (to->shape[0] - to->first[0]) * (to->end[1] - to->first[1]) + y - to->first[1];
    if (y >= to->first[1] && y < to->end[1] && from < end)
        sm_array_store(to->array, line * (to->end[2] - to->first[2]) + from - to->first[2], type,
                       bytes + (from - left) * type.size, end - from);
}

/* Lines that lie one after another in the file, as they are. */
static void read_plain(sm_context *context, TIFF *tiff, const page *facts, int64_t offset,
                       int64_t top, int64_t lines, const stack *to) {
    sm_pool scratch = {0};
    sm_number_type type = sm_type_of(facts->type.kind, facts->type.size, TIFFIsBigEndian(tiff));
    int64_t line = facts->shape[1] * type.size, from = SM_MAX(top, to->first[1]),
            count = SM_MIN(top + lines, to->end[1]) - from;
    char *bytes = sm_new(context, &scratch, count * line, char);
    const sm_tiff_input *input = TIFFClientdata(tiff);
    if (bytes && sm_read_at(context, input->descriptor, offset + (from - top) * line, bytes,
                            (size_t)(count * line)))
        for (int64_t y = 0; y < count; y++)
            store_line(to, type, bytes + y * line, from + y, 0, facts->shape[1]);
    sm_pool_free(&scratch);
}

static int64_t piece_offset(TIFF *tiff, int64_t piece) {
    return (int64_t)(TIFFGetStrileOffset(tiff, (uint32_t)piece) & INT64_MAX / 2);
}

/* Strips are read as tiles of the full width. */
static void read_page(sm_context *context, TIFF *tiff, const page *facts, const stack *to) {
    uint32_t height = 0, width = (uint32_t)facts->shape[1];
    bool is_tiled = TIFFIsTiled(tiff);
    TIFFGetFieldDefaulted(tiff, is_tiled ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP, &height);
    if (is_tiled)
        TIFFGetField(tiff, TIFFTAG_TILEWIDTH, &width);
    else
        height = (uint32_t)SM_MIN(height, facts->shape[0]);
    if (!height || !width ||
        (double)height * width > 4.0 * (double)(facts->shape[0] * facts->shape[1]) + (1 << 22)) {
        damaged(context);
        return;
    }
    sm_buffer buffer = {0};
    int64_t line = (int64_t)width * facts->type.size, across = sm_divide_up(facts->shape[1], width);
    for (int64_t piece = to->first[1] / height * across;
         piece / across * height < to->end[1] && sm_ok(context); piece++) {
        int64_t top = piece / across * height, lines = SM_MIN(height, facts->shape[0] - top);
        if (!is_tiled && !facts->is_compressed &&
            TIFFGetStrileByteCount(tiff, (uint32_t)piece) >= (uint64_t)(lines * line)) {
            read_plain(context, tiff, facts, piece_offset(tiff, piece), top, lines, to);
            continue;
        }
        char *bytes = sm_reserve(context, &buffer, height * line, char);
        if (bytes && (is_tiled ? TIFFReadEncodedTile(tiff, (uint32_t)piece, bytes, height * line)
                               : TIFFReadEncodedStrip(tiff, (uint32_t)piece, bytes, lines * line)) <
                         lines * line)
            damaged(context);
        for (int64_t y = 0; y < lines && sm_ok(context); y++)
            store_line(to, facts->type, bytes + y * line, top + y, piece % across * width, width);
    }
    sm_buffer_free(&buffer);
}

/* Takes the current page, and the `images` - 1 that follow it with no directory of their own. */
static void take_images(sm_context *context, TIFF *tiff, const page *facts, int64_t images,
                        const sm_tiff_description *described, stack *to) {
    int64_t area = (to->end[1] - to->first[1]) * (to->end[2] - to->first[2]);
    for (int64_t i = 0; i < images && sm_ok(context); i++, to->shape[0]++) {
        if (!to->array || to->shape[0] < to->first[0] || to->shape[0] >= to->end[0])
            continue;
        if (facts->shape[0] < to->end[1] || facts->shape[1] < to->end[2])
            damaged(context);
        else if (images > 1)
            read_plain(context, tiff, facts,
                       piece_offset(tiff, 0) +
                           i * facts->shape[0] * facts->shape[1] * facts->type.size,
                       0, facts->shape[0], to);
        else
            read_page(context, tiff, facts, to);
        sm_tiff_calibrate(described, to->array, (to->shape[0] - to->first[0]) * area, area);
    }
}

/* Adds a file's pages to the stack. */
static bool visit_input(sm_context *context, sm_tiff_input input, stack *to) {
    TIFF *tiff = sm_open_tiff(&input);
    if (!tiff)
        return damaged(context);
    const char *text = NULL;
    float resolution[2] = {0};
    TIFFGetField(tiff, TIFFTAG_IMAGEDESCRIPTION, &text);
    TIFFGetField(tiff, TIFFTAG_XRESOLUTION, &resolution[0]);
    TIFFGetField(tiff, TIFFTAG_YRESOLUTION, &resolution[1]);
    sm_tiff_description described = sm_read_tiff_description(context, text, resolution);
    if (to->array && to->shape[0] == 0)
        to->array->geometry = described.geometry;
    int64_t first = to->shape[0], *shape = to->shape;
    bool is_alone = TIFFLastDirectory(tiff);
    page found;
    do {
        if (!describe_page(context, tiff, described.is_from_imagej, &found) || found.is_thumbnail)
            continue;
        if (shape[1] > 0 && (found.shape[0] != shape[1] || found.shape[1] != shape[2]))
            sm_bad_input(context,
                         to->is_stated ? "its scan states frames of %s, and it is %s"
                                       : "it holds images of %s and of %s",
                         sm_shape_label(2, shape + 1).text, sm_shape_label(2, found.shape).text);
        int64_t area = SM_MAX(found.shape[0] * found.shape[1] & INT64_MAX, 1);
        int64_t images =
            is_alone ? SM_MAX(SM_MAX(described.images, described.values / area), 1) : 1;
        if (images > 1 && (found.is_compressed || TIFFIsTiled(tiff)))
            sm_bad_input(context, "it describes %" PRId64 " images, and holds one compressed page",
                         images);
        int64_t claim[] = {shape[0] - first + images, found.shape[0], found.shape[1]};
        if (!sm_check_claim(context, 3, claim, found.type.size, input.size, found.is_compressed))
            break;
        memcpy(shape + 1, found.shape, sizeof found.shape);
        take_images(context, tiff, &found, images, &described, to);
    } while (sm_ok(context) && TIFFReadDirectory(tiff));
    if (sm_tiff_has_complained() || shape[0] == first)
        damaged(context);
    TIFFClose(tiff);
    return sm_ok(context);
}

static bool visit_file(sm_context *context, const char *path, stack *to) {
    sm_tiff_input input = {0};
    input.descriptor = sm_open_input(context, path, &input.size);
    if (input.descriptor < 0)
        return false;
    visit_input(context, input, to);
    close(input.descriptor);
    return sm_ok(context);
}

static bool visit_series(sm_context *context, const sm_source *source, const char *series,
                         stack *to) {
    const sm_folder *files = source->kept_part;
    if (!files)
        return visit_input(context, (sm_tiff_input){source->descriptor, source->size}, to);
    for (int64_t i = 0; i < files->count && sm_ok(context); i++) {
        sm_pool scratch = {0};
        const char *path = sm_print(context, &scratch, "%s/%s", source->path, files->names[i]);
        if (path && strcmp(sm_series_of(files->names[i]).text, series) == 0 &&
            !visit_file(context, path, to))
            sm_blame(context, files->names[i]);
        sm_pool_free(&scratch);
    }
    return sm_ok(context);
}

static bool add_series(sm_context *context, sm_source *source, const char *series) {
    const sm_item *items = source->items.bytes;
    for (int i = 0; i < source->item_count; i++)
        if (strcmp(items[i].name, series) == 0)
            return true;
    if (source->item_count == 64)
        return sm_bad_input(context, "its files' names form more than 64 series; number them");
    stack counted = {0};
    const int64_t *shape = counted.shape;
    return visit_series(context, source, series, &counted) &&
           sm_add_item(context, source, series, SM_DENSE, shape[0] > 1 ? 3 : 2,
                       shape + (shape[0] == 1));
}

static bool list(sm_context *context, sm_source *source) {
    if (source->size > 0)
        return add_series(context, source, "");
    sm_folder *files = sm_new(context, &source->pool, 1, sm_folder);
    if (!files)
        return false;
    *files = sm_read_folder(context, &source->pool, source->path);
    source->kept_part = files;
    for (int64_t i = 0; i < files->count && sm_ok(context); i++)
        add_series(context, source, sm_series_of(files->names[i]).text);
    return sm_ok(context);
}

static uint64_t stamp_frames(sm_context *context, const sm_source *source, uint64_t stamp) {
    const sm_folder *files = source->kept_part;
    sm_pool scratch = {0};
    for (int64_t i = 0; files && i < files->count; i++)
        stamp = sm_stamp_path(stamp,
                              sm_print(context, &scratch, "%s/%s", source->path, files->names[i]));
    sm_pool_free(&scratch);
    return stamp;
}

static stack stack_for(const sm_source *source, int rank, const int64_t *shape, sm_array *array) {
    stack to = {.end = {1}, .array = array};
    int skipped = 3 - rank;
    memcpy(to.end + skipped, shape, (size_t)rank * sizeof(int64_t));
    if (source->window.end > 0) {
        to.first[source->window.axis + skipped] = source->window.first;
        to.end[source->window.axis + skipped] = source->window.end;
    }
    return to;
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    stack to = stack_for(source, item->rank, item->shape, array);
    return sm_allocate_window(context, source, array, item->rank, item->shape) &&
           visit_series(context, source, item->name, &to) &&
           (to.shape[0] >= to.end[0] || damaged(context));
}

bool sm_read_tiff_frames(sm_context *context, const sm_source *source, const char *const *paths,
                         const int64_t *shape, sm_array *array) {
    stack to = stack_for(source, 3, shape, array);
    to.is_stated = true;
    memcpy(to.shape, shape, sizeof to.shape);
    sm_allocate_window(context, source, array, 3, shape);
    for (int64_t frame = to.shape[0] = to.first[0]; frame < to.end[0] && sm_ok(context); frame++) {
        if (visit_file(context, paths[frame], &to) && to.shape[0] != frame + 1)
            sm_bad_input(context, "it holds more than one frame");
        if (!sm_ok(context))
            sm_blame(context, paths[frame]);
    }
    array->geometry = (sm_image_geometry){0};
    return sm_ok(context);
}

static bool recognizes(const sm_source *source) {
    const unsigned char *head = source->head;
    return (memcmp(head, "II", 2) == 0 && (head[2] | 1) == 43 && head[3] == 0) ||
           (memcmp(head, "MM", 2) == 0 && (head[3] | 1) == 43 && head[2] == 0);
}

const sm_format sm_tiff_format = {.name = "TIFF",
                                  .extensions = ".tif .tiff",
                                  .reads_folders = true,
                                  .reads_parts = true,
                                  .keeps_geometry = true,
                                  .recognizes = recognizes,
                                  .list = list,
                                  .describe = sm_describe_folder,
                                  .stamp = stamp_frames,
                                  .read_dense = read_dense,
                                  .lay_out = sm_lay_out_tiff};
