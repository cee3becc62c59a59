/* Projections from a file or an array, prepared a few rows at a time. */
#ifndef SYSMAT_RECON_SOURCE_PROJECTION_SOURCE_H
#define SYSMAT_RECON_SOURCE_PROJECTION_SOURCE_H

#include "io/formats.h"
#include "recon/options/options.h"
#include "recon/prepare/air.h"
#include "recon/prepare/axes.h"
#include "recon/prepare/frames.h"

typedef struct {
    sm_pool pool;
    const char *name;
    sm_scan_facts facts;
    sm_source *source;
    const sm_item *item;
    const sm_array *whole; /* where the format cannot read parts */
    sm_array outline;      /* the stored array's shape */
    sm_array *owned[3];    /* `whole`, and the white and dark frames of files */

    /* What sm_plan_feed settles. */
    sm_axes axes;
    int64_t stored[3], size[3]; /* views, rows and bins; before and after taking and averaging */
    const sm_array *white, *dark;
    double background;
    sm_selection views, bins;
    int averaged[2]; /* rows, and bins */
    bool mends, keeps_counts, were_counts, stages;
    int stripe_width;      /* or 0 */
    double alpha[2];       /* as sm_retrieve_phase takes it; or 0 */
    int64_t padding[2];    /* the caller's to set */
    sm_detector_pose pose; /* likewise */

    int staged;           /* a scratch file with the steps done that take whole frames; or -1 */
    double beam;          /* the typical open beam's counts; 0 until it is known */
    int64_t (*mended)[2]; /* [stored row], as sm_mend counts */
} sm_projection_source;

/* For FILE[:NAME], or for `array`, which must outlive the feed. If it `is_scan`, the file may name
 * its own parts by convention. Nothing is read yet of a format that reads parts, and its frames may
 * be absent. */
sm_projection_source *sm_open_feed(sm_context *context, const char *text, const sm_array *array,
                                   const sm_options *options, bool is_scan);
void sm_close_feed(sm_projection_source *self);

/* Settles the axes, which may be the one order that fits `shape`, or NULL; and the sizes. */
bool sm_shape_feed(sm_context *context, sm_projection_source *self, const sm_options *options,
                   const sm_shape *shape);
/* Then settles the rest, for bins of that width. */
bool sm_plan_feed(sm_context *context, sm_projection_source *self, const sm_options *options,
                  double bin_width, bool is_scan);

/* Of a few frames as they are stored. */
sm_air sm_feed_air(sm_context *context, sm_projection_source *self);
/* Prepared rows as [view, row, bin]. One thread at a time may call it. */
sm_array *sm_feed_rows(sm_context *context, sm_projection_source *self, int64_t first, int64_t end);
/* The rows that `slices` names, or all; with no axis for them where the data have none. */
sm_array *sm_feed_slices(sm_context *context, sm_projection_source *self, sm_setting slices);
/* Says how many pixels were mended. */
void sm_tell_mended(sm_context *context, const sm_projection_source *self);

/* Whether any option asks for more than --white, --dark and --axes do by themselves. */
bool sm_asks_to_prepare(const sm_options *options);
/* Unsets the options that a feed has obeyed. */
void sm_forget_preparing(sm_context *context, sm_options *options);

#endif
