/* --help, the command reference and the man pages, all from the two tables. */
#include "cli/command.h"

#include <stdio.h>
#include <string.h>

enum { TEXT, MARKDOWN, MAN };

static const struct {
    int group;
    const char *title;
} groups[] = {{SM_FOR_GEOMETRY, "Geometry"},
              {SM_FOR_PET, "PET scanners"},
              {SM_FOR_FACTORS, "Factors of the model"},
              {SM_FOR_IMPORT, "Imported matrices"},
              {SM_FOR_STORAGE, "Storage"},
              {SM_FOR_SOLVER, "Methods"},
              {SM_FOR_CORRECTIONS, "Corrections"},
              {SM_FOR_EVENTS, "List mode"},
              {SM_FOR_READING, "Reading arrays"},
              {SM_FOR_PREPARING, "Preparing projections"},
              {SM_FOR_BACKEND, "Back ends"}};

static void print_escaped(int style, const char *text) {
    for (; *text; text++) {
        if ((style == MARKDOWN && strchr("|*", *text)) || (style == MAN && *text == '-'))
            putchar('\\');
        putchar(*text);
        if (style == MAN && *text == '|')
            fputs("\\:", stdout); /* a long list of choices may break here */
    }
}

static void print_option(int style, const sm_option *option) {
    const char *alias = strcmp(option->name, "output") == 0 ? "-o, " : "";
    char flag[256];
    sm_snprintf(flag, sizeof flag, "%s--%s%s%s", alias, option->name, *option->value ? " " : "",
                option->value);
    fputs(style == TEXT ? "  " : style == MAN ? ".TP\n.B " : "| `", stdout);
    print_escaped(style, flag);
    if (style == TEXT && strlen(flag) < 28)
        printf("%*s", 28 - (int)strlen(flag), "");
    else
        fputs(style == TEXT  ? "\n                              "
              : style == MAN ? "\n"
                             : "` | ",
              stdout);
    print_escaped(style, option->help);
    if (option->fallback)
        printf(" (default %s)", option->fallback);
    puts(style == MARKDOWN ? " |" : "");
}

/* Those that `command` takes by name or, if it is NULL, those of a group. */
static void print_options(int style, const sm_command *command, int group, const char *title,
                          int earlier_groups) {
    printf(style == TEXT ? "\n%s:\n" : style == MAN ? ".SS %s\n" : "\n%s", title);
    if (style == MARKDOWN)
        printf("%s| option | meaning |\n|---|---|\n", *title ? "\n\n" : "");
    for (const sm_option *option = sm_option_table; option < sm_option_table + sm_option_count;
         option++)
        if (command ? sm_takes(command, option) && !(option->group & command->groups)
                    : option->group & group && !(option->group & earlier_groups))
            print_option(style, option);
}

static void print_groups(int style, int wanted) {
    for (int i = 0, earlier = 0; i < SM_COUNT(groups); i++) {
        if (!(groups[i].group & wanted))
            continue;
        sm_label title;
        sm_snprintf(title.text, sizeof title.text, "%s%s", style == MARKDOWN ? "### " : "",
                    groups[i].title);
        print_options(style, NULL, groups[i].group, title.text, style == MARKDOWN ? 0 : earlier);
        earlier |= groups[i].group;
    }
}

static sm_label full_name(const sm_command *command) {
    sm_label name;
    sm_snprintf(name.text, sizeof name.text, "%s%s%s", command->program, command->name ? " " : "",
                command->name ? command->name : "");
    return name;
}

void sm_print_help(const sm_command *command) {
    printf("usage: %s %s\n\n%s\n", full_name(command).text, command->usage, command->summary);
    print_options(TEXT, command, 0, "Options", 0);
    print_groups(TEXT, command->groups);
}

void sm_print_overview(void) {
    puts("usage: sysmat COMMAND [options]; each command has its own --help\n");
    for (const sm_command *at = sm_commands; at < sm_commands + sm_command_count; at++)
        if (at->name)
            printf("  %-12s %s\n", at->name, at->summary);
    puts("\nsysmat-gen makes a matrix, and sysmat-solve reconstructs with it.");
}

static void print_reference(void) {
    puts("# Command reference\n\n`sysmat manual` prints this page. Every command also has `--help` "
         "and `--version`.\n\n"
         "`FILE:NAME` picks a variable or dataset, `FILE:a.b` a struct's field and `FILE:c{2}` a "
         "cell. The exit status is 0\n"
         "when done, 2 for wrong usage and 1 for any other failure. Results go to stdout, and all "
         "else to stderr.");
    for (const sm_command *at = sm_commands; at < sm_commands + sm_command_count; at++) {
        printf("\n## %s\n\n`%s%s%s`\n\n%s\n", full_name(at).text, full_name(at).text,
               *at->usage ? " " : "", at->usage, at->summary);
        print_options(MARKDOWN, at, 0, "", 0);
        for (int i = 0, count = 0; i < SM_COUNT(groups); i++)
            if (groups[i].group & at->groups)
                printf("%s%s",
                       count++ ? ", " : "\nIt also takes the options under: ", groups[i].title);
        fputs(at->groups ? ".\n" : "", stdout);
    }
    puts("\n## Shared options");
    print_groups(MARKDOWN, ~0);
}

static bool print_man_page(const char *program) {
    int wanted = 0, count = 0;
    for (const sm_command *at = sm_commands; at < sm_commands + sm_command_count; at++) {
        if (strcmp(at->program, program) != 0)
            continue;
        if (count++ == 0)
            printf(
                ".TH %s 1 \"\" \"sysmat %s\"\n.ad l\n.SH NAME\n%s \\- exact and fast tomographic "
                "reconstruction\n",
                program, sysmat_version(), program);
        printf(".SH %s\n.B %s\n", at->name ? at->name : "SYNOPSIS", full_name(at).text);
        print_escaped(MAN, at->usage);
        puts("\n.PP");
        print_escaped(MAN, at->summary);
        putchar('\n');
        print_options(MAN, at, 0, "Options", 0);
        wanted |= at->groups;
    }
    if (count == 0)
        return false;
    puts(".SH SHARED OPTIONS");
    print_groups(MAN, wanted);
    puts(".SH EXIT STATUS\n0 when done, 2 for wrong usage, and 1 for any other failure.");
    return true;
}

void sm_run_manual(sm_call *call) {
    if (call->operand_count == 0)
        print_reference();
    else if (!print_man_page(call->operands[0]))
        sm_bad_usage(call->context, "the programs are sysmat, sysmat-gen and sysmat-solve");
}
