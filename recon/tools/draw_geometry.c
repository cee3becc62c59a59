#include "recon/tools/draw_geometry.h"

#include "io/sketch.h"
#include "recon/tools/scanner_outline.h"

#include <string.h>

/* In pixels. */
enum { PANE = 320, SINGLE_PANE = 480, HEAD = 64, FOOT = 48, MARGIN = 16, ARROW = 22 };

static const sm_pen ink = {"ink", 1, {40, 40, 40}};
static const sm_pen pens[SM_DRAWN_KINDS] = {[SM_DRAWN_RAYS] = {"rays", 1, {185, 185, 185}},
                                            [SM_DRAWN_RINGS] = {"rings", 1, {150, 205, 185}},
                                            [SM_DRAWN_PATH] = {"path", 1, {230, 159, 0}},
                                            [SM_DRAWN_VIEWS] = {"views", 3, {230, 159, 0}},
                                            [SM_DRAWN_GRID] = {"grid", 1.5, {0, 114, 178}},
                                            [SM_DRAWN_AXIS] = {"axis", 1.5, {40, 40, 40}},
                                            [SM_DRAWN_CRYSTALS] = {"crystals", 2.5, {0, 140, 100}},
                                            [SM_DRAWN_DETECTOR] = {"detector", 2.5, {0, 140, 100}},
                                            [SM_DRAWN_FIRST_BIN] = {"first-bin", 7, {150, 60, 160}},
                                            [SM_DRAWN_SOURCE] = {"source", 10, {213, 94, 0}}};
static const char *const legends[SM_DRAWN_KINDS] = {
    [SM_DRAWN_RAYS] = "view 0",       [SM_DRAWN_VIEWS] = "path",
    [SM_DRAWN_GRID] = "grid",         [SM_DRAWN_CRYSTALS] = "crystals",
    [SM_DRAWN_DETECTOR] = "detector", [SM_DRAWN_FIRST_BIN] = "bin 0",
    [SM_DRAWN_SOURCE] = "source",     [SM_DRAWN_AXIS] = "axis"};

/* The directions in space that run rightwards and upwards in a pane. */
typedef struct {
    double right[3], up[3];
} viewpoint;

static const viewpoint viewpoints[] = {
    {{1, 0, 0}, {0, 1, 0}},
    {{0, 1, 0}, {0, 0, 1}},
    {{0.57358, 0.81915, 0}, {-0.34619, 0.24240, 0.90631}}}; /* from 25 degrees above */

typedef struct {
    sm_context *context;
    sm_sketch sketch;
    sm_outline outline;
    int edge; /* of a pane */
} drawing;

/* Takes lengths along a viewpoint's two directions to pixels. */
typedef struct {
    const viewpoint *from;
    double scale, origin[2];
} pane;

static void place(const pane *self, sm_point point, double *pixel) {
    pixel[0] = self->origin[0] + self->scale * sm_dot(self->from->right, point.at);
    pixel[1] = self->origin[1] - self->scale * sm_dot(self->from->up, point.at);
}

static pane fit_pane(const drawing *self, int index) {
    const sm_drawn_line *lines = self->outline.storage.bytes;
    pane fitted = {.from = &viewpoints[index], .scale = 1};
    double low[] = {INFINITY, INFINITY}, high[] = {-INFINITY, -INFINITY};
    for (int64_t i = 0; i < 2 * self->outline.count; i++) {
        double pixel[2];
        place(&fitted, lines[i / 2].ends[i % 2], pixel);
        for (int axis = 0; axis < 2; axis++) {
            low[axis] = fmin(low[axis], pixel[axis]);
            high[axis] = fmax(high[axis], pixel[axis]);
        }
    }
    fitted.scale = (self->edge - 2 * MARGIN) / fmax(high[0] - low[0], high[1] - low[1]);
    fitted.origin[0] = (index + 0.5) * self->edge - fitted.scale * (low[0] + high[0]) / 2;
    fitted.origin[1] = HEAD + 0.5 * self->edge - fitted.scale * (low[1] + high[1]) / 2;
    return fitted;
}

static void write_at(drawing *self, double x, double y, const char *text) {
    sm_sketch_label(self->context, &self->sketch, &ink, (double[]){x, y}, text);
}

/* The axes' directions, and a bar of a round length. */
static void draw_key(drawing *self, const pane *view, int index) {
    const double corner[] = {index * self->edge + MARGIN + 8, HEAD + self->edge + FOOT - 18};
    for (int axis = 0; axis < 3; axis++) {
        const double right = view->from->right[axis], up = view->from->up[axis];
        if (right == 0 && up == 0)
            continue;
        const double tip[] = {corner[0] + ARROW * right, corner[1] - ARROW * up};
        const double beyond = 8 / hypot(right, up);
        sm_sketch_line(self->context, &self->sketch, &ink, corner, tip);
        write_at(self, tip[0] + beyond * right - 4, tip[1] - beyond * up,
                 (char[]){(char)('x' + axis), '\0'});
    }
    const double room = self->edge / 3.0 / view->scale;
    double length = pow(10, floor(log10(room)));
    if (room >= 5 * length)
        length *= 5;
    else if (room >= 2 * length)
        length *= 2;
    const double from[] = {corner[0] + 80, corner[1]};
    const double to[] = {from[0] + length * view->scale, corner[1]};
    sm_sketch_line(self->context, &self->sketch, &ink, from, to);
    sm_label text;
    sm_snprintf(text.text, sizeof text.text, "%g", length);
    write_at(self, to[0] + 6, to[1], text.text);
}

static void draw_pane(drawing *self, int index) {
    const sm_drawn_line *lines = self->outline.storage.bytes;
    const pane view = fit_pane(self, index);
    for (sm_drawn_kind kind = 0; kind < SM_DRAWN_KINDS; kind++) {
        for (int64_t i = 0; i < self->outline.count; i++) {
            if (lines[i].kind != kind)
                continue;
            double from[2], to[2];
            place(&view, lines[i].ends[0], from);
            place(&view, lines[i].ends[1], to);
            sm_sketch_line(self->context, &self->sketch, &pens[kind], from, to);
        }
    }
    draw_key(self, &view, index);
}

static void draw_legend(drawing *self) {
    const sm_drawn_line *lines = self->outline.storage.bytes;
    bool is_drawn[SM_DRAWN_KINDS] = {0};
    for (int64_t i = 0; i < self->outline.count; i++)
        is_drawn[lines[i].kind] = true;
    double x = MARGIN;
    for (int kind = SM_DRAWN_KINDS - 1; kind >= 0; kind--) {
        if (!is_drawn[kind] || !legends[kind])
            continue;
        const double y = HEAD - 12, length = pens[kind].width > 3 ? 0 : 10;
        sm_sketch_line(self->context, &self->sketch, &pens[kind], (double[]){x, y},
                       (double[]){x + length, y});
        write_at(self, x + length + 8, y, legends[kind]);
        x += length + 16 + SM_SKETCH_LETTER * (double)strlen(legends[kind]);
    }
}

static const char *name_of(const sm_geometry *geometry) {
    if (sm_is_stated(geometry->helix) && geometry->helix.value != 0)
        return "helix";
    return sm_is_laminography(geometry) ? "laminography" : sm_geometry_name(geometry);
}

static const char *plural(int count) {
    return count == 1 ? "" : "s";
}

static void draw_title(drawing *self, const sm_matrix *matrix) {
    const sm_scan *scan = matrix->scan;
    const sm_shape *shape = &scan->shape;
    const char *name = name_of(matrix->geometry);
    sm_label line;
    if (scan->crystals.count > 0)
        sm_snprintf(line.text, sizeof line.text, "%s: %d crystals", name, scan->crystals.count);
    else if (shape->is_pet)
        sm_snprintf(line.text, sizeof line.text, "%s: %d ring%s of %d detectors", name,
                    scan->cylinder.rings, plural(scan->cylinder.rings), scan->cylinder.detectors);
    else if (sm_scan_is_planar(scan))
        sm_snprintf(line.text, sizeof line.text, "%s: %d view%s of %d bin%s", name, shape->views,
                    plural(shape->views), shape->bins, plural(shape->bins));
    else
        sm_snprintf(line.text, sizeof line.text, "%s: %d view%s of %d row%s and %d bin%s", name,
                    shape->views, plural(shape->views), shape->rows, plural(shape->rows),
                    shape->bins, plural(shape->bins));
    write_at(self, MARGIN - 4, 14, line.text);
    if (shape->image_rank < 3)
        sm_snprintf(line.text, sizeof line.text, "grid: %d x %d pixels of %.4g x %.4g",
                    shape->image[0], shape->image[1], shape->pixel[0], shape->pixel[1]);
    else
        sm_snprintf(line.text, sizeof line.text, "grid: %d x %d x %d voxels of %.4g x %.4g x %.4g",
                    shape->image[0], shape->image[1], shape->image[2], shape->pixel[0],
                    shape->pixel[1], shape->pixel[2]);
    write_at(self, MARGIN - 4, 32, line.text);
}

bool sm_draw_geometry(sm_context *context, const sm_matrix *matrix, const char *path) {
    if (!matrix->scan || !matrix->geometry)
        return sm_bad_input(context,
                            "%s was imported, or is made of others, so it has no geometry to draw",
                            matrix->name);
    const int panes = matrix->scan->shape.image_rank == 3 ? SM_COUNT(viewpoints) : 1;
    const int edge = panes > 1 ? PANE : SINGLE_PANE;
    drawing self = {.context = context,
                    .sketch = {.width = panes * edge, .height = HEAD + edge + FOOT},
                    .outline = sm_outline_scanner(context, matrix),
                    .edge = edge};
    for (int index = 0; index < panes && sm_ok(context); index++)
        draw_pane(&self, index);
    draw_title(&self, matrix);
    draw_legend(&self);
    sm_write_sketch(context, &self.sketch, path);
    sm_free_sketch(&self.sketch);
    sm_buffer_free(&self.outline.storage);
    return sm_ok(context);
}
