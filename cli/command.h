/* The three programs. This folder is the only one that prints or exits. */
#ifndef SYSMAT_CLI_COMMAND_H
#define SYSMAT_CLI_COMMAND_H

#include "recon/options/call.h"
#include "recon/options/recipe.h"
#include "recon/options/settings.h"
#include "recon/source/arrays.h"
#include "recon/system/devices.h"
#include "recon/system/matrices.h"
#include "recon/system/projector.h"
#include "recon/tools/describe.h"

/* A command's arguments, and what it has opened; all is freed when it ends. */
typedef struct {
    sm_context *context;
    sm_options *options;
    const char **operands;
    int operand_count;
    const char *output; /* -o, or the last operand of a command that writes there */
    sm_matrix *matrix;
    sm_array *arrays[4];
    cJSON *result; /* printed on stdout at the end, as text or with --json */
    sm_pool pool;
} sm_call;

typedef enum {
    SM_WRITES_NOTHING,
    SM_WRITES_ARRAY,
    SM_WRITES_MATRIX,
    SM_WRITES_OTHER
} sm_product_kind;

typedef struct {
    const char *program, *name; /* `name` is NULL for a program that is one command */
    const char *usage, *summary;
    int least_operands, most_operands;
    sm_product_kind writes;
    int groups;        /* of the options that it takes */
    const char *named; /* and those that it takes by name, each between spaces */
    void (*run)(sm_call *call);
} sm_command;

extern const sm_command sm_commands[];
extern const int sm_command_count;

/* All of main() for one of the programs. */
int sm_main(const char *program, int argc, char **argv);

bool sm_takes(const sm_command *command, const sm_option *option);
/* Fills the call's options and operands. */
bool sm_parse_arguments(sm_call *call, const sm_command *command, int argc, char **argv);
/* Refuses an output that is missing, names an input or another output, or cannot be written. */
bool sm_check_outputs(sm_call *call, const sm_command *command);

/* Refuses ranks that were given different work. Collective. */
bool sm_compare_arguments(sm_call *call, const sm_command *command);

/* Fails unless the option is given. */
bool sm_require(sm_call *call, const char *name);
/* Each opens call->matrix: from `source`, and from --matrix. */
bool sm_open_matrix_from(sm_call *call, const char *source, sm_matrix_use use);
bool sm_open_matrix_option(sm_call *call, sm_matrix_use use);
/* Reads the first operand as an array, with --white, --dark and --slices applied. Uses arrays 0
 * to 2. */
sm_array *sm_read_operand(sm_call *call);

/* Gives both the same shape, if they differ only by unit axes or by one being flat. */
bool sm_align_arrays(sm_context *context, sm_array *reference, sm_array *other);
/* Applies --counts, --keep-scale and --seed. */
void sm_apply_counts(sm_call *call, sm_array *array);
/* Makes `image`, which may be NULL, picture `index` of the `count` in array 3. */
void sm_add_to_sheet(sm_call *call, const sm_array *image, const char *label, int index, int count);
/* Writes a PNG, with --window. */
void sm_write_picture(sm_call *call, sm_array *image);

void sm_print_help(const sm_command *command);
void sm_print_overview(void);

/* ---- The terminal ---- */

/* Sends the context's notes and progress to stderr, and catches SIGINT and SIGTERM. */
void sm_attach_terminal(sm_context *context, bool is_quiet);
bool sm_is_interrupted(void);
/* Replaces the progress line; off a terminal, prints a line now and then, and the last. */
void sm_show_progress(const char *text, bool is_last);
void sm_end_progress(void);
sm_label sm_time_label(double seconds);
void sm_print_result(sm_call *call);

/* ---- The commands ---- */

/* Opens --matrix, which must be a PET scanner's. */
bool sm_open_scanner(sm_call *call, sm_matrix_use use);

void sm_run_gen(sm_call *call);
void sm_run_solve(sm_call *call);
void sm_run_info(sm_call *call);
void sm_run_convert(sm_call *call);
void sm_run_devices(sm_call *call);
void sm_run_test_device(sm_call *call);
void sm_run_project(sm_call *call);
void sm_run_backproject(sm_call *call);
void sm_run_simulate(sm_call *call);
void sm_run_scatter(sm_call *call);
void sm_run_bin(sm_call *call);
void sm_run_rebin(sm_call *call);
void sm_run_check(sm_call *call);
void sm_run_bench(sm_call *call);
void sm_run_phantom(sm_call *call);
void sm_run_compare(sm_call *call);
void sm_run_regions(sm_call *call);
void sm_run_center(sm_call *call);
void sm_run_picture(sm_call *call);
void sm_run_plot(sm_call *call);
void sm_run_manual(sm_call *call);

#endif
