/* What a scanner's own file says of its scan. */
#ifndef SYSMAT_IO_FILE_SCAN_FACTS_H
#define SYSMAT_IO_FILE_SCAN_FACTS_H

#include "sysmat/base/polynomial.h"
#include "sysmat/base/print.h"
#include <math.h>

/* Lengths are in the user's --unit, and angles in degrees. A number is NaN, and a pointer NULL,
 * where the file is silent. Each means what the flag of its name does. */
typedef struct {
    const char *kind, *geometry;
    int64_t shape[3]; /* of the array that is read; 0 if only reading tells */
    int64_t flats, darks;
    const int64_t *flat_places; /* how many views came before each flat */
    const double *angles;
    int64_t angle_count;
    double bin_width, row_height, source_origin, source_detector, center, center_row, white;
    double energy, propagation_distance; /* the former in keV */
    double detector_pose[3];             /* roll, tilt and yaw; 0 where the file is silent */
    sm_polynomial hardening; /* that the scanner's own reconstruction applies to line integrals */
    const char *reversed, *axes;
    const char *white_file, *dark_file, *angle_file;
    bool has_length_unit, has_angle_unit; /* the file or its format states one */
    bool has_monitor; /* of a beam that varies, which its reader may divide by */
    bool are_counts;  /* its scanner writes nothing else */

    /* Hints, which the data may overrule. */
    double center_hint; /* as `center` */
    double dark;        /* what a count of 0 reads, if the values are counts */

    /* What is left to the data: the sense of rotation, and of the roll; and whether the axis may
     * run along the rows. */
    bool doubts_direction, doubts_roll, doubts_axes;
    bool may_have_background; /* a level to subtract, if the values are no counts */
    bool is_packed_by_frame;  /* reading a few rows takes as long as reading all */
    const char *ignored;      /* what it states that is not used */
} sm_scan_facts;

static inline sm_scan_facts sm_silent_facts(void) {
    return (sm_scan_facts){.bin_width = NAN,
                           .row_height = NAN,
                           .source_origin = NAN,
                           .source_detector = NAN,
                           .center = NAN,
                           .center_row = NAN,
                           .white = NAN,
                           .energy = NAN,
                           .propagation_distance = NAN,
                           .center_hint = NAN,
                           .dark = NAN};
}

/* Adds to what the facts name as not used. */
static inline void sm_ignore_fact(sm_context *context, sm_pool *pool, sm_scan_facts *facts,
                                  const char *what) {
    if (what && facts->ignored)
        facts->ignored = sm_print(context, pool, "%s; %s", facts->ignored, what);
    else if (what)
        facts->ignored = what;
}

#endif
