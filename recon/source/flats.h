/* Which flats and darks go with some counts. */
#ifndef SYSMAT_RECON_SOURCE_FLATS_H
#define SYSMAT_RECON_SOURCE_FLATS_H

#include "io/file/format.h"
#include "recon/prepare/flat_field.h"

/* Where they may come from. Of each kind the first that is there counts, and the frames that came
 * with the counts are the last resort. */
typedef struct {
    double air;                         /* the open beam that --white air has found; or NaN */
    sm_setting keeps_all;               /* also frames that disagree with the others; may be {0} */
    sm_setting white, dark;             /* may be {0} */
    const char *white_file, *dark_file; /* that the scan names, joined by |; or NULL */
    double dark_level;                  /* what a count of 0 reads, where there are no darks */
    sm_reading reading;
    const int64_t *places; /* of the flats that came with the counts, as in sm_scan_facts */
    bool interpolates;     /* between flats of several times */
} sm_flat_sources;

/* Whether anything but the air gives flats for these counts. */
bool sm_has_flats(const sm_array *counts, const sm_flat_sources *sources);

/* The mean flat and dark, in `pool`. `counts` needs no values. There is no flat if the values are
 * line integrals already. */
sm_flats sm_choose_flats(sm_context *context, sm_pool *pool, const sm_array *counts, sm_axes axes,
                         const sm_flat_sources *sources);

#endif
