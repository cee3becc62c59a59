/* Opens and makes matrices. */
#ifndef SYSMAT_RECON_SYSTEM_MATRICES_H
#define SYSMAT_RECON_SYSTEM_MATRICES_H

#include "recon/options/options.h"
#include "sysmat/matrix/matrix.h"

/* What a matrix is wanted for. {0} is all that it can do. */
typedef struct {
    bool needs_no_weights; /* a geometry is then not folded, and has no blocks */
    bool may_not_fold;     /* as with --symmetry off */
    /* The flags for the detector's roll, tilt and yaw are for the frames, and not for the matrix.
     */
    bool ignores_pose_flags;
    sm_setting symmetry, isa;
    const sysmat_array *data; /* that it is for, if they are not the file of --data; or NULL */
} sm_matrix_use;

/* As --on-the-fly, --symmetry and --isa say. */
sm_matrix_use sm_matrix_use_of(const sm_options *options);

/* Completes the geometry, and keeps a copy of it. */
sm_matrix *sm_matrix_of_geometry(sm_context *context, sm_geometry geometry, sm_matrix_use use);

/* The same for a geometry that is derived from one that the user has seen the warnings of. */
sm_matrix *sm_derived_matrix(sm_context *context, sm_geometry geometry, sm_matrix_use use);

/* Gives a geometry these angles, in degrees, in place of all that it says of them. */
void sm_replace_angles(sm_geometry *geometry, sm_list angles);

/* The matrix of the geometry that the options state, with any --template. */
sm_matrix *sm_make_matrix(sm_context *context, const sm_options *options, sm_matrix_use use);

/* An .smx file, a recipe, another program's matrix, or a list or pattern of parts. */
sm_matrix *sm_open_matrix(sm_context *context, const char *source, const sm_options *options,
                          sm_matrix_use use);

/* For a matrix that is made of a saved recipe: takes what it can of the [solve] section. */
void sm_take_solve_section(sm_context *context, sm_matrix *matrix, const char *recipe);

#endif
