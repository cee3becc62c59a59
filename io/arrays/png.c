/* Pictures: an image in grey, or a difference in blue and red about white. A volume shows its three
 * middle planes side by side, a short stack its slices, and a sheet its slices under their
 * captions. */
#include "io/arrays/lettering.h"
#include "io/arrays/png_codes.h"
#include "io/arrays/png_read.h"
#include "io/file/format.h"

#include <png.h>
#include <stdlib.h>
#include <string.h>

enum { GAP = 4, SHORT_STACK = 4, MOST_PANES = 64, MOST_SAMPLES = 1 << 18 };
/* A robust scale leaves out this share at each end. */
#define OUTLIERS 0.002

/* A plane of the array, and the size at which it is drawn. */
typedef struct {
    int64_t start, across, down; /* offsets among the values */
    int64_t width, height, drawn_height;
} pane;

static int lay_panes(const sm_array *array, pane *panes) {
    int64_t nx = sysmat_array_size(array, array->rank - 1),
            ny = sysmat_array_size(array, array->rank - 2);
    int64_t edge = (int64_t)round(sqrt((double)nx));
    if (array->keeps_order && !array->is_data && array->geometry.pixel[0] == 0 && edge * edge == nx)
        nx = ny = edge;
    int64_t nz = sm_array_count(array) / nx / ny, area = nx * ny;
    bool turns = array->keeps_order && array->is_column_major;
    bool shows_all = nz <= SHORT_STACK || array->labels;
    int count = shows_all ? (int)SM_MIN(nz, MOST_PANES) : 1;
    for (int i = 0; i < count; i++) {
        int64_t start = (shows_all ? i : nz / 2) * area;
        panes[i] = turns ? (pane){start, nx, 1, ny, nx, nx} : (pane){start, 1, nx, nx, ny, ny};
    }
    if (shows_all)
        return count;
    double aspect = array->geometry.pixel[0] > 0
                        ? fmin(fmax(array->geometry.pixel[2] / array->geometry.pixel[0], 0.1), 10)
                        : 1;
    int64_t drawn = (int64_t)ceil((double)nz * aspect);
    panes[1] = (pane){ny / 2 * nx, 1, area, nx, nz, drawn};
    panes[2] = (pane){nx / 2, nx, area, ny, nz, drawn};
    return 3;
}

static float value_at(const sm_array *array, const pane *from, int64_t x, int64_t y) {
    return array->values[from->start + x * from->across +
                         y * from->height / from->drawn_height * from->down];
}

static void paint(unsigned char *pixel, bool is_signed, double value, double low, double high) {
    if (!isfinite(value))
        value = is_signed ? 0 : low;
    value =
        fmin(fmax(value, fmin(low, is_signed ? -high : low)), fmax(high, is_signed ? -low : high));
    if (!is_signed) {
        *pixel = (unsigned char)lround(high > low ? 255 * (value - low) / (high - low) : 0);
        return;
    }
    double size = value == 0 ? 0 : fabs(value) / fmax(high, -low);
    pixel[0] = (unsigned char)lround(255 - size * (value > 0 ? 77 : 222));
    pixel[1] = (unsigned char)lround(255 - size * (value > 0 ? 231 : 153));
    pixel[2] = (unsigned char)lround(255 - size * (value > 0 ? 212 : 83));
}

static int ascending(const void *a, const void *b) {
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

static void find_scale(sm_context *context, const sm_array *array, const pane *panes, int count,
                       double *ends) {
    sm_pool scratch = {0};
    bool is_robust =
        !array->is_signed && (array->is_scaled_robustly || array->labels ||
                              sm_array_count(array) > count * panes->width * panes->height);
    float *samples = sm_new(context, &scratch, MOST_SAMPLES + MOST_PANES, float);
    int64_t used = 0;
    ends[0] = INFINITY;
    ends[1] = -INFINITY;
    for (const pane *at = panes; samples && at < panes + count; at++) {
        int64_t area = at->width * at->drawn_height,
                every = sm_divide_up(area * count, MOST_SAMPLES) | 1;
        for (int64_t i = 0; i < area; i++) {
            float value = value_at(array, at, i % at->width, i / at->width);
            if (!isfinite(value))
                continue;
            ends[0] = fmin(ends[0], value);
            ends[1] = fmax(ends[1], value);
            if (is_robust && i % every == 0)
                samples[used++] = value;
        }
    }
    if (used > 0) {
        qsort(samples, (size_t)used, sizeof *samples, ascending);
        int64_t cut = (int64_t)(OUTLIERS * (double)used);
        if (samples[used - 1 - cut] > samples[cut])
            memcpy(ends, (double[]){samples[cut], samples[used - 1 - cut]}, sizeof(double[2]));
    }
    if (array->window[1] > array->window[0])
        memcpy(ends, array->window, sizeof array->window);
    sm_pool_free(&scratch);
}

/* The pixels in a dot of the captions; 0 if there are none. */
static int64_t dot_size(const sm_array *array, int count, int64_t width) {
    int64_t longest = 16;
    for (int i = 0; array->labels && i < count; i++)
        longest = SM_MAX(longest, (int64_t)strlen(array->labels[i]));
    return array->labels ? SM_MAX(width / (longest * SM_LETTER_WIDTH + 1), 1) : 0;
}

/* How many times a very small image is enlarged, so that its caption can be read. */
static int64_t zoom_for(const sm_array *array, int64_t width) {
    enum { SMALL = 32, LETTERS = 16 };
    if (!array->labels || width >= SMALL)
        return 1;
    return sm_divide_up(LETTERS * SM_LETTER_WIDTH + 1, SM_MAX(width, 1));
}

static bool write_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    (void)path;
    if (array->code_bits > 0)
        return sm_write_png_codes(context, output, array);
    pane panes[MOST_PANES] = {0};
    int count = lay_panes(array, panes), channels = array->is_signed ? 3 : 1,
        across = count > SHORT_STACK ? (int)ceil(sqrt(count)) : count;
    const int64_t zoom = zoom_for(array, panes->width);
    int64_t width = -GAP, tallest = 0, dot = dot_size(array, count, zoom * panes->width),
            caption = dot * SM_CAPTION_HEIGHT;
    for (const pane *at = panes; at < panes + across; at++) {
        width += zoom * at->width + GAP;
        tallest = SM_MAX(tallest, zoom * at->drawn_height);
    }
    int64_t height = sm_divide_up(count, across) * (caption + tallest + GAP) - GAP;
    if (width > 1000000 || height > 1000000)
        return sm_bad_input(context, "an array of shape %s is too long for a picture",
                            sm_array_label(array).text);
    double ends[2];
    find_scale(context, array, panes, count, ends);
    sm_pool scratch = {0};
    unsigned char *pixels = sm_new(context, &scratch, width * height * channels, unsigned char);
    if (!pixels)
        return false;
    memset(pixels, 128, (size_t)(width * height * channels));
    for (int64_t i = 0, left = 0; i < count;
         i++, left = i % across ? left + zoom * panes[i - 1].width + GAP : 0) {
        const pane *at = panes + i;
        int64_t top = i / across * (caption + tallest + GAP) + caption +
                      (tallest - zoom * at->drawn_height) / 2;
        for (int64_t y = -caption; y < zoom * at->drawn_height; y++) {
            for (int64_t x = 0; x < zoom * at->width; x++) {
                unsigned char *pixel = pixels + ((top + y) * width + left + x) * channels;
                if (y < 0)
                    *pixel = sm_has_ink(array->labels[i], x / dot, (y + caption) / dot) ? 0 : 255;
                else
                    paint(pixel, array->is_signed, value_at(array, at, x / zoom, y / zoom), ends[0],
                          ends[1]);
            }
        }
    }
    png_image image = {.version = PNG_IMAGE_VERSION,
                       .width = (png_uint_32)width,
                       .height = (png_uint_32)height,
                       .format = array->is_signed ? PNG_FORMAT_RGB : PNG_FORMAT_GRAY};
    if (!png_image_write_to_stdio(&image, output->stream, 0, pixels, 0, NULL))
        sm_set_errno_error(context, "write it");
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static bool check_shape(sm_context *context, const char *path, const sm_array *array) {
    (void)path;
    int64_t sizes[3];
    sm_image_sizes(array, sizes);
    if (array->code_bits > 0 && sm_array_count(array) > sizes[0] * sizes[1])
        return sm_bad_usage(context, "with --type a PNG holds one slice; name a file for each, as "
                                     "NAME_%%04d.png");
    if (array->code_bits > 0 && SM_MAX(sizes[0], sizes[1]) > PNG_USER_WIDTH_MAX)
        return sm_bad_input(context, "the slice is too long for a PNG");
    return true;
}

static bool recognizes(const sm_source *source) {
    return memcmp(source->head, "\x89PNG", 4) == 0;
}

const sm_format sm_png_format = {.name = "PNG",
                                 .extensions = ".png",
                                 .least_code_bytes = 1,
                                 .recognizes = recognizes,
                                 .check_shape = check_shape,
                                 .read_dense = sm_read_png,
                                 .write_dense = write_dense};
