/* A folded matrix, and the block source that hands out its stored rows: from a file, from memory,
 * or computed on demand. Writing a file and streaming to a back end are both just reading blocks.
 */
#ifndef SYSMAT_MATRIX_H
#define SYSMAT_MATRIX_H

#include "sysmat/base/orientation.h"
#include "sysmat/base/sparse.h"
#include "sysmat/base/study.h"
#include "sysmat/geometry/geometry.h"
#include "sysmat/geometry/rays.h"
#include "sysmat/matrix/fold.h"

/* As the --layout choices. */
enum { SM_CSR, SM_CSC, SM_BOTH };

/* A run of stored rows. */
typedef struct {
    int32_t first_row, rows;
    int64_t entries; /* an estimate, in a matrix that is yet to be computed */
} sm_block;

/* One thread's storage for reading blocks. Starts as {0}. */
typedef struct {
    sm_sparse rows, columns;
    sm_buffer scratch[3];
    bool takes_any_order; /* of a row's indices, which spares a computed block its sorting */
} sm_reader;

/* The model is the matrix times these. {0} is none. */
typedef struct {
    double blur[3];                /* of the image: a deviation along each axis, in pixels */
    double time_width, time_sigma; /* of shape.times bins, as lengths */
} sm_factors;

/* What becomes of data whose header states another scanner than the matrix has. */
typedef enum {
    SM_REFUSES_OTHER_HEADER,
    SM_WARNS_OF_OTHER_HEADER, /* it repeats a run, whose flags may have overridden the header */
    SM_OVERRIDES_HEADER       /* it was made from that header, and from flags that come first */
} sm_header_rule;

typedef struct sysmat_matrix sm_matrix;
typedef struct sm_expression sm_expression;
typedef struct sm_kept_weights sm_kept_weights;

struct sysmat_matrix {
    sm_pool pool;
    const char *name; /* for messages */
    sm_shape shape;
    sm_scan *scan;               /* NULL if imported */
    const sm_geometry *geometry; /* that the scan was made from; NULL if imported */
    sm_keys recipe;              /* the same as text */
    sm_keys opened_with;         /* the options of the public call that gave it */
    sm_factors factors;
    sm_orientation
        orientation; /* what has been stated of the scanner's axes and the patient; or {0} */
    const float *mu; /* borrowed: the attenuation before a camera, per unit of length; or NULL */
    /* Of a job's own copy, from its inputs: */
    sm_study study;       /* that its image belongs to */
    double photon_energy; /* in keV; not above 0 unless it is known */
    sm_fold fold;
    /* Of an imported matrix; either may be NULL. */
    const float *row_scales; /* [rows]: each row is the unfolded one times its scale */
    const uint8_t *support;  /* [columns]: 0 for the pixels that its maker left out */
    int64_t block_count;     /* 0 for a geometry that is only used on the fly */
    sm_block *blocks;
    int64_t far_blocks; /* the last ones, if reading any of them out of turn is very slow */

    int64_t nonzeros; /* of the whole matrix; -1 until it has been computed */
    int layout, precision;
    bool normalizes_columns; /* the matrix is the stored one with each column over its sum */
    bool is_column_major;    /* its pixels come from MATLAB: the fastest axis runs down a picture */
    bool has_file_axes;      /* its image's axes are those of its own array, or of its support */
    bool is_rounded;         /* its weights are, or once were, 16-bit */
    bool has_negative_weights;
    bool is_complex; /* the first half of its rows are real parts, and the rest imaginary ones */
    /* The roll, tilt and yaw, in degrees, that a solve takes out of the frames before they meet
     * these weights, where the matrix's maker settled that. */
    bool has_frame_pose;
    double frame_pose[SM_POSE_ANGLES];
    sm_header_rule header_rule;
    bool is_in_mm;   /* a header or a preset gave its lengths */
    bool shows_grid; /* its image's shape was not stated, and its pattern has shown it */
    bool may_fold;   /* weights that are computed may use the symmetries of the scan */

    /* Fills reader->rows, or reader->columns if `by_columns`, which the layout must hold. Safe from
     * several threads at once. */
    bool (*read)(const sm_matrix *self, sm_context *context, int64_t block, bool by_columns,
                 sm_reader *reader);
    void (*close)(sm_matrix *self); /* may be NULL */
    void *source;
    sm_tracer *tracer; /* of a matrix that is computed on demand */

    /* How it is made of other matrices, in which case it has no scan and no blocks; or NULL. */
    const sm_expression *expression;
    /* The operators that stay loaded between public calls, and what closes them; or NULL. */
    sm_kept_weights *kept;
    void (*close_kept)(sm_kept_weights *kept);
};

/* The name of a matrix that was imported from several files. */
#define SM_JOINED_NAME "the joined matrix"

/* Why two matrices with `has_file_axes` do not join where only one `is_column_major`. */
#define SM_UNLIKE_ORDERS                                                                           \
    "count their pixels in different orders, as only one is MATLAB's, and would blend an image "   \
    "with its transpose; save all parts in MAT-files, or none"

/* The axes of its image, as stated or as its pattern shows; 1 if neither tells. */
static inline int sm_known_image_rank(const sm_matrix *matrix) {
    if (matrix->shape.image_rank > 1 || !matrix->shows_grid)
        return matrix->shape.image_rank;
    return matrix->shape.image[2] > 1 ? 3 : 2;
}

static inline float sm_row_scale(const sm_matrix *matrix, int64_t row) {
    return matrix->row_scales ? matrix->row_scales[row] : 1;
}

static inline bool sm_blurs(const sm_matrix *matrix) {
    return matrix->factors.blur[0] > 0 || matrix->factors.blur[1] > 0 ||
           matrix->factors.blur[2] > 0;
}

/* Whether its rows are more than its blocks say. */
static inline bool sm_has_factors(const sm_matrix *matrix) {
    return matrix->expression || sm_blurs(matrix) || matrix->shape.times > 0 ||
           sm_scan_is_spect(matrix->scan);
}

/* An empty matrix, for a block source to fill. */
sm_matrix *sm_matrix_new(sm_context *context, const char *name);
/* Returns `matrix`, or frees it and returns NULL if an error is set. */
sm_matrix *sm_matrix_finish(sm_context *context, sm_matrix *matrix);

/* Fill reader->rows, or both it and reader->columns, whatever the layout. */
bool sm_read_rows(sm_context *context, const sm_matrix *matrix, int64_t block, sm_reader *reader);
bool sm_read_both(sm_context *context, const sm_matrix *matrix, int64_t block, sm_reader *reader);
void sm_reader_free(sm_reader *reader);

/* Calls `visit` with each block's rows, on several threads. */
typedef void sm_block_visitor(sm_context *context, void *user, int64_t block, sm_reader *reader);
bool sm_visit_blocks(sm_context *context, const sm_matrix *matrix, const char *task,
                     sm_block_visitor *visit, void *user);

int64_t sm_stored_entries(const sm_matrix *matrix);

/* How many blocks, from the first, a sample may be taken from. */
static inline int64_t sm_near_blocks(const sm_matrix *matrix) {
    return matrix->block_count - matrix->far_blocks;
}

/* Cuts the stored rows into blocks, at the ends of views. `starts` has the first weight of each
 * matrix row; where it is NULL, every stored row counts as `typical` weights. */
bool sm_cut_blocks(sm_context *context, sm_matrix *matrix, const int64_t *starts, double typical);

/* What the user says of a matrix that does not know its own shapes. */
typedef struct {
    sm_setting image, views, bins;
} sm_shape_settings;

/* Gives an imported matrix those shapes, or checks that another has them. */
bool sm_state_shapes(sm_context *context, sm_matrix *matrix, const sm_shape_settings *shapes);

#endif
