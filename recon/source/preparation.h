/* What is done to projections before they are solved: the flags, what is settled from them, and the
 * chain of steps that does it. */
#ifndef SYSMAT_RECON_SOURCE_PREPARATION_H
#define SYSMAT_RECON_SOURCE_PREPARATION_H

#include "recon/options/options.h"
#include "recon/source/phase.h"
#include "recon/source/steps.h"
#include "recon/source/time_series.h"

typedef struct {
    sm_setting axes, white, dark, take_views, take_bins, downsample, background, mend;
    sm_setting destripe, stripe_width, pad, pad_attenuation, all_flats, blank_views, outside;
    sm_setting stripe_filter, beam_hardening, drift;
    sm_setting views_per_volume, turn_per_volume; /* {0} unless it `may_be_series` */
    sm_phase_settings phase;
    sm_reading reading;
    bool wants_counts;    /* the method weighs each bin by its counts */
    bool takes_counts;    /* the method does, so data with no flats may be those of an emission */
    bool has_corrections; /* which are of the values as they are stored */
    bool is_scan;         /* the defaults are those of a run with no --matrix */
    bool may_be_series;   /* the caller takes each volume of a time series in turn */
    bool reads_all_rows;  /* --slices leaves none out */
    bool may_be_quick;    /* in taking logarithms; see SM_QUICKLY */
} sm_preparation_settings;

sm_preparation_settings sm_preparation_settings_of(const sm_options *options);

/* Whether --white is air. */
bool sm_asks_for_air(const sm_preparation_settings *settings);
/* Whether --beam-hardening is auto. */
bool sm_seeks_hardening(const sm_preparation_settings *settings);
/* Whether a flag asks for more than --white, --dark and --axes do by themselves. */
bool sm_asks_for_steps(const sm_preparation_settings *settings);

typedef struct {
    int64_t views, rows, bins;
} sm_projection_sizes;

typedef struct {
    /* sm_settle_layout fills in these. */
    sm_axes axes;
    sm_origin axes_from;
    sm_projection_sizes stored, taken; /* before and after taking and averaging */
    sm_selection views, bins;          /* `views`, and `taken`, are of a series' first volume */
    sm_time_series series;
    int averaged_rows, averaged_bins;

    /* sm_settle_levels fills in these. */
    double open_beam;      /* that the air at the frames' edges has given; or NaN */
    bool finds_background; /* from that air */
    sm_flats flats;
    double background;
    const float *air_levels; /* [volume][view that is kept], which --drift subtracts; or NULL */

    bool may_be_plate;  /* which covers the detector, and is as flat at its ends as air is */
    bool is_calibrated; /* the scan's geometry is being worked out, so what is auto can be found */

    /* sm_settle_steps fills in these, but for the blank views' angles. */
    int flat_field_ways;
    sm_blank_views blanks;
    double phase_alpha[2]; /* as sm_retrieve_phase takes it; or 0 */
    bool mends, stages;
    bool mends_zingers;
    sm_stripe_filter stripes;
    sm_polynomial hardening; /* calibration finds it where the flag is auto */

    /* These go with the geometry. */
    sm_detector_pose pose;
    int64_t padding[2];
    double pad_attenuation; /* as sm_continue_as_disc takes it; 0 for a cosine */
    bool models_outside;    /* of the grid */
    bool reverses_rows;     /* of a stack of slices; a cone has that in its geometry */
} sm_preparation;

/* 1 for a scan that is no time series. */
static inline int64_t sm_volumes_of(const sm_preparation *preparation) {
    return SM_MAX(preparation->series.volumes, 1);
}

/* The stored view that is kept as `view` of `volume`. */
static inline int64_t sm_stored_view(const sm_preparation *preparation, int64_t volume,
                                     int64_t view) {
    return preparation->views.first + volume * preparation->series.stride +
           view * preparation->views.step;
}

/* Refuses an array that has not two or three axes. */
bool sm_check_projections(sm_context *context, const sm_stored_array *stored);

/* Takes these axes, and settles which views and bins are kept. */
bool sm_settle_layout(sm_context *context, const sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_axes axes, sm_origin axes_from,
                      sm_preparation *preparation);
/* Settles the rest but for what goes with the geometry. */
bool sm_settle_steps(sm_context *context, sm_stored_array *stored,
                     const sm_preparation_settings *settings, sm_object_scale scale,
                     sm_preparation *preparation);

/* As --blank-views takes them, in `pool`; NULL if there are none. */
const char *sm_list_blank_views(sm_context *context, sm_pool *pool,
                                const sm_preparation *preparation);

/* The chain is made in two halves, as calibration tries several poses on the same frames. */
typedef struct {
    sm_projections *flat_fielded, *last;
} sm_prepared_frames;
sm_prepared_frames sm_prepare_frames(sm_context *context, sm_stored_array *stored,
                                     const sm_preparation *preparation);
sm_projections *sm_prepare_sinograms(sm_context *context, sm_prepared_frames frames,
                                     const sm_preparation *preparation);

/* Cuts, averages, turns and pads a correction as the data are. It is stored in their order, and may
 * lack the axis of rows. */
sm_projections *sm_follow_preparation(sm_context *context, sm_stored_array *correction,
                                      const sm_preparation *preparation, sm_padding_kind padding);

/* Between a bin of the detector and a prepared one, before padding. */
double sm_prepared_bin(const sm_preparation *preparation, double bin);
double sm_stored_bin(const sm_preparation *preparation, double bin);

#endif
