/* What an emission file says of how it was acquired, and of what its values mean. */
#ifndef SYSMAT_BASE_ACQUISITION_H
#define SYSMAT_BASE_ACQUISITION_H

#include <stdbool.h>
#include <stdint.h>

/* A number is NaN where the file is silent. Times are in seconds, and energies in keV. */
typedef struct {
    double start, duration; /* decay is corrected back to time 0 */
    double half_life;
    double branching;     /* the share of decays that give a positron */
    double photon_energy; /* 511 in PET */
    /* The scanner's factor, from an image in counts a second to positrons or, in SPECT, decays a
     * second in each ml. */
    double calibration;
    double energy_window[2];
    double energy_resolution; /* the FWHM as a share of the photon's energy */
    char isotope[16];         /* as in "F-18"; or empty */
} sm_acquisition;

sm_acquisition sm_silent_acquisition(void);

/* Names the isotope, in any usual spelling: "F-18", "18F", "^18^Fluorine". If it is a known one,
 * that gives the half-life, branching and photon energy where they are NaN. */
void sm_name_isotope(sm_acquisition *acquisition, const char *name);

typedef enum {
    SM_UNSTATED_UNIT, /* as the data and the weights make it */
    SM_COUNTS_PER_SECOND,
    SM_BQ_PER_ML,
    SM_VALUE_UNITS
} sm_value_unit;

/* "", "counts/s" and "Bq/ml". */
extern const char *const sm_value_unit_words[SM_VALUE_UNITS];

typedef struct {
    bool decay, attenuation, scatter, randoms, normalization;
    bool additive; /* a term that the user gave, which may hold scatter, randoms or both */
} sm_corrections_made;

typedef struct {
    double start, duration; /* in seconds */
} sm_time_frame;

/* {0} says nothing. The unit implies no correction: only `corrected` tells of those. */
typedef struct {
    sm_value_unit unit;
    sm_corrections_made corrected;
    /* One for a volume, or one for each along the first of four axes; or none. See
     * sm_set_time_frames. */
    const sm_time_frame *frames;
    int64_t frame_count;
} sm_value_meaning;

/* What turns a frame's mean rate into the rate at time 0. */
double sm_decay_factor(double half_life, sm_time_frame frame);

#endif
