/* Keeps as many panels in memory as the budget allows, and the rest in a scratch file. With no
 * room for that, it decodes and builds them again for each pass.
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
    int spill; /* a scratch file, or -1 */
    size_t spilled;
    double limit, used, expected; /* resident bytes */
} sm_panel_store;

/* Loads the resident panels, within `budget` bytes. Unless it `keeps` any, each pass builds them
 * all. */
bool sm_panel_store_open(sm_context *context, sm_panel_store *store, const sm_tiling *tiling,
                         sm_panels *plan, double budget, bool keeps);
void sm_panel_store_close(sm_panel_store *store);

/* Brings a panel into a bay, on the calling thread. After an error the bay is empty. */
void sm_stream_panel(sm_context *context, sm_panel_store *store, const sm_panel *panel,
                     sm_bay *bay);

#endif
