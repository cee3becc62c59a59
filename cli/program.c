/* From the command line to the exit status. */
#include "cli/command.h"
#include "cli/communicator.h"
#include "sysmat/base/platform.h"
#include "sysmat/base/threads.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { EXIT_DONE, EXIT_FAILED, EXIT_USAGE };

static bool has_argument(int argc, char **argv, const char *wanted) {
    for (int i = 0; i < argc && strcmp(argv[i], "--") != 0; i++)
        if (strcmp(argv[i], wanted) == 0)
            return true;
    return false;
}

static const sm_command *find_command(sm_context *context, const char *program, const char *name) {
    const sm_command *nearest = NULL;
    for (const sm_command *at = sm_commands; at < sm_commands + sm_command_count; at++) {
        if (strcmp(at->program, program) != 0)
            continue;
        if (!at->name || strcmp(at->name, name) == 0)
            return at;
        if (!nearest || sm_edit_distance(name, at->name) < sm_edit_distance(name, nearest->name))
            nearest = at;
    }
    if (*name && nearest)
        sm_bad_usage(context, "unknown command '%.80s'; did you mean %s?", name, nearest->name);
    sm_bad_usage(context, "say which command to run");
    return NULL;
}

static void run(sm_call *call, const sm_command *command, int argc, char **argv) {
    sm_context *context = call->context;
    call->options = sm_options_copy(context, NULL);
    sm_attach_terminal(context, true); /* for warnings about the arguments */
    if (!call->options || !sm_parse_arguments(call, command, argc, argv))
        return;
    sm_begin_call(context, call->options);
    sm_attach_terminal(context, sm_option_on(call->options, "quiet"));
    sm_check_outputs(call, command);
    if (sm_compare_arguments(call, command))
        command->run(call);
    sm_end_progress();
    if (call->result && sm_rank(context) == 0)
        sm_print_result(call);
    sm_warn_of_unused(context, call->options, ~0, NULL);
}

static void free_call(sm_call *call) {
    cJSON_Delete(call->result);
    for (int i = 0; i < SM_COUNT(call->arrays); i++)
        sysmat_array_free(call->arrays[i]);
    sysmat_matrix_free(call->matrix);
    sm_options_free(call->options);
    sm_pool_free(&call->pool);
}

int sm_main(const char *program, int argc, char **argv) {
    sm_tune_allocator(isfinite(sm_address_limit()));
    sm_context context = {0};
    sm_call call = {.context = &context};
    const sm_command *command = find_command(&context, program, argc > 1 ? argv[1] : "");
    if (has_argument(argc, argv, "--version")) {
        printf("%s %s\n", program, sysmat_version());
        return EXIT_DONE;
    }
    if (has_argument(argc, argv, "--help") || has_argument(argc, argv, "-h") ||
        (!command && has_argument(argc, argv, "help"))) {
        command ? sm_print_help(command) : sm_print_overview();
        return EXIT_DONE;
    }
    const sm_mpi *mpi = command && !command->name ? sm_join_ranks(&context) : NULL;
    int skipped = command && command->name ? 2 : 1;
    if (command && sm_ok(&context))
        run(&call, command, argc - skipped, argv + skipped);
    if (fflush(stdout) != 0 || ferror(stdout))
        sm_set_error(&context, SYSMAT_ERROR_FILE, "cannot write to the standard output");
    if (!sm_ranks_agree(&context) && sm_rank(&context) == 0) {
        fprintf(stderr, "%s: error: %s\n", program, context.message);
        if (context.status == SYSMAT_ERROR_MEMORY && isfinite(sm_address_limit()) &&
            sm_threads(&context) > 1)
            fputs("Each thread counts against ulimit -v and -d, so fewer --threads may fit.\n",
                  stderr);
        if (context.status == SYSMAT_ERROR_USAGE)
            fprintf(stderr, "See '%s%s%s --help'.\n", program, skipped > 1 ? " " : "",
                    skipped > 1 ? argv[1] : "");
    }
    free_call(&call);
    if (mpi)
        mpi->leave();
    return sm_ok(&context)                        ? EXIT_DONE
           : context.status == SYSMAT_ERROR_USAGE ? EXIT_USAGE
                                                  : EXIT_FAILED;
}
