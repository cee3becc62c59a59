/* A few coarse frames of a scan, on which its open choices are tried. */
#ifndef SYSMAT_RECON_SOURCE_SAMPLE_H
#define SYSMAT_RECON_SOURCE_SAMPLE_H

#include "recon/evidence/edges.h"
#include "recon/source/projections.h"

/* How many views the checks need. */
typedef enum {
    SM_FEW_VIEWS,  /* parallel rays have their opposites in one other view */
    SM_MANY_VIEWS, /* those of a fan are spread over many */
    SM_ALL_VIEWS   /* on a helix, each view sees another part of the object */
} sm_sampling;

/* Starts as {0}. */
typedef struct {
    sm_pool pool;
    sm_array *frames; /* [view, row, bin], without the views that are blank */
    int64_t *views;   /* the number of each, among all */
    bool *is_blank;   /* of every view, if all were looked at; else NULL */
    /* Bin i averages `bin_step` bins, from i * bin_step on. Row i lies at first_row + i * row_step.
     */
    int64_t bin_step, row_step;
    double first_row;
    sm_edges edges; /* once the frames are line integrals */
} sm_sample;

/* Replaces what `sample` holds. `source` must read windows of views, unless rows are read instead,
 * which suits an array that `is_stored_by_rows`. */
bool sm_take_sample(sm_context *context, sm_projections *source, sm_sampling sampling,
                    bool is_stored_by_rows, sm_sample *sample);
void sm_free_sample(sm_sample *sample);

/* The longest run of blank views to look for, among so many. */
int64_t sm_longest_blank_run(int64_t views, sm_sampling sampling);

static inline double sm_to_sample_bin(const sm_sample *sample, double bin) {
    return (bin + 0.5) / (double)sample->bin_step - 0.5;
}

static inline double sm_from_sample_bin(const sm_sample *sample, double bin) {
    return (bin + 0.5) * (double)sample->bin_step - 0.5;
}

static inline double sm_from_sample_row(const sm_sample *sample, double row) {
    return sample->first_row + row * (double)sample->row_step;
}

#endif
