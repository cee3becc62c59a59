#include "sysmat/cpu/bsr/layout.h"

#include <string.h>

/* A row is located by so many of its columns. */
enum { LOCATING_COLUMNS = 24 };

/* In the order of their angles, from the x axis towards the y axis. */
static const struct {
    bool is_steep;   /* its lines run along y */
    int half_pixels; /* that a line moves sideways for each pixel along it */
} shears[SM_MOST_COPIES] = {{false, 0}, {false, 1}, {false, 2},  {true, 1},
                            {true, 0},  {true, -1}, {false, -2}, {false, -1}};

bool sm_make_bsr_layout(const sm_shape *shape, sm_layout_kind kind, sm_column_order found,
                        sm_bsr_layout *layout) {
    int64_t nx = shape->image[0], ny = shape->image[1], nz = shape->image[2];
    int64_t octets = sm_divide_up(sm_columns(shape), SM_OCTET);
    int copies = 1;
    bool exists = true;
    if (kind == SM_PIXEL_PATCHES) {
        octets = sm_divide_up(nx, 4) * sm_divide_up(ny, 2) * nz;
        exists = ny > 1;
    } else if (kind == SM_VOXEL_CUBES) {
        octets = sm_divide_up(nx, 2) * sm_divide_up(ny, 2) * sm_divide_up(nz, 2);
        exists = nz > 1;
    } else if (kind == SM_SHEARED_LINES) {
        octets = SM_MAX(sm_divide_up(nx, SM_OCTET) * ny, sm_divide_up(ny, SM_OCTET) * nx);
        copies = SM_MOST_COPIES;
        exists = ny > 1 && nz == 1;
    }
    if (!exists || octets * copies > SM_MOST_OCTETS)
        return false;
    *layout = (sm_bsr_layout){.kind = kind,
                              .size = {(int)nx, (int)ny, (int)nz},
                              .copies = copies,
                              .copy_octets = (int32_t)octets,
                              .columns = sm_columns(shape),
                              .found = found};
    return true;
}

/* A line that leaves the image at one side comes back at the other, so a copy is no larger than the
 * image. Octets are numbered so that packing walks along the image's rows. */
static int32_t sheared_slot(const int *size, int copy, int x, int y) {
    bool is_steep = shears[copy].is_steep;
    int along = is_steep ? y : x, across = is_steep ? x : y, lines = size[is_steep ? 0 : 1];
    int line = (across - along * shears[copy].half_pixels / 2) % lines;
    if (line < 0)
        line += lines;
    int32_t octet = along / SM_OCTET * lines + line;
    if (!is_steep)
        octet = line * (int32_t)sm_divide_up(size[0], SM_OCTET) + along / SM_OCTET;
    return octet * SM_OCTET + along % SM_OCTET;
}

int32_t sm_bsr_slot_of(const sm_bsr_layout *layout, int copy, int32_t column) {
    if (layout->kind == SM_CONSECUTIVE_COLUMNS)
        return column;
    if (layout->kind == SM_FOUND_ORDER)
        return layout->found.slots[column];
    int nx = layout->size[0], ny = layout->size[1];
    int x = column % nx, y = column / nx % ny, z = column / nx / ny, line_pairs = (ny + 1) / 2;
    if (layout->kind == SM_SHEARED_LINES)
        return sheared_slot(layout->size, copy, x, y);
    if (layout->kind == SM_PIXEL_PATCHES)
        return ((z * line_pairs + y / 2) * ((nx + 3) / 4) + x / 4) * SM_OCTET + y % 2 * 4 + x % 4;
    int32_t cube = (z / 2 * line_pairs + y / 2) * ((nx + 1) / 2) + x / 2;
    return cube * SM_OCTET + z % 2 * 4 + y % 2 * 2 + x % 2;
}

bool sm_tabulate_bsr_layout(sm_context *context, sm_pool *pool, sm_bsr_layout *layout) {
    int64_t copy_slots = (int64_t)layout->copy_octets * SM_OCTET;
    int32_t *slots = sm_new(context, pool, layout->copies * layout->columns, int32_t);
    int32_t *members = sm_new(context, pool, layout->copies * copy_slots, int32_t);
    if (!slots || !members)
        return false;
#pragma omp parallel num_threads(sm_threads(context))
    {
#pragma omp for
        for (int64_t slot = 0; slot < layout->copies * copy_slots; slot++)
            members[slot] = -1;
#pragma omp for collapse(2)
        for (int copy = 0; copy < layout->copies; copy++) {
            for (int64_t column = 0; column < layout->columns; column++) {
                int32_t slot = sm_bsr_slot_of(layout, copy, (int32_t)column);
                slots[copy * layout->columns + column] = slot;
                members[copy * copy_slots + slot] = (int32_t)column;
            }
        }
    }
    layout->slots = slots;
    layout->members = members;
    return true;
}

/* The centre of a row's pixels, and then their second moments, which tell a ray's direction and are
 * scaled to lengths. */
enum { XY = 3, XZ, YZ, XX_LESS_YY, ZZ };

static sm_point moments_of(const int *size, const int32_t *columns, int count) {
    double mean[3] = {0}, products[3][3] = {{0}};
    for (int i = 0; i < count; i++) {
        int line = columns[i] / size[0];
        const int at[] = {columns[i] % size[0], line % size[1], line / size[1]};
        for (int a = 0; a < 3; a++) {
            mean[a] += at[a];
            for (int b = a; b < 3; b++)
                products[a][b] += (double)at[a] * at[b];
        }
    }
    sm_point point = {0};
    for (int a = 0; a < 3; a++) {
        point.at[a] = (float)(mean[a] / count);
        for (int b = a; b < 3; b++)
            products[a][b] = (products[a][b] - mean[a] * mean[b] / count) / count;
    }
    double spread = sqrt(fmax(products[0][0] + products[1][1] + products[2][2], 1));
    point.at[XY] = (float)(products[0][1] / spread);
    point.at[XZ] = (float)(products[0][2] / spread);
    point.at[YZ] = (float)(products[1][2] / spread);
    point.at[XX_LESS_YY] = (float)((products[0][0] - products[1][1]) / 2 / spread);
    point.at[ZZ] = (float)(products[2][2] / 2 / spread);
    return point;
}

/* The moments point along twice the ray's angle, as these vectors do for the shears. */
static int nearest_shear(const sm_point *moments) {
    static const float doubled[SM_MOST_COPIES][2] = {{1, 0},        {0.6f, 0.8f}, {0, 1},
                                                     {-0.6f, 0.8f}, {-1, 0},      {-0.6f, -0.8f},
                                                     {0, -1},       {0.6f, -0.8f}};
    int nearest = 0;
    float greatest = 0;
    for (int copy = 0; copy < SM_MOST_COPIES; copy++) {
        float agreement =
            doubled[copy][0] * moments->at[XX_LESS_YY] + doubled[copy][1] * moments->at[XY];
        if (agreement > greatest) {
            greatest = agreement;
            nearest = copy;
        }
    }
    return nearest;
}

int sm_locate_bsr_row(const sm_bsr_layout *layout, const int32_t *columns, int32_t length,
                      sm_point *point) {
    *point = (sm_point){0};
    if (length == 0)
        return 0;
    if (layout->kind == SM_FOUND_ORDER) {
        int count = SM_MIN(length, 4 * LOCATING_COLUMNS);
        for (int i = 0; i < count; i++)
            for (int axis = 0; axis < SM_POINT_AXES; axis++)
                point->at[axis] += layout->found.points[columns[i]].at[axis] / (float)count;
        return 0;
    }
    int32_t some[LOCATING_COLUMNS];
    int count = SM_MIN(length, LOCATING_COLUMNS);
    for (int i = 0; i < count; i++)
        some[i] = columns[(int64_t)length * (2 * i + 1) / (2 * (int64_t)count)];
    *point = moments_of(layout->size, some, count);
    return layout->kind == SM_SHEARED_LINES ? nearest_shear(point) : 0;
}

const char *sm_bsr_layout_name(const sm_bsr_layout *layout) {
    static const char *const names[] = {[SM_CONSECUTIVE_COLUMNS] = "8 consecutive columns",
                                        [SM_PIXEL_PATCHES] = "4x2 pixels",
                                        [SM_VOXEL_CUBES] = "2x2x2 voxels",
                                        [SM_SHEARED_LINES] = "8 pixels along a ray",
                                        [SM_FOUND_ORDER] = "8 columns that share rows"};
    return names[layout->kind];
}
