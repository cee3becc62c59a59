/* Pictures: an image in grey from its least value to its greatest, or a difference in blue and red
 * about white. A volume shows its three middle planes side by side, and a short stack its slices.
 */
#include "io/arrays/png_read.h"
#include "io/file/format.h"

#include <png.h>
#include <string.h>

enum { GAP = 4, SHORT_STACK = 4 };

/* A plane of the array, and the size at which it is drawn. */
typedef struct {
    int64_t start, across, down; /* offsets among the values */
    int64_t width, height, drawn_height;
} pane;

static int lay_panes(const sm_array *array, pane *panes) {
    int64_t nx = sysmat_array_size(array, array->rank - 1),
            ny = sysmat_array_size(array, array->rank - 2);
    int64_t edge = (int64_t)round(sqrt((double)nx));
    if (array->keeps_order && !array->is_data && array->placing.pixel[0] == 0 && edge * edge == nx)
        nx = ny = edge;
    int64_t nz = sm_array_count(array) / nx / ny, area = nx * ny;
    bool turns = array->keeps_order && array->is_column_major;
    int count = nz <= SHORT_STACK ? (int)nz : 1;
    for (int i = 0; i < count; i++) {
        int64_t start = (nz <= SHORT_STACK ? i : nz / 2) * area;
        panes[i] = turns ? (pane){start, nx, 1, ny, nx, nx} : (pane){start, 1, nx, nx, ny, ny};
    }
    if (nz <= SHORT_STACK)
        return count;
    double aspect = array->placing.pixel[0] > 0
                        ? fmin(fmax(array->placing.pixel[2] / array->placing.pixel[0], 0.1), 10)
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
    if (!is_signed) {
        *pixel = (unsigned char)lround(high > low ? 255 * (value - low) / (high - low) : 0);
        return;
    }
    double size = value == 0 ? 0 : fabs(value) / fmax(high, -low);
    pixel[0] = (unsigned char)lround(255 - size * (value > 0 ? 77 : 222));
    pixel[1] = (unsigned char)lround(255 - size * (value > 0 ? 231 : 153));
    pixel[2] = (unsigned char)lround(255 - size * (value > 0 ? 212 : 83));
}

static bool write_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    (void)path;
    pane panes[SHORT_STACK];
    int count = lay_panes(array, panes), channels = array->is_signed ? 3 : 1;
    int64_t width = -GAP, height = 0;
    double low = INFINITY, high = -INFINITY;
    for (const pane *at = panes; at < panes + count; at++) {
        width += at->width + GAP;
        height = SM_MAX(height, at->drawn_height);
        for (int64_t i = 0; i < at->width * at->drawn_height; i++) {
            double value = value_at(array, at, i % at->width, i / at->width);
            low = isfinite(value) ? fmin(low, value) : low;
            high = isfinite(value) ? fmax(high, value) : high;
        }
    }
    if (width > 1000000 || height > 1000000)
        return sm_bad_input(context, "an array of shape %s is too long for a picture",
                            sm_array_label(array).text);
    sm_pool scratch = {0};
    unsigned char *pixels = sm_new(context, &scratch, width * height * channels, unsigned char);
    if (!pixels)
        return false;
    memset(pixels, 128, (size_t)(width * height * channels));
    int64_t left = 0;
    for (const pane *at = panes; at < panes + count; left += at++->width + GAP)
        for (int64_t y = 0; y < at->drawn_height; y++)
            for (int64_t x = 0; x < at->width; x++)
                paint(pixels +
                          ((y + (height - at->drawn_height) / 2) * width + left + x) * channels,
                      array->is_signed, value_at(array, at, x, y), low, high);
    png_image image = {.version = PNG_IMAGE_VERSION,
                       .width = (png_uint_32)width,
                       .height = (png_uint_32)height,
                       .format = array->is_signed ? PNG_FORMAT_RGB : PNG_FORMAT_GRAY};
    if (!png_image_write_to_stdio(&image, output->stream, 0, pixels, 0, NULL))
        sm_set_errno_error(context, "write it");
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static bool recognizes(const sm_source *source) {
    return memcmp(source->head, "\x89PNG", 4) == 0;
}

const sm_format sm_png_format = {.name = "PNG",
                                 .extensions = ".png",
                                 .recognizes = recognizes,
                                 .read_dense = sm_read_png,
                                 .write_dense = write_dense};
