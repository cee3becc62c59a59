#include "cli/command.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static volatile sig_atomic_t interrupted;

static struct {
    bool is_quiet, is_silent, is_terminal, has_line;
    double shown_at, task_start;
    const char *task;
} screen;

/* A second signal ends the program at once. Files are renamed into place, so none is damaged. */
static void catch_signal(int number) {
    interrupted = 1;
    signal(number, SIG_DFL);
}

bool sm_is_interrupted(void) {
    return interrupted;
}

void sm_end_progress(void) {
    if (screen.has_line)
        fputc('\n', stderr);
    screen.has_line = false;
}

void sm_show_progress(const char *text, bool is_last) {
    double now = sm_seconds();
    if (screen.is_quiet || (!is_last && now - screen.shown_at < (screen.is_terminal ? 0.1 : 2)))
        return;
    screen.shown_at = now;
    fprintf(stderr, screen.is_terminal ? "\r%s\033[K" : "%s\n", text);
    screen.has_line = screen.is_terminal;
    if (is_last)
        sm_end_progress();
}

sm_label sm_time_label(double seconds) {
    sm_label label;
    if (seconds < 100)
        sm_snprintf(label.text, sizeof label.text, "%.2f s", seconds);
    else
        sm_snprintf(label.text, sizeof label.text, seconds < 6000 ? "%.1f min" : "%.1f h",
                    seconds / (seconds < 6000 ? 60 : 3600));
    return label;
}

static void show_note(void *user, sysmat_note_kind kind, const char *text) {
    (void)user;
    if (screen.is_silent || (screen.is_quiet && kind == SYSMAT_NOTE))
        return;
    sm_end_progress();
    fprintf(kind == SYSMAT_RESULT ? stdout : stderr, "%s%s\n",
            kind == SYSMAT_WARNING ? "warning: "
            : kind == SYSMAT_NOTE  ? "note: "
                                   : "",
            text);
}

static int show_task(void *user, const char *task, double fraction) {
    (void)user;
    double now = sm_seconds();
    if (task != screen.task) {
        screen.task = task;
        screen.task_start = screen.shown_at = now;
    }
    double spent = now - screen.task_start;
    sm_label text;
    sm_snprintf(
        text.text, sizeof text.text, "%s %3.0f%%, %s%s", task, 100 * fraction,
        sm_time_label(fraction < 1 ? spent * (1 - fraction) / fmax(fraction, 1e-3) : spent).text,
        fraction < 1 ? " left" : "");
    if (fraction < 1 || spent > 0.1 || screen.has_line || strcmp(task, "writing") == 0)
        sm_show_progress(text.text, fraction >= 1);
    screen.task = fraction < 1 ? task : NULL;
    return interrupted;
}

void sm_attach_terminal(sm_context *context, bool is_quiet) {
    screen.is_silent = sm_rank(context) > 0;
    screen.is_quiet = is_quiet || screen.is_silent;
    screen.is_terminal = isatty(STDERR_FILENO);
    sysmat_context_listen(context, show_note, show_task, NULL);
    struct sigaction action = {.sa_handler = catch_signal, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGXFSZ, SIG_IGN);
}

/* A list is one of sizes, unless it is of times or energies. */
static bool are_sizes(const cJSON *item) {
    const char *name = item->string ? item->string : "";
    return cJSON_IsArray(item) && strncmp(name, "frame_", 6) != 0 &&
           strcmp(name, "energy_window") != 0;
}

static void print_value(const cJSON *item) {
    if (cJSON_IsString(item))
        fputs(item->valuestring, stdout);
    else if (cJSON_IsNumber(item))
        printf(item->valuedouble == floor(item->valuedouble) && fabs(item->valuedouble) < 1e15
                   ? "%.0f"
                   : "%.6g",
               item->valuedouble);
    else if (!item->child)
        fputs(cJSON_IsTrue(item) ? "yes" : cJSON_IsFalse(item) ? "no" : "-", stdout);
    const char *separator = are_sizes(item) ? " x " : ", ";
    for (const cJSON *part = item->child; part; part = part->next) {
        printf("%s%s%s", part == item->child ? "" : separator, part->string ? part->string : "",
               part->string ? " " : "");
        print_value(part);
    }
}

static void print_members(const cJSON *object, const char *indent) {
    for (const cJSON *item = object->child; item; item = item->next) {
        bool is_nested = item->string && !*indent && item->child &&
                         (cJSON_IsObject(item) || cJSON_IsObject(item->child));
        printf("%s%s%s", indent, item->string ? item->string : "",
               !item->string ? ""
               : is_nested   ? ":\n"
                             : ": ");
        if (is_nested) {
            print_members(item, "  ");
        } else {
            print_value(item);
            putchar('\n');
        }
    }
}

void sm_print_result(sm_call *call) {
    sm_context own = {0};
    if (!sm_option_on(call->options, "json")) {
        print_members(call->result, "");
        return;
    }
    const char *text = sm_json_print(&own, &call->pool, call->result);
    if (text)
        fputs(text, stdout);
    else
        sm_set_error(call->context, own.status, "%s", own.message);
}
