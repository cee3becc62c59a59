/* All the arrays of a job that are read by part. */
#ifndef SYSMAT_RECON_INPUT_INPUTS_H
#define SYSMAT_RECON_INPUT_INPUTS_H

#include "recon/input/data.h"

/* To add one, give it a row in inputs.c too, and open it in the plan. */
typedef enum {
    SM_DATA,
    SM_NORMALIZATION,
    SM_ATTENUATION,
    SM_ADDITIVE,
    SM_BIN_WEIGHTS,
    SM_MU_MAP,
    SM_MASK,
    SM_GUIDE,
    SM_START,
    SM_REFERENCE,
    SM_REGIONS,
    SM_SENSITIVITY,
    SM_INPUT_KINDS
} sm_input_kind;

/* Starts as {0}. */
typedef struct {
    sm_pool pool;
    sm_stack stack;
    sm_data_route route;
    sm_input *of[SM_INPUT_KINDS]; /* NULL for one that is not given */
    double mu_unit;               /* what turns the mu-map into values per unit of length */
    bool has_line_factors;        /* list mode may need none of the corrections */
    bool holds_line_factors;      /* see sm_hold_line_factors */
    const float *efficiencies;    /* [crystal], or NULL */
    sm_array *window_scatter;     /* SPECT's estimate, if this rank is to write it at the end */
} sm_inputs;

/* Opens the array that the option of that kind gives, if any, once the stack is known. */
bool sm_open_input_of(sm_context *context, sm_inputs *inputs, sm_input_kind kind,
                      const sm_options *options);
/* Opens --normalization, --attenuation, --additive, and --mu-map unless it is a SPECT camera's. */
bool sm_open_corrections(sm_context *context, sm_inputs *inputs, const sm_options *options);
void sm_close_inputs(sm_inputs *inputs);

/* A part's share of each. Starts as {0}. */
typedef struct {
    sm_array *of[SM_INPUT_KINDS];
} sm_part_arrays;

/* Safe beside other work, but one thread at a time may read. */
bool sm_read_part(sm_context *context, const sm_inputs *inputs, sm_part part,
                  sm_part_arrays *arrays);
/* Reads the normalization and the attenuation of a volume into `held`, for all parts at once. No
 * part has them after that. */
bool sm_hold_line_factors(sm_context *context, sm_inputs *inputs, sm_part_arrays *held);
/* Frees what they hold in memory, once the last part has been read. */
void sm_unload_inputs(const sm_inputs *inputs);
void sm_free_part_arrays(sm_part_arrays *arrays);

/* NULL for one that is not given. */
static inline float *sm_part_values(const sm_part_arrays *arrays, sm_input_kind kind) {
    return arrays->of[kind] ? arrays->of[kind]->values : NULL;
}

#endif
