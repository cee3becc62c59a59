/* libpng's simplified reader would apply a gamma curve to the values. */
#include "io/arrays/png_read.h"

#include "io/file/facts.h"

#include <string.h>

void sm_png_fail(png_structp png, const char *message) {
    (void)message;
    png_longjmp(png, 1);
}

void sm_png_ignore(png_structp png, const char *message) {
    (void)png, (void)message;
}

/* A slice that sysmat stored as codes has its window and its place in a comment. */
static void read_comments(png_structp png, png_infop info, sm_array *array) {
    png_textp texts = NULL;
    int count = png_get_text(png, info, &texts, NULL);
    for (int i = 0; i < count; i++) {
        sm_codes coding = sm_find_window_line(texts[i].text, strlen(texts[i].text));
        if (coding.greatest != (1 << png_get_bit_depth(png, info)) - 1)
            continue;
        sm_decode(coding, array);
        sm_read_facts(texts[i].text, &array->geometry);
        return;
    }
}

static void read_pixels(sm_context *context, sm_pool *pool, const sm_source *source,
                        png_structp png, png_infop info, sm_array *array) {
    png_read_info(png, info);
    png_set_packing(png);
    if (png_get_color_type(png, info) == PNG_COLOR_TYPE_PALETTE)
        png_set_palette_to_rgb(png);
    png_set_interlace_handling(png);
    png_read_update_info(png, info);
    int64_t shape[] = {png_get_image_height(png, info), png_get_image_width(png, info)};
    int64_t line = (int64_t)png_get_rowbytes(png, info), channels = png_get_channels(png, info);
    if (!sm_check_claim(context, 2, (int64_t[]){shape[0], shape[1] / 8 + 1}, 1, source->size,
                        true) ||
        !sm_array_allocate(context, array, 2, shape, source->is_precise))
        return;
    unsigned char *bytes = sm_new(context, pool, shape[0] * line, unsigned char);
    png_bytep *rows = sm_new(context, pool, shape[0], png_bytep);
    if (!rows)
        return;
    for (int64_t row = 0; row < shape[0]; row++)
        rows[row] = bytes + row * line;
    png_read_image(png, rows);
    png_read_end(png, NULL);
    sm_number_type type = sm_type_of('u', png_get_bit_depth(png, info) / 8, true);
    for (int64_t i = 0; i < shape[0] * shape[1] && sm_ok(context); i++) {
        double value = sm_number_at(type, bytes, i * channels);
        if (channels >= 3 && (value != sm_number_at(type, bytes, i * channels + 1) ||
                              value != sm_number_at(type, bytes, i * channels + 2)))
            sm_bad_input(context, "it is a colour image; save it as grey");
        if (channels % 2 == 0 &&
            sm_number_at(type, bytes, (i + 1) * channels - 1) != (1 << 8 * type.size) - 1)
            sm_bad_input(context, "it has transparent pixels; save it as plain grey");
        sm_array_store(array, i, (sm_number_type){'f', sizeof value, false}, &value, 1);
    }
    read_comments(png, info, array);
}

static void read_guarded(sm_context *context, sm_pool *pool, const sm_source *source,
                         png_structp png, png_infop info, sm_array *array) {
    if (setjmp(png_jmpbuf(png)))
        sm_bad_input(context, "the PNG file is cut short or damaged");
    else
        read_pixels(context, pool, source, png, info, array);
}

bool sm_read_png(sm_context *context, const sm_source *source, const sm_item *item,
                 sm_array *array) {
    (void)item;
    FILE *file = fopen(source->path, "rb");
    if (!file)
        return sm_fail_errno(context, "open it");
    sm_pool scratch = {0};
    png_structp png =
        png_create_read_struct(PNG_LIBPNG_VER_STRING, NULL, sm_png_fail, sm_png_ignore);
    png_infop info = png ? png_create_info_struct(png) : NULL;
    if (info) {
        png_init_io(png, file);
        read_guarded(context, &scratch, source, png, info, array);
    } else {
        sm_fail(context, SYSMAT_ERROR_MEMORY, "out of memory for the PNG file");
    }
    png_destroy_read_struct(&png, &info, NULL);
    sm_pool_free(&scratch);
    (void)fclose(file);
    return sm_ok(context);
}
