/* Dense arrays, and what their files said about them. */
#ifndef SYSMAT_ARRAY_H
#define SYSMAT_ARRAY_H

#include "sysmat/base/setting.h"
#include "sysmat/base/shape.h"

enum { SM_MOST_AXES = 4 };

typedef struct sysmat_array sm_array;

struct sysmat_array {
    sm_pool pool;
    const char *name; /* for messages */
    int rank;
    int64_t shape[SM_MOST_AXES];
    float *values;   /* in C order */
    double *precise; /* in place of `values`, if the array was created so */

    bool is_column_major; /* from MATLAB or Octave, whose m(:) runs down the first axis first */
    bool is_data;         /* projections, and not an image */
    bool keeps_order;     /* belongs to an imported matrix: a MAT-file gets the axes reversed */
    bool is_signed;       /* a difference: a picture shows its sign in colour */
    bool is_sliced;       /* --slices has been applied */
    bool is_per_cm;       /* an Interfile image: as a mu-map, it is in 1/cm */
    bool is_pet;          /* an image in STIR's orientation */
    bool has_offset;
    double pixel[3], offset[3]; /* of an image; pixel is 0 if not known */
    int axis_signs[3];          /* NIfTI: which way x, y and z run in the patient; 0 if not known */
    double *angles;             /* of the views, in degrees; or NULL */
    int64_t angle_count;
    sm_segment *segments; /* of PET data; or NULL */
    int segment_count;
    bool is_arc_corrected;
    const struct sm_scan *scan; /* borrowed: the scan that made these data; or NULL */
    sm_array *white, *dark;     /* owned: the frames that came with counts; or NULL */
};

/* Which way the column, row or slice number runs in NIfTI's axes (right, anterior, superior). A PET
 * image is in STIR's orientation, with the patient head first and supine. */
static inline int sm_patient_sign(bool is_pet, int axis) {
    return is_pet || axis == 1 ? -1 : 1;
}

/* An array of zeros. Fails if it is empty, or would not fit in memory. */
sm_array *sm_array_new(sm_context *context, int rank, const int64_t *shape);
/* The same in two steps: an array with no values yet, and then its values. */
sm_array *sm_array_begin(sm_context *context, const char *name);
bool sm_array_allocate(sm_context *context, sm_array *array, int rank, const int64_t *shape,
                       bool is_precise);
/* Returns `array`, or frees it and returns NULL if an error is set. */
sm_array *sm_array_finish(sm_context *context, sm_array *array);

/* Copies the name, the values and whether they are column-major. */
sm_array *sm_array_copy(sm_context *context, const sm_array *array);

int64_t sm_array_count(const sm_array *array);

static inline sm_label sm_array_label(const sm_array *array) {
    return sm_shape_label(array->rank, array->shape);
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

/* Reads --slices for a stack of `count`, into the range from `first` up to `end`. */
bool sm_slice_range(sm_context *context, sm_setting slices, int64_t count, int64_t *first,
                    int64_t *end);

#endif
