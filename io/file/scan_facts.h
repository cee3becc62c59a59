/* What a scanner's own file says of its scan. */
#ifndef SYSMAT_IO_FILE_SCAN_FACTS_H
#define SYSMAT_IO_FILE_SCAN_FACTS_H

#include "sysmat/base/context.h"
#include <math.h>

/* Lengths are in mm, and angles in degrees. A number is NaN, and a pointer NULL, where the file is
 * silent. Each means what the flag of its name does. */
typedef struct {
    const char *kind, *geometry;
    int64_t shape[3]; /* of the array that is read; 0 if only reading tells */
    int64_t flats, darks;
    const double *angles;
    int64_t angle_count;
    double bin_width, row_height, source_origin, source_detector, center, center_row, white;
    double turn[3]; /* the detector's roll, tilt and yaw; 0 where the file is silent */
    const char *reversed, *axes;
    const char *white_file, *dark_file, *angle_file;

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
                           .white = NAN};
}

#endif
