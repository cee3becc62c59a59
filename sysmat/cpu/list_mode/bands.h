/* How the backprojection of a batch of events is cut into many even tasks.
 *
 * A slab is SM_SWEEP_PLANES planes across one axis. Its events are dealt into bands by the rows
 * that they meet there, so that each band has about as many. A band is backprojected into a buffer
 * of only those rows, and the buffers are then added up. The cuts go by the events alone. */
#ifndef SYSMAT_CPU_LIST_MODE_BANDS_H
#define SYSMAT_CPU_LIST_MODE_BANDS_H

#include "sysmat/base/pool.h"
#include "sysmat/cpu/list_mode/sorted_events.h"
#include "sysmat/cpu/list_mode/sweep.h"

enum { SM_MOST_SLAB_BANDS = 32, SM_BATCH_PIECES = 256, SM_MOST_BATCH_PIECES = SM_BATCH_PIECES + 3 };

/* A run of a batch's events, all of one axis, that one thread projects. */
typedef struct {
    int32_t first, count, axis;
} sm_event_piece;

/* A piece's events in one slab. */
typedef struct {
    const uint16_t *members; /* their places in the piece, band by band */
    int32_t starts[SM_MOST_SLAB_BANDS + 2];
    int32_t first_row[SM_MOST_SLAB_BANDS], end_row[SM_MOST_SLAB_BANDS];
} sm_piece_in_slab;

typedef struct {
    sm_planes buffer;
    int32_t axis, slab, number; /* the last is among the slab's bands */
    int32_t end_row;
} sm_band;

typedef struct {
    int32_t axis, index; /* among the slabs of that axis */
    int32_t band_count;
    int32_t first_band, end_band; /* those that have events */
    int32_t sampled;              /* events of the sample that meet it */
    int32_t *band_of;             /* by the middle row of an event, and its piece */
} sm_slab;

typedef struct {
    sm_pool pool, buffer_pool;
    const sm_setup *setup;
    sm_planes shapes[3]; /* the sizes and the rows' stride for each axis */
    sm_event_piece pieces[SM_MOST_BATCH_PIECES];
    int32_t piece_count;
    int32_t first_slab[4], most_slabs; /* of each axis, and of one */
    int32_t band_count;
    sm_slab *slabs;
    sm_band *bands;
    sm_path_rows *sample;
    sm_piece_in_slab *dealt; /* [piece][slab of its axis] */
    uint16_t *members;
    float *buffers;
    int64_t buffer_floats;
} sm_event_bands;

/* `shapes` has the planes of each axis. */
bool sm_open_bands(sm_context *context, const sm_setup *setup, const sm_planes *shapes,
                   int64_t most_events, sm_event_bands *self);
void sm_close_bands(sm_event_bands *self);

/* The steps for a batch, in order. The first cuts it into pieces, and its slabs into bands. */
void sm_plan_bands(sm_context *context, sm_event_bands *self, const sm_event_batch *batch);
/* `paths` are the piece's own. Threads may deal different pieces at once. */
void sm_deal_piece(const sm_event_bands *self, int piece, const sm_path *paths);
/* Lists the bands that have events, and gives each a buffer, which is not cleared. */
bool sm_lay_out_bands(sm_context *context, sm_event_bands *self);
void sm_clear_band(const sm_band *band);
/* Adds all buffers to the image. */
void sm_add_bands(sm_context *context, const sm_event_bands *self, float *image);

static inline int sm_slabs_along(const sm_event_bands *self, int axis) {
    return self->first_slab[axis + 1] - self->first_slab[axis];
}

static inline sm_piece_in_slab *sm_dealt(const sm_event_bands *self, int piece, int slab) {
    return self->dealt + (int64_t)piece * self->most_slabs + slab;
}

#endif
