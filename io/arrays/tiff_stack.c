#include "io/arrays/tiff_stack.h"

#include "io/file/attempt.h"

#include <string.h>
#include <unistd.h>

enum { ROWS = SM_TIFF_ROWS, COLUMNS = SM_TIFF_COLUMNS };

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

/* The frame of the array that the page which comes next goes to; -1 if it is not wanted. */
static int64_t frame_of(const sm_tiff_stack *to) {
    const int64_t *size = to->size;
    const int64_t index[] = {to->pages / size[2] / size[1], to->pages / size[2] % size[1],
                             to->pages % size[2]};
    int64_t frame = 0;
    for (int axis = 0; axis < SM_PAGE_AXES; axis++) {
        if (index[axis] < to->first[axis] || index[axis] >= to->end[axis])
            return -1;
        frame = frame * (to->end[axis] - to->first[axis]) + index[axis] - to->first[axis];
    }
    return frame;
}

/* Stores what is wanted of a piece of a line of that page. */
static void store_line(const sm_tiff_stack *to, sm_number_type type, const char *bytes, int64_t y,
                       int64_t left, int64_t width) {
    int64_t from = SM_MAX(left, to->first[COLUMNS]), end = SM_MIN(left + width, to->end[COLUMNS]);
    if (y < to->first[ROWS] || y >= to->end[ROWS] || from >= end)
        return;
    int64_t line = frame_of(to) * (to->end[ROWS] - to->first[ROWS]) + y - to->first[ROWS];
    sm_array_store(to->array,
                   line * (to->end[COLUMNS] - to->first[COLUMNS]) + from - to->first[COLUMNS], type,
                   bytes + (from - left) * type.size, end - from);
}

/* Lines that lie one after another in the file, as they are. */
static void read_plain(sm_context *context, TIFF *tiff, const page *facts, int64_t offset,
                       int64_t top, int64_t lines, const sm_tiff_stack *to) {
    sm_pool scratch = {0};
    sm_number_type type = sm_type_of(facts->type.kind, facts->type.size, TIFFIsBigEndian(tiff));
    int64_t line = facts->shape[1] * type.size, from = SM_MAX(top, to->first[ROWS]),
            count = SM_MIN(top + lines, to->end[ROWS]) - from;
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

static void refuse_page(sm_context *context, TIFF *tiff, int64_t frame) {
    uint16_t compression = COMPRESSION_NONE;
    TIFFGetFieldDefaulted(tiff, TIFFTAG_COMPRESSION, &compression);
    if (!TIFFIsCODECConfigured(compression))
        sm_bad_input(context, "the TIFF file's compression, number %d, is not supported",
                     compression);
    else
        sm_bad_input(context,
                     "the TIFF file is cut short or damaged at frame %" PRId64 ", counting from 0",
                     frame);
}

/* Strips are read as tiles of the full width. */
static void read_page(sm_context *context, TIFF *tiff, const page *facts, const sm_tiff_stack *to) {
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
    for (int64_t piece = to->first[ROWS] / height * across;
         piece / across * height < to->end[ROWS] && sm_ok(context); piece++) {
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
            refuse_page(context, tiff, to->pages);
        for (int64_t y = 0; y < lines && sm_ok(context); y++)
            store_line(to, facts->type, bytes + y * line, top + y, piece % across * width, width);
    }
    sm_buffer_free(&buffer);
}

/* Reads the current page, or one of the images that follow it with no directory of their own. */
static void read_image(sm_context *context, TIFF *tiff, const page *facts, int64_t index,
                       bool is_one_of_many, const sm_tiff_description *described,
                       const sm_tiff_stack *to) {
    int64_t area = (to->end[ROWS] - to->first[ROWS]) * (to->end[COLUMNS] - to->first[COLUMNS]);
    if (is_one_of_many)
        read_plain(context, tiff, facts,
                   piece_offset(tiff, 0) +
                       index * facts->shape[0] * facts->shape[1] * facts->type.size,
                   0, facts->shape[0], to);
    else
        read_page(context, tiff, facts, to);
    sm_tiff_calibrate(described, to->array, frame_of(to) * area, area);
}

/* Takes the current page, and the `images` - 1 that follow it. */
static void take_images(sm_context *context, TIFF *tiff, const page *facts, int64_t images,
                        const sm_tiff_description *described, sm_tiff_stack *to) {
    for (int64_t i = 0; i < images && sm_ok(context); i++, to->pages++) {
        if (to->directories && sm_reserve(context, to->directories, to->pages + 1, uint64_t))
            ((uint64_t *)to->directories->bytes)[to->pages] = TIFFCurrentDirOffset(tiff);
        if (to->array && frame_of(to) >= 0)
            read_image(context, tiff, facts, i, images > 1, described, to);
    }
}

/* Every page must have the size of the first, and should have its bits. */
static void compare_with_first(sm_context *context, const page *found, const char *name,
                               sm_tiff_stack *to) {
    int64_t *size = to->size + ROWS;
    if (size[0] > 0 && (found->shape[0] != size[0] || found->shape[1] != size[1]))
        sm_bad_input(context,
                     to->is_stated ? "its scan states frames of %s, and it is %s"
                                   : "it holds images of %s and of %s",
                     sm_shape_label(2, size).text, sm_shape_label(2, found->shape).text);
    memcpy(size, found->shape, sizeof found->shape);
    int bits = 8 * found->type.size;
    if (to->first_bits == 0)
        to->first_bits = bits;
    /* A scanner's frames are never counted, so reading them is the time to say it. */
    if (bits == to->first_bits || to->has_mixed_bits || (to->array && !to->is_stated))
        return;
    to->has_mixed_bits = true;
    sm_warn(context,
            "image %" PRId64 ", in %s, has %d bits a pixel, and the first, in %s, has %d; their "
            "values are taken as they are, and may be on different scales",
            to->pages, name, bits, to->first_name, to->first_bits);
}

static sm_tiff_description read_description(sm_context *context, TIFF *tiff) {
    sm_tiff_tags tags = {0};
    uint16_t unit = 0, orientation = ORIENTATION_TOPLEFT;
    TIFFGetField(tiff, TIFFTAG_IMAGEDESCRIPTION, &tags.text);
    TIFFGetField(tiff, TIFFTAG_XRESOLUTION, &tags.resolution[0]);
    TIFFGetField(tiff, TIFFTAG_YRESOLUTION, &tags.resolution[1]);
    TIFFGetField(tiff, TIFFTAG_RESOLUTIONUNIT, &unit);
    TIFFGetField(tiff, TIFFTAG_ORIENTATION, &orientation);
    tags.is_per_cm = unit == RESUNIT_CENTIMETER;
    tags.is_turned = orientation != ORIENTATION_TOPLEFT;
    return sm_read_tiff_description(context, &tags);
}

bool sm_stack_tiff(sm_context *context, sm_tiff_input input, const char *name, sm_tiff_stack *to) {
    TIFF *tiff = sm_open_tiff(&input);
    if (!tiff)
        return damaged(context);
    sm_tiff_description described = read_description(context, tiff);
    if (!to->first_name) {
        to->first_name = name;
        to->description = described;
        if (!to->array && described.ignored.text[0])
            sm_note(context, "%s: not used: %s", name, described.ignored.text);
    }
    int64_t first = to->pages;
    bool is_alone = TIFFLastDirectory(tiff);
    page found;
    do {
        if (!describe_page(context, tiff, described.is_from_imagej, &found) || found.is_thumbnail)
            continue;
        compare_with_first(context, &found, name, to);
        int64_t area = SM_MAX(found.shape[0] * found.shape[1] & INT64_MAX, 1);
        int64_t images =
            is_alone ? SM_MAX(SM_MAX(described.images, described.values / area), 1) : 1;
        if (images > 1 && (found.is_compressed || TIFFIsTiled(tiff)))
            sm_bad_input(context, "it describes %" PRId64 " images, and holds one compressed page",
                         images);
        int64_t claim[] = {to->pages - first + images, found.shape[0], found.shape[1]};
        if (!sm_check_claim(context, 3, claim, found.type.size, input.size, found.is_compressed))
            break;
        take_images(context, tiff, &found, images, &described, to);
    } while (sm_ok(context) && TIFFReadDirectory(tiff));
    if (sm_tiff_has_complained() || to->pages == first)
        damaged(context);
    TIFFClose(tiff);
    return sm_ok(context);
}

/* ---- The pages of one file, in threads ---- */

/* What threads may hold of strips between them, in floats. */
enum { MOST_BUFFERED = 64 << 20 };

static int64_t most_threads_for(const sm_tiff_stack *stack) {
    return MOST_BUFFERED / SM_MAX(stack->size[ROWS], 1) / SM_MAX(stack->size[COLUMNS], 1);
}

/* The page that a frame of the array comes from: the inverse of frame_of. */
static int64_t page_of(const sm_tiff_stack *to, int64_t frame) {
    int64_t number = 0, stride = 1;
    for (int axis = SM_PAGE_AXES - 1; axis >= 0; axis--) {
        int64_t wanted = to->end[axis] - to->first[axis];
        number += (to->first[axis] + frame % wanted) * stride;
        frame /= wanted;
        stride *= to->size[axis];
    }
    return number;
}

typedef struct {
    sm_tiff_input input;
    const sm_tiff_stack *counted, *to;
    const uint64_t *directories;
} page_reading;

static bool read_frames(sm_context *context, void *user, int64_t first, int64_t end) {
    const page_reading *self = user;
    const sm_tiff_description *described = &self->counted->description;
    const bool share_directory =
        self->counted->pages > 1 && self->directories[0] == self->directories[1];
    sm_tiff_input input = self->input;
    sm_tiff_stack to = *self->to;
    TIFF *tiff = sm_open_tiff(&input);
    if (!tiff)
        return false;
    bool is_sound = true;
    for (int64_t frame = first; frame < end && is_sound && sm_ok(context); frame++) {
        page found;
        to.pages = page_of(&to, frame);
        uint64_t directory = self->directories[to.pages];
        is_sound =
            (TIFFCurrentDirOffset(tiff) == directory || TIFFSetSubDirectory(tiff, directory)) &&
            describe_page(context, tiff, described->is_from_imagej, &found) &&
            !found.is_thumbnail && memcmp(found.shape, to.size + ROWS, sizeof found.shape) == 0;
        if (is_sound)
            read_image(context, tiff, &found, to.pages, share_directory, described, &to);
    }
    is_sound &= !sm_tiff_has_complained();
    TIFFClose(tiff);
    return is_sound;
}

bool sm_read_tiff_pages(sm_context *context, sm_tiff_input input, const sm_tiff_stack *counted,
                        const uint64_t *directories, const sm_tiff_stack *stack) {
    int64_t frames = 1;
    for (int axis = 0; axis < SM_PAGE_AXES; axis++)
        frames *= stack->end[axis] - stack->first[axis];
    page_reading work = {input, counted, stack, directories};
    return sm_attempt_in_threads(context, frames, most_threads_for(stack), read_frames, &work);
}

/* ---- Several files ---- */

static bool stack_file(sm_context *context, const char *path, sm_tiff_stack *to) {
    if (!sm_ok(context))
        return false;
    sm_tiff_input input = {0};
    input.descriptor = sm_open_input(context, path, &input.size);
    if (input.descriptor >= 0) {
        sm_stack_tiff(context, input, path, to);
        close(input.descriptor);
    }
    sm_blame(context, path);
    return sm_ok(context);
}

typedef struct {
    const char *const *paths;
    const sm_tiff_stack *before; /* the first of them */
} file_reading;

/* Expects files of one page each, with the bits of those before. */
static bool stack_single_pages(sm_context *context, void *user, int64_t first, int64_t end) {
    const file_reading *self = user;
    sm_tiff_stack own = *self->before;
    own.pages += first;
    for (int64_t i = first; i < end; i++)
        if (!stack_file(context, self->paths[i], &own) || own.pages != self->before->pages + i + 1)
            return false;
    return true;
}

bool sm_stack_tiff_files(sm_context *context, const char *const *paths, int64_t count,
                         bool has_one_each, sm_tiff_stack *to) {
    const int64_t start = to->pages;
    for (int64_t i = 0; i < count && sm_ok(context); i++) {
        if (to->array && to->pages >= to->end[0])
            break;
        /* The first file sets what the others are compared with. */
        if (i == 1 && (has_one_each || !to->array) && to->pages == start + 1 &&
            sm_attempt_in_threads(context, count - 1, most_threads_for(to), stack_single_pages,
                                  &(file_reading){paths + 1, to})) {
            to->pages = start + count;
            break;
        }
        if (stack_file(context, paths[i], to) && has_one_each && to->pages != start + i + 1)
            sm_bad_input(context, "%s: it holds more than one frame", paths[i]);
    }
    return sm_ok(context);
}

/* ---- Windows ---- */

bool sm_begin_tiff_stack(sm_context *context, const sm_source *source, const int64_t *size,
                         const int64_t *fixed, sm_array *array, sm_tiff_stack *to) {
    *to = (sm_tiff_stack){.array = array};
    const sm_window window = source->window;
    int64_t shape[SM_TIFF_AXES];
    int rank = 0;
    for (int axis = 0; axis < SM_TIFF_AXES; axis++) {
        to->size[axis] = to->end[axis] = size[axis];
        if (fixed[axis] >= 0) {
            to->first[axis] = fixed[axis];
            to->end[axis] = fixed[axis] + 1;
            continue;
        }
        if (window.end > 0 && window.axis == rank) {
            to->first[axis] = window.first;
            to->end[axis] = window.end;
        }
        shape[rank++] = size[axis];
    }
    return sm_allocate_window(context, source, array, rank, shape);
}

bool sm_end_tiff_stack(sm_context *context, const sm_tiff_stack *stack) {
    int64_t last = 0;
    for (int axis = 0; axis < SM_PAGE_AXES; axis++)
        last = last * stack->size[axis] + stack->end[axis] - 1;
    return stack->pages > last ? sm_ok(context) : damaged(context);
}

bool sm_read_tiff_files(sm_context *context, const sm_source *source, const sm_item *item,
                        const char *const *paths, int64_t count, bool is_stated, sm_array *array) {
    const int64_t frames = item->rank == 3 ? item->shape[0] : 1;
    const int64_t size[] = {frames, 1, 1, item->shape[item->rank - 2], item->shape[item->rank - 1]},
                  fixed[] = {item->rank == 3 ? -1 : 0, 0, 0, -1, -1};
    sm_tiff_stack stack;
    if (!sm_begin_tiff_stack(context, source, size, fixed, array, &stack))
        return false;
    stack.is_stated = is_stated;
    /* With a frame in each file, only those in the window need be opened. */
    if (count == frames) {
        stack.pages = stack.first[0];
        sm_stack_tiff_files(context, paths + stack.first[0], stack.end[0] - stack.first[0], true,
                            &stack);
    } else {
        sm_stack_tiff_files(context, paths, count, false, &stack);
    }
    if (!is_stated)
        array->geometry = stack.description.geometry;
    return sm_end_tiff_stack(context, &stack);
}

void sm_name_tiff_pixel(sm_context *context, sm_source *source, const sm_tiff_stack *stack,
                        sm_scan_facts *facts) {
    const sm_image_geometry *geometry = &stack->description.geometry;
    if (geometry->pixel[0] > 0 && !geometry->has_no_unit)
        sm_ignore_fact(context, &source->pool, facts,
                       sm_print(context, &source->pool,
                                "the TIFF's pixel size, %g mm, unless --bin-width gives it",
                                geometry->pixel[0]));
}
