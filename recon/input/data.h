/* Opens a job's data, and the corrections that have their shape. */
#ifndef SYSMAT_RECON_INPUT_DATA_H
#define SYSMAT_RECON_INPUT_DATA_H

#include "recon/input/input.h"

/* How the data get from their file to the matrix. Corrections follow them. */
typedef struct {
    sm_preparation_settings settings;
    int rank;
    int64_t shape[SM_MOST_AXES]; /* as they are stored */
    bool has_steps;              /* they are projections, and `preparation` is settled */
    sm_preparation preparation;
} sm_data_route;

/* For data whose steps have been settled with their geometry. Takes over `stored`. */
sm_input *sm_open_prepared_data(sm_context *context, sm_stored_array *stored,
                                sm_prepared_frames frames, sm_matrix *matrix, sm_data_route *route);

/* For data of a matrix that is given, which may learn their shape. `route` has its settings.
 * `pose` has the detector's roll, tilt and yaw that the flags take out of the frames; or is NULL.
 * Takes over `stored`. */
sm_input *sm_open_data(sm_context *context, sm_stored_array *stored, const sm_number_field *pose,
                       sm_matrix *matrix, sm_data_route *route);

/* The array of an option, or NULL. One that is stored as the data are, or as one slice of them is,
 * is ordered, cut, averaged and padded as they are. Any other must fit the matrix as it is. */
sm_input *sm_open_correction(sm_context *context, sm_setting setting, const sm_matrix *matrix,
                             const sm_data_route *route, sm_padding_kind padding);

#endif
