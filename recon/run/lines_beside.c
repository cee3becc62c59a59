#include "recon/run/lines_beside.h"

#include "sysmat/model/models.h"
#include "sysmat/model/rule.h"

/* The bins and the rows of one view whose rays may meet the grid, from `first` up to `end`. */
typedef struct {
    sm_interval bins, rows;
} grid_shadow;

/* A ray is as wide as its bin, and some models reach a bin further. */
static sm_interval covered(double low, double high, int count) {
    return (sm_interval){(int64_t)sm_clamp(floor(low - 1), 0, count),
                         (int64_t)sm_clamp(ceil(high + 2), 0, count)};
}

static grid_shadow shadow_of(const sm_scan *scan, int view) {
    const sm_shape *shape = &scan->shape;
    const grid_shadow all = {{0, shape->bins}, {0, shape->rows}};
    double low[] = {INFINITY, INFINITY}, high[] = {-INFINITY, -INFINITY};
    for (int corner = 0; corner < 1 << shape->image_rank; corner++) {
        double point[3] = {0}, place[2] = {0};
        for (int axis = 0; axis < shape->image_rank; axis++)
            point[axis] = shape->offset[axis] +
                          ((corner >> axis & 1) - 0.5) * shape->image[axis] * shape->pixel[axis];
        if (!(sm_locate(&scan->setup, &scan->tables.views[view], point, &place[0], &place[1]) > 0))
            return all;
        for (int i = 0; i < 2; i++) {
            low[i] = fmin(low[i], place[i]);
            high[i] = fmax(high[i], place[i]);
        }
    }
    /* On a curved detector, an edge of the grid may reach past its corners' rows. */
    bool has_rows = !sm_scan_is_planar(scan) && !scan->setup.counts.is_curved;
    return (grid_shadow){covered(low[0], high[0], shape->bins),
                         has_rows ? covered(low[1], high[1], shape->rows) : all.rows};
}

static void add_run(const sm_problem *problem, int64_t first, int64_t end, sm_lines_beside *sums) {
    for (int64_t i = first; i < end; i++) {
        double data = sm_counted(problem->data[i]);
        double additive = problem->additive && !isnan(problem->data[i]) ? problem->additive[i] : 0;
        double step = i > first ? sm_counted(problem->data[i] - problem->data[i - 1]) : 0;
        sums->misfit += (data - additive) * (data - additive);
        sums->energy += data * data;
        sums->noise += step * step / 2;
    }
}

static void add_view(const sm_problem *problem, int view, sm_lines_beside *sums) {
    const sm_scan *scan = problem->matrix->scan;
    const sm_shape *shape = &scan->shape;
    const grid_shadow shadow = shadow_of(scan, view);
    for (int64_t slice = 0; slice < problem->slices; slice++) {
        for (int64_t row = 0; row < shape->rows; row++) {
            int64_t at = ((slice * shape->views + view) * shape->rows + row) * shape->bins;
            if (row < shadow.rows.first || row >= shadow.rows.end) {
                add_run(problem, at, at + shape->bins, sums);
            } else {
                add_run(problem, at, at + shadow.bins.first, sums);
                add_run(problem, at + shadow.bins.end, at + shape->bins, sums);
            }
        }
    }
}

sm_lines_beside sm_measure_lines_beside(const sm_problem *problem) {
    enum { PIECES = 128 };
    const sm_scan *scan = problem->matrix->scan;
    sm_lines_beside sums = {0}, pieces[PIECES];
    if (!scan || scan->shape.is_pet || sm_scan_is_spect(scan) ||
        scan->setup.counts.model == SM_GAUSSIAN)
        return sums;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(problem->context))
    for (int piece = 0; piece < PIECES; piece++) {
        sm_lines_beside own = {0};
        for (int view = piece; view < scan->shape.views; view += PIECES)
            add_view(problem, view, &own);
        pieces[piece] = own;
    }
    for (int piece = 0; piece < PIECES; piece++) {
        sums.misfit += pieces[piece].misfit;
        sums.energy += pieces[piece].energy;
        sums.noise += pieces[piece].noise;
    }
    return sums;
}
