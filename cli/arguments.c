#include "cli/command.h"

#include "io/file/file.h"
#include "io/parts.h"
#include "recon/options/overwriting.h"
#include "sysmat/base/hash.h"

#include <string.h>

bool sm_takes(const sm_command *command, const sm_option *option) {
    sm_label spaced;
    sm_snprintf(spaced.text, sizeof spaced.text, " %s ", option->name);
    return option->group & command->groups || strstr(command->named, spaced.text) ||
           strcmp(option->name, "quiet") == 0;
}

static const sm_option *find_flag(sm_context *context, const sm_command *command,
                                  const char *name) {
    const sm_option *option = sm_option_find(name), *nearest = sm_option_find("quiet");
    if (option && sm_takes(command, option))
        return option;
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++)
        if (sm_takes(command, at) &&
            sm_edit_distance(name, at->name) < sm_edit_distance(name, nearest->name))
            nearest = at;
    if (option)
        sm_bad_usage(context, "--%s is not an option of this command", option->name);
    sm_bad_usage(context, "unknown option --%.80s; did you mean --%s?", name, nearest->name);
    return NULL;
}

/* The files of --import are the parts of one matrix. So are those of --matrix, beside --join. */
static bool names_parts(const sm_option *option, bool has_join) {
    return strcmp(option->name, "import") == 0 || (has_join && strcmp(option->name, "matrix") == 0);
}

static void add_part(sm_call *call, const sm_option *option, const char *value, bool has_join) {
    const char *earlier = sm_setting_of(call->options, option->name).text;
    if (earlier && *value && (has_join || strcmp(earlier, value) != 0))
        value = sm_print(call->context, &call->pool, "%s" SM_PART_SEPARATOR "%s", earlier, value);
    sm_option_set(call->context, call->options, option->name, value);
}

/* A script may override its own defaults with a later flag. But whoever names several sets of data
 * expects them all to be used. */
static void give(sm_call *call, const sm_option *option, const char *value, bool has_join) {
    const char *name = option->name, *earlier = sm_setting_of(call->options, name).text;
    if (value && names_parts(option, has_join)) {
        add_part(call, option, value, has_join);
        return;
    }
    if (value && earlier && sm_given(call->options, name) && strcmp(earlier, value) != 0) {
        if (strcmp(name, "data") == 0 || strcmp(name, "events") == 0)
            sm_bad_usage(call->context,
                         "--%s is given twice, as %.200s and %.200s; it takes one file, so join "
                         "them first",
                         name, earlier, value);
        sm_warn(call->context, "--%s is given twice, as %.200s and %.200s; the last is used", name,
                earlier, value);
    }
    sm_option_set(call->context, call->options, name, value);
}

/* A shell turns a pattern that is not quoted into several words with one extension. Takes those
 * after the first of `words`, and returns how many. */
static int take_more_parts(sm_call *call, const sm_option *option, char *const *words, int count) {
    const char *extension = strrchr(words[0], '.');
    int taken = 0;
    if (!extension || sm_same_word(extension, ".ini"))
        return 0;
    while (taken + 1 < count && words[taken + 1][0] != '-' &&
           sm_ends_with(words[taken + 1], extension))
        add_part(call, option, words[++taken], true);
    return taken;
}

/* `words` begin with the flag. Returns how many more of them it has used. */
static int parse_flag(sm_call *call, const sm_command *command, char *const *words, int count,
                      bool has_join) {
    const char *argument = words[0], *next = count > 1 ? words[1] : NULL;
    sm_label name;
    const char *start = argument + strspn(argument, "-"), *equals = strchr(start, '=');
    sm_snprintf(name.text, sizeof name.text, "%.*s", (int)strcspn(start, "="), start);
    const sm_option *option =
        find_flag(call->context, command, strcmp(name.text, "o") == 0 ? "output" : name.text);
    if (!option)
        return 0;
    if (equals || option->kind == SM_SWITCH) {
        give(call, option, equals ? equals + 1 : "yes", has_join);
        return 0;
    }
    /* A value in brackets may be left out, and is a range. */
    if (option->value[0] == '[' &&
        !(next && strchr(next, ':') && !next[strspn(next, "0123456789.:+-")])) {
        give(call, option, "auto", has_join);
        return 0;
    }
    if (!next || strncmp(next, "--", 2) == 0)
        sm_bad_usage(call->context, "--%s needs a value: %s", option->name, option->value);
    give(call, option, next, has_join);
    if (next && command->least_operands == 0 && names_parts(option, has_join))
        return 1 + take_more_parts(call, option, words + 1, count - 1);
    return 1;
}

bool sm_parse_arguments(sm_call *call, const sm_command *command, int argc, char **argv) {
    sm_context *context = call->context;
    call->operands = sm_new(context, &call->pool, argc + 1, const char *);
    bool has_flags = true, has_join = false;
    for (int i = 0; i < argc; i++)
        has_join |= strcmp(argv[i], "--join") == 0 || strncmp(argv[i], "--join=", 7) == 0;
    for (int i = 0; i < argc && sm_ok(context); i++) {
        if (has_flags && strcmp(argv[i], "--") == 0)
            has_flags = false;
        else if (has_flags && argv[i][0] == '-' && argv[i][1])
            i += parse_flag(call, command, argv + i, argc - i, has_join);
        else
            call->operands[call->operand_count++] = argv[i];
    }
    if (!sm_ok(context))
        return false;
    if (call->operand_count > command->most_operands) {
        const char *extra = call->operands[command->most_operands],
                   *extension = strrchr(extra, '.');
        const char *matrix = sm_setting_of(call->options, "matrix").text;
        bool may_be_part = matrix && extension && sm_ends_with(matrix, extension);
        return sm_bad_usage(context, "unexpected argument '%.200s'%s", extra,
                            may_be_part ? "; if --matrix is a pattern, put it in quotes" : "");
    }
    if (call->operand_count < command->least_operands)
        return sm_bad_usage(context, "an argument is missing from: %s", command->usage);
    call->output = sm_option_text(call->options, "output");
    if (command->run == sm_run_convert && call->operand_count == 2) {
        if (call->output)
            return sm_bad_usage(context, "give the output once");
        call->output = call->operands[--call->operand_count];
    }
    return true;
}

static void refuse_overwriting(sm_call *call, const char *output, const char *flag) {
    for (int i = 0; i < call->operand_count; i++)
        sm_refuse_replacing(call->context, output, call->operands[i]);
    sm_refuse_overwriting(call->context, call->options, output, flag);
}

bool sm_check_outputs(sm_call *call, const sm_command *command) {
    sm_context *context = call->context;
    if ((command->writes == SM_WRITES_NOTHING && !sm_given(call->options, "sweep")) ||
        sm_option_on(call->options, "dry-run"))
        return sm_ok(context);
    if (!call->output)
        return sm_bad_usage(context, "say where the result goes, with -o FILE");
    refuse_overwriting(call, call->output, "output");
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++)
        if (at->kind == SM_OUTPUT && sm_given(call->options, at->name))
            refuse_overwriting(call, sm_setting_of(call->options, at->name).text, at->name);
    if (sm_rank(context) > 0)
        return sm_ok(context);
    return command->writes == SM_WRITES_OTHER
               ? sm_check_writable(context, call->output)
               : sm_check_destination(context, call->output, command->writes == SM_WRITES_MATRIX);
}

static uint64_t add_text(uint64_t hash, const char *text) {
    return sm_fingerprint(hash, text, strlen(text) + 1);
}

/* Ranks may differ in where they run, and in nothing else. */
bool sm_compare_arguments(sm_call *call, const sm_command *command) {
    static const char *const own = " backend device threads memory isa kernels ";
    uint64_t hash = add_text(0, command->program);
    for (int i = 0; i < call->operand_count; i++)
        hash = add_text(hash, call->operands[i]);
    sm_ranks_compare(call->context, hash, "run different programs or recipes");
    for (const sm_option *at = sm_option_table;
         call->context->communicator && at < sm_option_table + sm_option_count; at++) {
        sm_label spaced, complaint;
        sm_snprintf(spaced.text, sizeof spaced.text, " %s ", at->name);
        sm_snprintf(complaint.text, sizeof complaint.text, "were given different values of --%s",
                    at->name);
        sm_setting setting = sm_setting_of(call->options, at->name);
        if (!strstr(own, spaced.text))
            sm_ranks_compare(call->context, add_text(0, setting.is_given ? setting.text : ""),
                             complaint.text);
    }
    return sm_ok(call->context);
}

bool sm_require(sm_call *call, const char *name) {
    return sm_given(call->options, name) ? sm_ok(call->context)
                                         : sm_bad_usage(call->context, "--%s is needed", name);
}

bool sm_open_matrix_from(sm_call *call, const char *source, sm_matrix_use use) {
    call->matrix = sm_open_matrix(call->context, source, call->options, use);
    return call->matrix != NULL;
}

bool sm_open_matrix_option(sm_call *call, sm_matrix_use use) {
    return sm_require(call, "matrix") &&
           sm_open_matrix_from(call, sm_option_text(call->options, "matrix"), use);
}
