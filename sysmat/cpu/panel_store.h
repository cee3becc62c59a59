/* Keeps as many panels in memory as the budget allows, and decodes the rest when they are needed.
 */
#ifndef SYSMAT_CPU_PANEL_STORE_H
#define SYSMAT_CPU_PANEL_STORE_H

#include "sysmat/cpu/panel.h"

/* A streamed panel's weights, while a batch uses them. */
typedef struct {
    sm_buffer memory;
    sm_tiled weights;
} sm_bay;

typedef struct {
    sm_pool pool;
    const sm_tiling *tiling;
    int threads;
    sm_builder *builders; /* one for each thread */
    int batch_streams;    /* the most streamed panels in a batch; 0 if all are resident */
    sm_bay *bays;         /* [2][batch_streams]: one batch computes while the next is decoded */
    char *slab;           /* what is left of the newest piece of memory for resident panels */
    size_t slab_bytes;
    double limit, used, expected; /* resident bytes */
} sm_panel_store;

/* Loads the resident panels, within --memory. `other_bytes` is what the solve will need besides. */
bool sm_panel_store_open(sm_context *context, sm_panel_store *store, const sm_task *task,
                         const sm_tiling *tiling, sm_panels *plan, double other_bytes);
void sm_panel_store_close(sm_panel_store *store);

/* Decodes a panel into a bay, on the calling thread. After an error the bay is empty. */
void sm_stream_panel(sm_context *context, sm_panel_store *store, const sm_panel *panel,
                     sm_bay *bay);

#endif
