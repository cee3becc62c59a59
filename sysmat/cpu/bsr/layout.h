/* Which eight pixels share an octet. A layout is good if a row that meets one of them meets most.
 *
 * The packed image is one or more copies of the image, each in an order of its own, and a row uses
 * one copy. A pixel's slot is its position in the packed image: its octet times 8, plus its lane.
 */
#ifndef SYSMAT_CPU_BSR_LAYOUT_H
#define SYSMAT_CPU_BSR_LAYOUT_H

#include "sysmat/cpu/bsr/column_order.h"
#include "sysmat/cpu/bsr/row.h"

typedef enum {
    SM_CONSECUTIVE_COLUMNS, /* for dense rows */
    SM_PIXEL_PATCHES,       /* 4 by 2 */
    SM_VOXEL_CUBES,         /* 2 by 2 by 2 */
    SM_SHEARED_LINES,       /* for 2D rays: a copy for each of 8 directions */
    SM_FOUND_ORDER
} sm_layout_kind;

enum { SM_MOST_COPIES = 8 };

typedef struct {
    sm_layout_kind kind;
    int size[3]; /* of the image */
    int copies;
    int32_t copy_octets; /* in each copy */
    int64_t columns;
    sm_column_order found; /* for SM_FOUND_ORDER */
    /* From sm_tabulate_bsr_layout: */
    int32_t *slots;   /* [copy][column]: within the copy */
    int32_t *members; /* [slot of the packed image]: the column, or -1 */
} sm_bsr_layout;

/* `found` is read for SM_FOUND_ORDER only. False if the image has no such layout. */
bool sm_make_bsr_layout(const sm_shape *shape, sm_layout_kind kind, sm_column_order found,
                        sm_bsr_layout *layout);
bool sm_tabulate_bsr_layout(sm_context *context, sm_pool *pool, sm_bsr_layout *layout);

/* Within one copy. */
int32_t sm_bsr_slot_of(const sm_bsr_layout *layout, int copy, int32_t column);

/* Returns the copy that suits a row with these columns. Rows that meet much the same pixels get
 * points that are near together. */
int sm_locate_bsr_row(const sm_bsr_layout *layout, const int32_t *columns, int32_t length,
                      sm_point *point);

/* For messages. */
const char *sm_bsr_layout_name(const sm_bsr_layout *layout);

#endif
