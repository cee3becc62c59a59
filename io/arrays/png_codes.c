#include "io/arrays/png_codes.h"

#include "io/arrays/png_read.h"
#include "io/file/facts.h"

#include <png.h>

static void describe(png_structp png, png_infop info, const sm_array *slice) {
    const sm_image_geometry *geometry = &slice->geometry;
    sm_facts facts = sm_write_facts_and_window(slice);
    png_text text = {
        .compression = PNG_TEXT_COMPRESSION_NONE, .key = "Comment", .text = facts.text};
    png_set_text(png, info, &text, 1);
    if (geometry->has_no_unit || !(geometry->pixel[0] > 0 && geometry->pixel[1] > 0))
        return;
    double across = round(1000 / geometry->pixel[0]), down = round(1000 / geometry->pixel[1]);
    if (fmin(across, down) >= 1 && fmax(across, down) <= INT32_MAX)
        png_set_pHYs(png, info, (png_uint_32)across, (png_uint_32)down, PNG_RESOLUTION_METER);
}

static void write_rows(png_structp png, png_infop info, const sm_array *slice,
                       const unsigned char *codes) {
    int64_t sizes[3];
    sm_image_sizes(slice, sizes);
    png_set_IHDR(png, info, (png_uint_32)sizes[0], (png_uint_32)sizes[1], slice->code_bits,
                 PNG_COLOR_TYPE_GRAY, PNG_INTERLACE_NONE, PNG_COMPRESSION_TYPE_DEFAULT,
                 PNG_FILTER_TYPE_DEFAULT);
    /* Noise leaves little for a longer search to find. */
    png_set_compression_level(png, 1);
    describe(png, info, slice);
    png_write_info(png, info);
    if (!sm_is_big_endian())
        png_set_swap(png);
    for (int64_t row = 0; row < sizes[1]; row++)
        png_write_row(png, codes + row * sizes[0] * (slice->code_bits / 8));
    png_write_end(png, NULL);
}

static void write_guarded(sm_context *context, png_structp png, png_infop info,
                          const sm_array *slice, const unsigned char *codes) {
    if (setjmp(png_jmpbuf(png)))
        sm_set_errno_error(context, "write it");
    else
        write_rows(png, info, slice, codes);
}

bool sm_write_png_codes(sm_context *context, sm_output *output, const sm_array *slice) {
    const sm_codes coding = sm_codes_of(slice, 1);
    sm_pool scratch = {0};
    unsigned char *codes =
        sm_new(context, &scratch, sm_array_count(slice) * coding.bytes, unsigned char);
    png_structp png =
        png_create_write_struct(PNG_LIBPNG_VER_STRING, NULL, sm_png_fail, sm_png_ignore);
    png_infop info = png ? png_create_info_struct(png) : NULL;
    if (codes && info) {
        sm_encode(context, coding, slice->values, sm_array_count(slice), codes);
        png_init_io(png, output->stream);
        write_guarded(context, png, info, slice, codes);
    } else {
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "out of memory for the PNG file");
    }
    png_destroy_write_struct(&png, &info);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
