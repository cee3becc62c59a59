/* Where the parts of an image go: into memory, or into a file that grows. */
#ifndef SYSMAT_RECON_RUN_SINK_H
#define SYSMAT_RECON_RUN_SINK_H

#include "io/growing.h"
#include "recon/plan/plan.h"
#include "recon/problem/bins.h"
#include "recon/run/check.h"
#include "recon/run/diagnostics.h"

/* How far a job has come. An unfinished output holds it, so that a later run can go on. */
typedef struct {
    int64_t next;      /* the place of the first layer that is not solved */
    int64_t thickness; /* of the slabs so far */
    sm_bin_counts bins;
    /* The release of checkpoint version 2 stored the fields above, and others in place of these. */
    sm_fit_totals fit;
    sm_check_totals check;
    uint64_t run; /* tells the ranks of a run that they have its file, and not an earlier run's */
} sm_resume_point;

typedef struct {
    const sm_plan *plan;
    sm_array *image; /* the whole result; it has values only where they are gathered in memory */
    sm_growing file;
    bool grows, can_resume;
    bool is_shared;           /* each rank writes its own parts; otherwise rank 0 takes them all */
    int64_t saved;            /* the place of the first layer that is not in the file */
    int64_t counted, clipped; /* values that this rank has solved, and those outside the window */
} sm_sink;

/* Sets `point` to the job's start, or to where an unfinished run of it left off. Close the sink
 * even on failure. Collective. */
bool sm_open_sink(sm_context *context, const sm_plan *plan, sm_sink *sink, sm_resume_point *point);

/* Takes over a part's image, which ends at `after`. Safe beside the solving of another part. */
bool sm_put_part(sm_context *context, sm_sink *sink, sm_array *part, const sm_resume_point *after);

/* The same for a round of parts that are dealt, where each rank has one that begins at place
 * `first`, or NULL. Once it succeeds, all of them are in the sink. Collective. */
bool sm_put_round(sm_context *context, sm_sink *sink, sm_array *part, int64_t first);
/* Notes that the sink has all layers before `point`. */
bool sm_mark_progress(sm_context *context, sm_sink *sink, const sm_resume_point *point);

/* Once all parts are in, settles and tells how they are stored as whole numbers. The ranks must
 * just have agreed. */
void sm_conclude_window(sm_context *context, sm_sink *sink);

/* Completes the job's file, or returns its image if it has no file. After an error a file is
 * removed, unless a later run could go on with it. If all went well, it first writes SPECT's
 * estimate for --save-scatter. */
sm_array *sm_close_sink(sm_context *context, sm_sink *sink);

/* The job's result, with no values. */
sm_array *sm_outline_result(sm_context *context, const sm_plan *plan);

#endif
