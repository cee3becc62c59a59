#include "recon/tools/scanner_outline.h"

/* More than these are thinned out. */
enum { MOST_DOTS = 120, MOST_STEPS = 2000, MOST_RINGS = 12, MOST_CRYSTALS = 4000 };
enum { ARC_STEPS = 64, RAYS = 8 };

typedef struct {
    sm_context *context;
    const sm_scan *scan;
    sm_outline outline;
    double reach; /* from the grid's centre to the ends of parallel rays */
    double sense; /* 1 if those run along a view's `source`, and -1 if against it */
} tracer;

static void add_line(tracer *self, sm_drawn_kind kind, sm_point from, sm_point to) {
    sm_outline *outline = &self->outline;
    sm_drawn_line *lines =
        sm_reserve(self->context, &outline->storage, outline->count + 1, sm_drawn_line);
    if (lines)
        lines[outline->count++] = (sm_drawn_line){{from, to}, kind};
}

static void add_dot(tracer *self, sm_drawn_kind kind, sm_point place) {
    add_line(self, kind, place, place);
}

static sm_point point_at(const double *place) {
    return (sm_point){{place[0], place[1], place[2]}};
}

static sm_point moved(sm_point point, double times, const double *step) {
    for (int axis = 0; axis < 3; axis++)
        point.at[axis] += times * step[axis];
    return point;
}

/* A bit of `corner` for each axis says which end. */
static sm_point grid_corner(const sm_shape *shape, int corner) {
    sm_point point = {{0}};
    for (int axis = 0; axis < shape->image_rank; axis++)
        point.at[axis] = shape->offset[axis] +
                         ((corner >> axis & 1) - 0.5) * shape->image[axis] * shape->pixel[axis];
    return point;
}

static void trace_grid(tracer *self) {
    const sm_shape *shape = &self->scan->shape;
    for (int corner = 0; corner < 1 << shape->image_rank; corner++)
        for (int axis = 0; axis < shape->image_rank; axis++)
            if (!(corner >> axis & 1))
                add_line(self, SM_DRAWN_GRID, grid_corner(shape, corner),
                         grid_corner(shape, corner | 1 << axis));
}

/* ---- CT and SPECT ---- */

/* A cross in the grid's middle plane, and a line that stands out of a volume at both ends. */
static void trace_axis(tracer *self) {
    const sm_shape *shape = &self->scan->shape;
    const bool is_volume = shape->image_rank == 3;
    const sm_point middle = {{0, 0, is_volume ? shape->offset[2] : 0}};
    const double arm = 0.1 * self->reach;
    for (int axis = 0; axis < shape->image_rank; axis++) {
        double half[3] = {0};
        half[axis] = axis == 2 ? 0.5 * shape->image[2] * shape->pixel[2] + arm : arm;
        add_line(self, SM_DRAWN_AXIS, moved(middle, -1, half), moved(middle, 1, half));
    }
}

/* Slides a point along a view's parallel rays, until it is `depth` past `origin`. */
static sm_point at_depth(const tracer *self, const sm_view *view, sm_point point,
                         const double *origin, double depth) {
    const double length = self->sense * sm_length(view->source);
    const double now = (sm_dot(point.at, view->source) - sm_dot(origin, view->source)) / length;
    return moved(point, (depth - now) / length, view->source);
}

/* Of a fractional bin and row. */
static sm_point on_detector(const tracer *self, int index, double bin, double row) {
    const sm_scan *scan = self->scan;
    const sm_view *view = &scan->tables.views[index];
    sm_point middle = point_at(view->detector);
    if (sm_scan_is_spect(scan))
        middle = at_depth(self, view, middle, (double[3]){0}, scan->camera.radii[index]);
    else if (!sm_scan_diverges(scan))
        middle = at_depth(self, view, middle, scan->shape.offset, self->reach);
    if (!sm_scan_is_planar(scan))
        middle = moved(middle, row - scan->setup.lengths.center_row, view->row_step);
    const double across = bin - scan->setup.lengths.center;
    if (!scan->setup.counts.is_curved)
        return moved(middle, across, view->bin_step);
    const double central[] = {view->detector[0] - view->source[0],
                              view->detector[1] - view->source[1], 0};
    const double pitch = sm_length(view->bin_step) / sm_length(central);
    middle = moved(middle, cos(across * pitch) - 1, central);
    return moved(middle, sin(across * pitch) / pitch, view->bin_step);
}

/* Where the ray to a point of the detector begins. */
static sm_point start_of_ray(const tracer *self, int index, sm_point end) {
    const sm_view *view = &self->scan->tables.views[index];
    if (sm_scan_diverges(self->scan))
        return point_at(view->source);
    return at_depth(self, view, end, self->scan->shape.offset, -self->reach);
}

static sm_point on_path(const tracer *self, int index) {
    const sm_setup_lengths *lengths = &self->scan->setup.lengths;
    sm_point middle = on_detector(self, index, lengths->center, lengths->center_row);
    return sm_scan_is_spect(self->scan) ? middle : start_of_ray(self, index, middle);
}

/* Views that lie far apart, as in a golden-angle scan, get their dots and no line. */
static void trace_path(tracer *self) {
    const int views = self->scan->shape.views;
    for (int view = 0; view < views; view += (int)sm_divide_up(views, MOST_DOTS))
        add_dot(self, SM_DRAWN_VIEWS, on_path(self, view));
    const int step = (int)sm_divide_up(views, MOST_STEPS);
    for (int view = step; view < views; view += step) {
        const sm_point from = on_path(self, view - step), to = on_path(self, view);
        if (sm_length(moved(to, -1, from.at).at) < 0.6 * sm_length(to.at))
            add_line(self, SM_DRAWN_PATH, from, to);
    }
}

static void trace_first_view(tracer *self) {
    const sm_scan *scan = self->scan;
    const double bins = scan->shape.bins, rows[] = {-0.5, scan->shape.rows - 0.5};
    const int edges = sm_scan_is_planar(scan) ? 1 : 2;
    const int steps = scan->setup.counts.is_curved ? ARC_STEPS : 1;
    const int rays = edges == 1 ? RAYS : 1;
    for (int edge = 0; edge < edges; edge++) {
        for (int i = 0; i < steps; i++)
            add_line(self, SM_DRAWN_DETECTOR,
                     on_detector(self, 0, bins * i / steps - 0.5, rows[edge]),
                     on_detector(self, 0, bins * (i + 1) / steps - 0.5, rows[edge]));
        if (edges > 1)
            add_line(self, SM_DRAWN_DETECTOR, on_detector(self, 0, bins * edge - 0.5, rows[0]),
                     on_detector(self, 0, bins * edge - 0.5, rows[1]));
        for (int i = 0; i <= rays; i++) {
            sm_point end = on_detector(self, 0, bins * i / rays - 0.5, rows[edge]);
            add_line(self, SM_DRAWN_RAYS, start_of_ray(self, 0, end), end);
        }
    }
    add_dot(self, SM_DRAWN_FIRST_BIN, on_detector(self, 0, 0, 0));
    if (!sm_scan_is_spect(scan))
        add_dot(self, SM_DRAWN_SOURCE, on_path(self, 0));
}

/* ---- PET ---- */

static sm_point on_ring(const sm_scan *scan, int ring, int step) {
    const sm_cylinder *cylinder = &scan->cylinder;
    const double angle = 2 * SM_PI * step / ARC_STEPS;
    return (sm_point){{cylinder->radius * cos(angle), cylinder->radius * sin(angle),
                       (ring - (cylinder->rings - 1) / 2.0) * scan->setup.lengths.ring_pitch}};
}

static void trace_rings(tracer *self) {
    const sm_scan *scan = self->scan;
    const int rings = scan->cylinder.rings, drawn = SM_MIN(rings, MOST_RINGS);
    for (int i = 0; i < drawn; i++) {
        const int ring = i * (rings - 1) / SM_MAX(drawn - 1, 1);
        const bool is_end = i == 0 || i == drawn - 1;
        for (int step = 0; step < ARC_STEPS; step++)
            add_line(self, is_end ? SM_DRAWN_DETECTOR : SM_DRAWN_RINGS, on_ring(scan, ring, step),
                     on_ring(scan, ring, step + 1));
    }
}

/* The golden ratio picks the few that are drawn, as any stride could fall in step with the rings.
 */
static void trace_crystals(tracer *self) {
    const sm_crystals *crystals = &self->scan->crystals;
    const double share = (double)MOST_CRYSTALS / crystals->count;
    for (int i = 0; i < crystals->count; i++)
        if (fmod(i * 0.6180339887498949, 1) < share)
            add_dot(self, SM_DRAWN_CRYSTALS, point_at(crystals->places[i]));
}

/* Of the first view of the first sinogram. */
static void trace_lines_of_response(tracer *self) {
    const sm_scan *scan = self->scan;
    for (int i = 0; i <= RAYS; i++) {
        const int bin = (int)((int64_t)i * (scan->shape.bins - 1) / RAYS);
        if (scan->crystals.ends && scan->crystals.ends[bin][0] < 0)
            continue;
        sm_point ends[2];
        for (int end = 0; end < 2; end++) {
            ends[end] = point_at(scan->tables.chords[bin].end[end]);
            ends[end].at[2] += scan->tables.pair_z[end];
        }
        add_line(self, SM_DRAWN_RAYS, ends[0], ends[1]);
    }
}

/* Our own parallel views point back at the source. Listed ones give the rays' direction, unless
 * their detector lies the other way. */
static double sense_of_rays(const sm_matrix *matrix) {
    const sm_view *view = matrix->scan->tables.views;
    if (!sm_is_stated(matrix->geometry->vectors))
        return -1;
    const double noise = 1e-3 * sm_length(view->detector) * sm_length(view->source);
    return sm_dot(view->detector, view->source) < -noise ? -1 : 1;
}

sm_outline sm_outline_scanner(sm_context *context, const sm_matrix *matrix) {
    const sm_scan *scan = matrix->scan;
    const sm_shape *shape = &scan->shape;
    tracer self = {.context = context, .scan = scan, .sense = sense_of_rays(matrix)};
    self.reach = 0.65 * sm_length(moved(grid_corner(shape, 7), -1, grid_corner(shape, 0).at).at);
    trace_grid(&self);
    if (!shape->is_pet) {
        if (!sm_is_stated(matrix->geometry->vectors)) /* which need not turn about any */
            trace_axis(&self);
        trace_path(&self);
        trace_first_view(&self);
        return self.outline;
    }
    if (scan->crystals.count > 0)
        trace_crystals(&self);
    else
        trace_rings(&self);
    if (scan->tables.chords && scan->tables.pair_z)
        trace_lines_of_response(&self);
    return self.outline;
}
