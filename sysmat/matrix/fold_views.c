#include "sysmat/matrix/fold_views.h"

#include <stdlib.h>

/* Two rays are one if they part by no more than this many pixels. It is far above the rounding of
 * angles in double, and far below that of weights in float. */
#define SAME_RAY 1e-8
enum { MOST_CANDIDATES = 64 };

typedef struct {
    double key;
    int32_t view;
} keyed_view;

sm_view sm_move_view(const sm_scan *scan, int index, int element, int mirror) {
    sm_view view = scan->tables.views[index];
    double *vectors[] = {view.source, view.detector, view.bin_step, view.row_step};
    bool is_parallel = !sm_scan_diverges(scan);
    for (int i = 0; i < 4; i++) {
        double *v = vectors[i];
        bool is_point = i == 1 || (i == 0 && !is_parallel);
        double length = i == 0 && is_parallel ? sqrt(sm_dot(v, v)) / scan->setup.lengths.reach : 1;
        for (int axis = 0; axis < 3; axis++)
            v[axis] = (v[axis] - (is_point ? scan->shape.offset[axis] : 0)) / length;
        double x = element & SM_SWAP ? -v[1] : v[0], y = element & SM_SWAP ? -v[0] : v[1];
        v[0] = element & SM_FLIP_COLUMN ? -x : x;
        v[1] = element & SM_FLIP_ROW ? -y : y;
        v[2] = mirror ? -v[2] : v[2];
    }
    return view;
}

/* Equal for equal views, whichever way parallel rays run. */
static double key_of(const sm_view *view) {
    static const double oblique[3] = {0.7548776662466927, 0.5698402909980532, 0.3247179572447460};
    return fabs(sm_dot(view->source, oblique));
}

static int by_key(const void *a, const void *b) {
    const keyed_view *x = a, *y = b;
    return x->key != y->key ? (x->key > y->key) - (x->key < y->key) : x->view - y->view;
}

/* 1 if a is b, -1 if a is -b, and else 0. */
static int sign_between(const double *a, const double *b, double tolerance) {
    double same = 0, opposite = 0;
    for (int axis = 0; axis < 3; axis++) {
        same = fmax(same, fabs(a[axis] - b[axis]));
        opposite = fmax(opposite, fabs(a[axis] + b[axis]));
    }
    return same <= tolerance ? 1 : opposite <= tolerance ? -1 : 0;
}

/* Whether the rays of `moved` are rays of view `index`, and if so which. */
static bool match_view(const sm_scan *scan, const sm_view *moved, int index, double tolerance,
                       sm_view_image *image) {
    const sm_setup *setup = &scan->setup;
    sm_view view = sm_move_view(scan, index, 0, 0);
    bool is_parallel = !sm_scan_diverges(scan);
    int direction = sign_between(moved->source, view.source, tolerance);
    int bin_sign = sign_between(moved->bin_step, view.bin_step, tolerance / setup->counts.bins);
    int row_sign = sign_between(moved->row_step, view.row_step, tolerance / setup->counts.rows);
    if (direction == 0 || (direction < 0 && !is_parallel) || bin_sign == 0 || row_sign == 0)
        return false;
    double bin = setup->lengths.center, row = setup->lengths.center_row, depth = 1;
    if (setup->counts.is_curved || setup->counts.geometry == SM_PET) {
        /* Bins are not evenly spaced along a line, so the detector cannot slide. */
        depth = sign_between(moved->detector, view.detector, tolerance) > 0;
    } else {
        double point[3];
        for (int axis = 0; axis < 3; axis++)
            point[axis] = moved->detector[axis] + scan->shape.offset[axis];
        depth = sm_locate(setup, &scan->tables.views[index], point, &bin, &row);
    }
    bin -= bin_sign * setup->lengths.center;
    row = sm_scan_is_planar(scan) ? 0 : row - row_sign * setup->lengths.center_row;
    if (!(fabs(depth - 1) < 1e-12) || fabs(bin) > 2e9 || fabs(row) > 2e9 ||
        fabs(bin - round(bin)) * sqrt(sm_dot(view.bin_step, view.bin_step)) > tolerance ||
        fabs(row - round(row)) * sqrt(sm_dot(view.row_step, view.row_step)) > tolerance)
        return false;
    *image = (sm_view_image){index,
                             {(int32_t)round(bin), (int32_t)round(row)},
                             {(int8_t)bin_sign, (int8_t)row_sign},
                             direction < 0};
    return true;
}

/* A full turn of parallel views has each ray twice. Taking the view whose bins run the same way
 * makes the symmetries permute the views, so that orbits are whole. */
static sm_view_image find_view(const sm_scan *scan, const keyed_view *sorted,
                               const sm_view *moved) {
    const double *pixel = scan->shape.pixel;
    double tolerance = SAME_RAY * fmin(pixel[0], fmin(pixel[1], pixel[2])), key = key_of(moved);
    int low = 0, high = scan->shape.views;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (sorted[middle].key < key - 2 * tolerance)
            low = middle + 1;
        else
            high = middle;
    }
    sm_view_image best = {.view = -1}, image;
    int end = SM_MIN(scan->shape.views, low + MOST_CANDIDATES);
    for (int i = low; i < end && sorted[i].key <= key + 2 * tolerance; i++)
        if (match_view(scan, moved, sorted[i].view, tolerance, &image) &&
            (best.view < 0 || image.sign[0] > best.sign[0]))
            best = image;
    return best;
}

/* A 3D beam's ends and its tube's width are measured from the scanner's origin. */
static bool keeps_origin(const sm_scan *scan, int element, int mirror) {
    const double *o = scan->shape.offset;
    double x = element & SM_SWAP ? -o[1] : o[0], y = element & SM_SWAP ? -o[0] : o[1];
    return (element & SM_FLIP_COLUMN ? -x : x) == o[0] &&
           (element & SM_FLIP_ROW ? -y : y) == o[1] && (!mirror || o[2] == 0);
}

sm_view_image *sm_map_views(sm_context *context, sm_pool *pool, const sm_scan *scan, int mirrors) {
    int views = scan->shape.views, each = mirrors * SM_SYMMETRIES;
    keyed_view *sorted = sm_new(context, pool, views, keyed_view);
    sm_view_image *images = sm_new(context, pool, (int64_t)views * each, sm_view_image);
    if (!images)
        return NULL;
    for (int view = 0; view < views; view++) {
        sm_view centred = sm_move_view(scan, view, 0, 0);
        sorted[view] = (keyed_view){key_of(&centred), view};
    }
    qsort(sorted, (size_t)views, sizeof *sorted, by_key);
    for (int64_t i = 0; i < (int64_t)views * each; i++) {
        int view = (int)(i / each), element = (int)(i % SM_SYMMETRIES);
        int mirror = (int)(i % each / SM_SYMMETRIES);
        sm_view moved = sm_move_view(scan, view, element, mirror);
        if (!element && !mirror)
            images[i] = (sm_view_image){view, {0, 0}, {1, 1}, false};
        else if (sm_scan_is_planar(scan) || keeps_origin(scan, element, mirror))
            images[i] = find_view(scan, sorted, &moved);
        else
            images[i].view = -1;
    }
    return images;
}
