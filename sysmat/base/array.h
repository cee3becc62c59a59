/* Dense arrays, and what their files said about them. */
#ifndef SYSMAT_ARRAY_H
#define SYSMAT_ARRAY_H

#include "sysmat/base/acquisition.h"
#include "sysmat/base/image_geometry.h"
#include "sysmat/base/range.h"
#include "sysmat/base/shape.h"
#include "sysmat/base/study.h"

enum { SM_MOST_AXES = 4 };

typedef struct sysmat_array sm_array;

/* What the header of PET data says of its scanner, in mm and degrees; NaN where it is silent. */
typedef struct {
    double detectors, radius, pitch, tilt, bin_width, time_width;
} sm_ring_facts;

/* An energy window next to the photopeak's. */
typedef struct {
    double width;        /* in keV */
    const float *counts; /* laid out as the photopeak's; NULL if there is no such window */
} sm_side_window;

/* The same of SPECT data. */
typedef struct {
    bool is_stated;
    double bin_width, row_height;
    double first_angle, extent; /* as --first-angle, and as --range without its sign */
    int sense;                  /* the sign of --range; or 0 */
    double *radii;              /* one, or one for each view */
    int64_t radius_count;
    /* When each view was taken, and for how long, as shares of the acquisition's duration. */
    const sm_time_frame *view_times;
    int64_t view_count;
    int window_count; /* in the file, of which the array holds the photopeak */
    sm_side_window below, above;
} sm_camera_facts;

/* From `first` up to `end` along one axis, and all of the other axes. {0} is the whole array. */
typedef struct {
    int axis;
    int64_t first, end;
} sm_window;

struct sysmat_array {
    sm_pool pool;
    const char *name; /* for messages */
    int rank;
    int64_t shape[SM_MOST_AXES];
    float *values;   /* in C order */
    double *precise; /* in place of `values`, if the array was created so */
    float *counts;   /* that line integrals were taken from, if a method wants them; or NULL */

    bool is_column_major; /* from MATLAB or Octave, whose m(:) runs down the first axis first */
    bool is_data;         /* projections, and not an image */
    bool keeps_order;     /* belongs to an imported matrix: a MAT-file gets the axes reversed */
    bool is_signed;       /* a difference: a picture shows its sign in colour */
    bool has_known_axes;  /* the file or --axes has said which is which; they are in our order */
    bool is_sliced;       /* --slices has been applied */
    bool may_have_header; /* a table whose first row is 0, 1, 2, ..., as pandas names columns */
    /* Of a part that was cut from a longer array: where it began, and the whole length; or 0. */
    int64_t part_first, whole_length;
    sm_image_geometry geometry; /* of an image */
    /* For a picture: its black and white, or {0}; whether outliers are left out of those; and a
     * caption for each slice, which makes it a sheet, or NULL. */
    double window[2];
    bool is_scaled_robustly;
    int code_bits; /* 8 or 16 if a file is to hold whole numbers that span the window; or 0 */
    const char **labels;
    int64_t first_number; /* of its files, if each slice gets one */
    double *angles;       /* of the views, in degrees; or NULL */
    int64_t angle_count;
    sm_segment *segments; /* of PET data; or NULL */
    int segment_count;
    bool is_arc_corrected;
    sm_ring_facts ring;
    sm_camera_facts camera;
    sm_acquisition acquisition; /* of emission data, or of those that an image was made of */
    sm_value_meaning meaning;
    sm_study study;
    double time_fwhm;           /* of data with time bins that a scan made */
    const struct sm_scan *scan; /* borrowed: the scan that made these data; or NULL */
    sm_array *white, *dark;     /* owned: the frames that came with counts; or NULL */
};

/* An array of zeros. Fails if it is empty, or would not fit in memory. */
sm_array *sm_array_new(sm_context *context, int rank, const int64_t *shape);
/* The same in two steps: an array with no values yet, and then its values. */
sm_array *sm_array_begin(sm_context *context, const char *name);
bool sm_array_allocate(sm_context *context, sm_array *array, int rank, const int64_t *shape,
                       bool is_precise);
/* Returns `array`, or frees it and returns NULL if an error is set. */
sm_array *sm_array_finish(sm_context *context, sm_array *array);

/* Gives the array its own copy of those times. */
bool sm_set_time_frames(sm_context *context, sm_array *array, const sm_time_frame *frames,
                        int64_t count);

/* A copy that borrows the lists of `array`, but for its times, and has no flats or darks. */
sm_array *sm_array_copy(sm_context *context, const sm_array *array);

int64_t sm_array_count(const sm_array *array);

static inline sm_label sm_array_label(const sm_array *array) {
    return sm_shape_label(array->rank, array->shape);
}

/* The columns, rows and slices of an image. */
static inline void sm_image_sizes(const sm_array *array, int64_t *sizes) {
    for (int axis = 0; axis < 3; axis++)
        sizes[axis] = sysmat_array_size(array, array->rank - 1 - axis);
}

static inline double sm_array_at(const sm_array *array, int64_t index) {
    return array->precise ? array->precise[index] : array->values[index];
}

/* Copies elements of `size` bytes so that axis i of `to` is axis order[i] of `from`. */
void sm_permute_axes(int rank, const int64_t *from_shape, const int *order, size_t size,
                     const void *from, void *to);
/* The same, in place. */
bool sm_array_permute(sm_context *context, sm_array *array, const int *order);
/* Reverses an array's axes: turns Fortran order into C order, and back. */
bool sm_array_reverse(sm_context *context, sm_array *array);

/* A copy of a window of `array`, likewise. */
sm_array *sm_array_part(sm_context *context, const sm_array *array, sm_window window);

/* Drops the first row of a table, if it may be the header that pandas writes. */
void sm_drop_pandas_header(sm_context *context, sm_array *table);

/* to[column][row] = from[row][column], with so many floats from one line of each to the next. */
void sm_transpose(int64_t rows, int64_t columns, const float *from, int64_t from_pitch, float *to,
                  int64_t to_pitch);

#endif
