#include "io/sketch.h"

#include "io/arrays/lettering.h"
#include "io/file/file.h"

#include <math.h>
#include <png.h>
#include <string.h>

/* The pixels in a dot of a PNG's letters. */
enum { DOT = SM_SKETCH_LETTER / SM_LETTER_WIDTH };

typedef struct {
    const sm_pen *pen;
    const char *text; /* NULL for a line */
    double from[2], to[2];
} mark;

static void add_mark(sm_context *context, sm_sketch *self, mark added) {
    if (!isfinite(added.from[0] + added.from[1] + added.to[0] + added.to[1]))
        return;
    mark *marks = sm_reserve(context, &self->marks, self->count + 1, mark);
    if (marks)
        marks[self->count++] = added;
}

void sm_sketch_line(sm_context *context, sm_sketch *self, const sm_pen *pen, const double *from,
                    const double *to) {
    add_mark(context, self, (mark){.pen = pen, .from = {from[0], from[1]}, .to = {to[0], to[1]}});
}

void sm_sketch_label(sm_context *context, sm_sketch *self, const sm_pen *pen, const double *at,
                     const char *text) {
    const char *kept = sm_print(context, &self->pool, "%s", text);
    add_mark(context, self, (mark){.pen = pen, .text = kept, .from = {at[0], at[1]}});
}

void sm_free_sketch(sm_sketch *self) {
    sm_buffer_free(&self->marks);
    sm_pool_free(&self->pool);
}

/* ---- SVG ---- */

/* Prints the lines from `first` on that have its pen, as one path. Returns the next mark. */
static const mark *print_path(sm_context *context, sm_text *svg, const mark *first,
                              const mark *end) {
    const sm_pen *pen = first->pen;
    sm_append(context, svg, "<path class='%s' stroke='#%02x%02x%02x' stroke-width='%g' d='",
              pen->name, pen->colour[0], pen->colour[1], pen->colour[2], pen->width);
    const mark *at = first;
    for (; at < end && at->pen == pen && !at->text; at++) {
        if (at == first || at[-1].to[0] != at->from[0] || at[-1].to[1] != at->from[1])
            sm_append(context, svg, "M%.1f %.1f", at->from[0], at->from[1]);
        sm_append(context, svg, "L%.1f %.1f", at->to[0], at->to[1]);
    }
    sm_append(context, svg, "'/>\n");
    return at;
}

static void write_svg(sm_context *context, const sm_sketch *self, const char *path) {
    sm_text svg = {0};
    sm_append(context, &svg,
              "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d' "
              "fill='none' stroke-linecap='round' stroke-linejoin='round' "
              "font-family='sans-serif' font-size='13'>\n"
              "<rect width='100%%' height='100%%' fill='white'/>\n",
              self->width, self->height, self->width, self->height);
    const mark *at = self->marks.bytes;
    for (const mark *end = at + self->count; at < end;) {
        if (!at->text) {
            at = print_path(context, &svg, at, end);
            continue;
        }
        const unsigned char *colour = at->pen->colour;
        sm_append(context, &svg, "<text x='%.1f' y='%.1f' fill='#%02x%02x%02x'>%s</text>\n",
                  at->from[0], at->from[1] + 4, colour[0], colour[1], colour[2], at->text);
        at++;
    }
    sm_append(context, &svg, "</svg>\n");
    if (sm_ok(context))
        sm_write_text(context, path, svg.buffer.bytes);
    sm_buffer_free(&svg.buffer);
}

/* ---- PNG ---- */

typedef struct {
    int width, height;
    unsigned char *pixels; /* [row][column][red, green, blue] */
} canvas;

static void paint(const canvas *self, int x, int y, const sm_pen *pen, double cover) {
    if (x < 0 || y < 0 || x >= self->width || y >= self->height || cover <= 0)
        return;
    unsigned char *pixel = self->pixels + 3 * ((int64_t)y * self->width + x);
    for (int i = 0; i < 3; i++)
        pixel[i] = (unsigned char)lround(pixel[i] + fmin(cover, 1) * (pen->colour[i] - pixel[i]));
}

static int pixel_within(double place, int size) {
    return (int)fmin(fmax(place, 0), size - 1);
}

static void paint_line(const canvas *self, const mark *line) {
    const double *from = line->from, *to = line->to;
    const double reach = line->pen->width / 2 + 0.5, dx = to[0] - from[0], dy = to[1] - from[1];
    const double squared = fmax(dx * dx + dy * dy, 1e-12);
    const int left = pixel_within(fmin(from[0], to[0]) - reach, self->width);
    const int right = pixel_within(fmax(from[0], to[0]) + reach, self->width);
    const int top = pixel_within(fmin(from[1], to[1]) - reach, self->height);
    const int bottom = pixel_within(fmax(from[1], to[1]) + reach, self->height);
    for (int y = top; y <= bottom; y++) {
        for (int x = left; x <= right; x++) {
            double u = x + 0.5 - from[0], v = y + 0.5 - from[1];
            double along = SM_MIN(SM_MAX((u * dx + v * dy) / squared, 0), 1);
            u -= along * dx;
            v -= along * dy;
            if (u * u + v * v < reach * reach)
                paint(self, x, y, line->pen, reach - sqrt(u * u + v * v));
        }
    }
}

static void paint_label(const canvas *self, const mark *label) {
    const int left = pixel_within(label->from[0], self->width);
    const int top = pixel_within(label->from[1], self->height) - DOT * SM_CAPTION_HEIGHT / 2;
    const int width = (int)strlen(label->text) * SM_SKETCH_LETTER;
    for (int y = 0; y < DOT * SM_CAPTION_HEIGHT; y++)
        for (int x = 0; x < width; x++)
            paint(self, left + x, top + y, label->pen, sm_has_ink(label->text, x / DOT, y / DOT));
}

static void write_png(sm_context *context, const sm_sketch *self, const char *path) {
    sm_pool scratch = {0};
    const size_t bytes = 3 * (size_t)self->width * (size_t)self->height;
    const canvas sheet = {self->width, self->height,
                          sm_new(context, &scratch, bytes, unsigned char)};
    if (!sheet.pixels)
        return;
    memset(sheet.pixels, 255, bytes);
    const mark *marks = self->marks.bytes;
    for (int64_t i = 0; i < self->count; i++) {
        if (marks[i].text)
            paint_label(&sheet, &marks[i]);
        else
            paint_line(&sheet, &marks[i]);
    }
    png_image image = {.version = PNG_IMAGE_VERSION,
                       .width = (png_uint_32)self->width,
                       .height = (png_uint_32)self->height,
                       .format = PNG_FORMAT_RGB};
    sm_output output = {0};
    if (sm_output_open(context, &output, path) &&
        !png_image_write_to_stdio(&image, output.stream, 0, sheet.pixels, 0, NULL))
        sm_set_errno_error(context, "write it");
    sm_output_close(context, &output);
    sm_pool_free(&scratch);
}

bool sm_write_sketch(sm_context *context, const sm_sketch *self, const char *path) {
    if (!sm_ok(context))
        return false;
    if (sm_ends_with(path, ".svg"))
        write_svg(context, self, path);
    else if (sm_ends_with(path, ".png"))
        write_png(context, self, path);
    else
        sm_bad_usage(context, "a drawing is written as .png or .svg");
    sm_blame(context, path);
    return sm_ok(context);
}
