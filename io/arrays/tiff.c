/* Grey TIFF images: one, a stack in one file, or a folder of numbered files. */
#include "io/file/format.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <tiffio.h>
#include <unistd.h>

#define DIGITS "0123456789"

/* libtiff reports a broken chain of pages only to its process-wide handler. */
static _Thread_local bool has_complained;

static void complain(const char *module, const char *format, va_list arguments) {
    (void)module, (void)format, (void)arguments;
    has_complained = true;
}

static TIFF *open_tiff(const char *path, const char *mode) {
    TIFFSetErrorHandler(complain);
    TIFFSetWarningHandler(NULL);
    has_complained = false;
    return TIFFOpen(path, mode);
}

static bool damaged(sm_context *context) {
    return sm_bad_input(
        context, "the TIFF file is cut short or damaged, or its compression is not supported");
}

typedef struct {
    int64_t shape[2];
    sm_number_type type;
    bool is_compressed, is_thumbnail;
} page;

static bool describe_page(sm_context *context, TIFF *tiff, page *out) {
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
    if (samples != 1)
        return sm_bad_input(
            context, "it is a colour image; save it as grey (tifffile: photometric='minisblack')");
    if (bits % 8 || bits > 64 || !sm_type_is_readable(out->type))
        return sm_bad_input(context, "it has %d bits a pixel; sysmat reads 8, 16, 32 and 64", bits);
    return true;
}

/* Strips are read as tiles of the full width. */
static bool read_page(sm_context *context, TIFF *tiff, const page *facts, sm_array *array,
                      int64_t at) {
    uint32_t height = 0, width = (uint32_t)facts->shape[1];
    bool is_tiled = TIFFIsTiled(tiff);
    TIFFGetFieldDefaulted(tiff, is_tiled ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP, &height);
    if (is_tiled)
        TIFFGetField(tiff, TIFFTAG_TILEWIDTH, &width);
    else
        height = (uint32_t)SM_MIN(height, facts->shape[0]);
    if (!height || !width ||
        (double)height * width > 4.0 * (double)(facts->shape[0] * facts->shape[1]) + (1 << 22))
        return damaged(context);
    sm_pool scratch = {0};
    int64_t line = (int64_t)width * facts->type.size;
    char *bytes = sm_new(context, &scratch, height * line, char);
    for (int64_t top = 0, piece = 0; top < facts->shape[0] && sm_ok(context); top += height) {
        int64_t lines = SM_MIN(height, facts->shape[0] - top);
        for (int64_t left = 0; left < facts->shape[1] && sm_ok(context); left += width, piece++) {
            tmsize_t got = is_tiled
                               ? TIFFReadEncodedTile(tiff, (uint32_t)piece, bytes, height * line)
                               : TIFFReadEncodedStrip(tiff, (uint32_t)piece, bytes, lines * line);
            if (got < lines * line)
                damaged(context);
            for (int64_t y = 0; y < lines && sm_ok(context); y++)
                sm_array_store(array, at + (top + y) * facts->shape[1] + left, facts->type,
                               bytes + y * line, SM_MIN(width, facts->shape[1] - left));
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

/* ImageJ saves a stack of over 4 GB as one page, with the other images straight after it. */
static int64_t images_stated(TIFF *tiff) {
    const char *text = NULL;
    bool is_imagej = TIFFGetField(tiff, TIFFTAG_IMAGEDESCRIPTION, &text) && text &&
                     strncmp(text, "ImageJ=", 7) == 0;
    const char *count = is_imagej ? strstr(text, "\nimages=") : NULL;
    return count ? SM_MIN(strtoll(count + 8, NULL, 10), INT32_MAX) : 0;
}

static bool read_run(sm_context *context, TIFF *tiff, const page *facts, sm_array *array) {
    sm_file_cursor cursor = {TIFFFileno(tiff),
                             (int64_t)(TIFFGetStrileOffset(tiff, 0) & INT64_MAX / 2)};
    return sm_array_fill(context, array,
                         sm_type_of(facts->type.kind, facts->type.size, TIFFIsBigEndian(tiff)),
                         sm_read_on, &cursor);
}

/* Adds a file's pages to shape[0] and, with an array, reads them there. */
static bool visit_file(sm_context *context, const char *path, bool is_alone, int64_t *shape,
                       sm_array *array) {
    struct stat facts;
    TIFF *tiff = stat(path, &facts) == 0 && S_ISREG(facts.st_mode) ? open_tiff(path, "rm") : NULL;
    if (!tiff)
        return damaged(context);
    int64_t first = shape[0],
            stated = is_alone && TIFFLastDirectory(tiff) ? images_stated(tiff) : 0;
    page found;
    do {
        if (!describe_page(context, tiff, &found) || found.is_thumbnail)
            continue;
        if (shape[0] > 0 && (found.shape[0] != shape[1] || found.shape[1] != shape[2]))
            sm_bad_input(context, "it holds images of %s and of %s",
                         sm_shape_label(2, shape + 1).text, sm_shape_label(2, found.shape).text);
        bool is_run = stated > 1 && !found.is_compressed;
        int64_t claim[] = {shape[0] - first + (is_run ? stated : 1), found.shape[0],
                           found.shape[1]};
        if (!sm_check_claim(context, 3, claim, found.type.size, facts.st_size, found.is_compressed))
            break;
        memcpy(shape + 1, found.shape, sizeof found.shape);
        if (array && (first + claim[0]) * shape[1] * shape[2] > sm_array_count(array))
            damaged(context);
        else if (array)
            is_run ? read_run(context, tiff, &found, array)
                   : read_page(context, tiff, &found, array, shape[0] * shape[1] * shape[2]);
        shape[0] = first + claim[0];
    } while (sm_ok(context) && TIFFReadDirectory(tiff));
    if (has_complained || shape[0] == first)
        damaged(context);
    TIFFClose(tiff);
    return sm_ok(context);
}

/* p2 comes before p10. */
static int natural_order(const void *left, const void *right) {
    const char *a = *(const char *const *)left, *b = *(const char *const *)right;
    while (*a || *b) {
        if (strspn(a, DIGITS) && strspn(b, DIGITS)) {
            const char *end_a = a + strspn(a, DIGITS), *end_b = b + strspn(b, DIGITS);
            a += strspn(a, "0");
            b += strspn(b, "0");
            int order = end_a - a != end_b - b ? (int)((end_a - a) - (end_b - b))
                                               : strncmp(a, b, (size_t)(end_a - a));
            if (order)
                return order;
            a = end_a;
            b = end_b;
        } else if (*a++ != *b++) {
            return (unsigned char)a[-1] - (unsigned char)b[-1];
        }
    }
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

typedef struct {
    char **names;
    int64_t count;
} folder;

static folder read_folder(sm_context *context, sm_pool *pool, const char *path) {
    sm_buffer list = {0};
    int64_t count = 0;
    DIR *stream = opendir(path);
    if (!stream)
        sm_set_errno_error(context, "open it");
    for (const struct dirent *entry; stream && (entry = readdir(stream));)
        if (entry->d_name[0] != '.' &&
            (sm_ends_with(entry->d_name, ".tif") || sm_ends_with(entry->d_name, ".tiff")) &&
            sm_reserve(context, &list, count + 1, char *))
            ((char **)list.bytes)[count++] = sm_print(context, pool, "%s", entry->d_name);
    if (stream)
        closedir(stream);
    if (count == 0)
        sm_bad_input(context, "it is a folder, with no TIFF files in it");
    folder found = {sm_new(context, pool, count, char *), 0};
    if (found.names && list.bytes) {
        found.count = count;
        memcpy(found.names, list.bytes, (size_t)count * sizeof(char *));
        qsort(found.names, (size_t)count, sizeof(char *), natural_order);
    }
    sm_buffer_free(&list);
    return found;
}

/* Files form a series if their names agree in all but their digits. */
static sm_label series_of(const char *name) {
    sm_label series = {""};
    const char *end = strrchr(name, '.');
    size_t length = 0;
    for (; name < end && length + 1 < sizeof series.text; name++)
        if (!strchr(DIGITS, *name))
            series.text[length++] = *name;
    while (length > 0 && strchr("_-. ", series.text[length - 1]))
        series.text[--length] = '\0';
    return length ? series : (sm_label){"images"};
}

static bool visit_series(sm_context *context, const sm_source *source, const char *series,
                         int64_t *shape, sm_array *array) {
    const folder *files = source->kept_part;
    memset(shape, 0, 3 * sizeof *shape);
    if (!files)
        return visit_file(context, source->path, true, shape, array);
    for (int64_t i = 0; i < files->count && sm_ok(context); i++) {
        sm_pool scratch = {0};
        const char *path = sm_print(context, &scratch, "%s/%s", source->path, files->names[i]);
        if (path && strcmp(series_of(files->names[i]).text, series) == 0 &&
            !visit_file(context, path, false, shape, array))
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
    int64_t shape[3];
    return visit_series(context, source, series, shape, NULL) &&
           sm_add_item(context, source, series, SM_DENSE, shape[0] > 1 ? 3 : 2,
                       shape + (shape[0] == 1));
}

static bool list(sm_context *context, sm_source *source) {
    if (source->size > 0)
        return add_series(context, source, "");
    folder *files = sm_new(context, &source->pool, 1, folder);
    if (!files)
        return false;
    *files = read_folder(context, &source->pool, source->path);
    source->kept_part = files;
    for (int64_t i = 0; i < files->count && sm_ok(context); i++)
        add_series(context, source, series_of(files->names[i]).text);
    return sm_ok(context);
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    int64_t shape[3];
    return sm_array_allocate(context, array, item->rank, item->shape, source->is_precise) &&
           visit_series(context, source, item->name, shape, array);
}

static bool write_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    (void)path;
    int64_t count = sm_array_count(array), width = sysmat_array_size(array, array->rank - 1);
    int64_t height = sysmat_array_size(array, array->rank - 2);
    errno = 0;
    TIFF *tiff = open_tiff(output->temporary, count > 900000000 ? "w8" : "w");
    for (int64_t at = 0; tiff && at < count && !has_complained; at += width * height) {
        TIFFSetField(tiff, TIFFTAG_IMAGEWIDTH, (uint32_t)width);
        TIFFSetField(tiff, TIFFTAG_IMAGELENGTH, (uint32_t)height);
        TIFFSetField(tiff, TIFFTAG_ROWSPERSTRIP, (uint32_t)height);
        TIFFSetField(tiff, TIFFTAG_BITSPERSAMPLE, 32);
        TIFFSetField(tiff, TIFFTAG_SAMPLEFORMAT, SAMPLEFORMAT_IEEEFP);
        TIFFSetField(tiff, TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK);
        if (TIFFWriteEncodedStrip(tiff, 0, array->values + at, width * height * 4) < 0 ||
            !TIFFWriteDirectory(tiff))
            has_complained = true;
    }
    if (!tiff || has_complained)
        sm_set_errno_error(context, "write it");
    if (tiff)
        TIFFClose(tiff);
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
                                  .recognizes = recognizes,
                                  .list = list,
                                  .read_dense = read_dense,
                                  .write_dense = write_dense};
