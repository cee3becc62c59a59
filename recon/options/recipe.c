#include "recon/options/recipe.h"

#include "io/text/recipe.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Gives numbers a decimal point, and lists commas. */
static void respell(const sm_option *option, char *value) {
    bool is_list = option->kind == SM_LIST && value[strspn(value, " \t0123456789.,;+-eE")] == '\0';
    if (option->kind != SM_NUMBER && option->kind != SM_SIZES && !(is_list && strchr(value, ';')))
        return;
    for (char *at = value, *start = value; *at; at++) {
        if (*at == ',' && (is_list || !sm_may_be_thousands(start, at)))
            *at = '.';
        else if (*at == ';' && is_list)
            *at = ',';
        else if (*at == 'x' || *at == 'X')
            start = at + 1;
    }
}

/* Whether it shapes the image from data that are given, or its file, and so belongs under [solve].
 */
static bool is_for_solving(const sm_option *option) {
    static const char *const others[] = {"detector-roll", "detector-tilt", "detector-yaw",
                                         "backprojector", "unit",          "type",
                                         "window"};
    for (int i = 0; i < SM_COUNT(others); i++)
        if (strcmp(option->name, others[i]) == 0)
            return true;
    const int groups =
        SM_FOR_READING | SM_FOR_PREPARING | SM_FOR_CORRECTIONS | SM_FOR_SOLVER | SM_FOR_EVENTS;
    return option->group & groups && option->kind != SM_OUTPUT &&
           strcmp(option->name, "resume") != 0 && strcmp(option->name, "events") != 0;
}

/* A number, or one of the words that the option takes in place of a file. */
static bool is_no_file(const sm_option *option, const char *value) {
    sm_label word;
    sm_snprintf(word.text, sizeof word.text, "%s|", value);
    const char *at = strstr(option->value, word.text);
    return (strstr(option->value, "VALUE") && sm_parse_number(value, &(double){0})) ||
           (at && (at == option->value || at[-1] == '|'));
}

static bool read_line(sm_context *context, sm_pool *pool, sm_options *recipe, const char *path,
                      const sm_recipe_line *line, bool wants_solving) {
    char *name = line->name, *value = line->value;
    const sm_option *option = sm_option_find(name);
    if (!option && line->may_be_title)
        return true;
    if (!option)
        return sm_option_set(context, recipe, name, value);
    if (!(option->group & (SM_FOR_RECIPE | SM_FOR_FACTORS | SM_FOR_STORAGE)) &&
        !(line->is_for_solving && is_for_solving(option)))
        return sm_bad_usage(context, "--%s is a flag that a recipe cannot hold%s", option->name,
                            is_for_solving(option) ? ", but under [solve]" : "");
    if (wants_solving != (line->is_for_solving && is_for_solving(option)))
        return true;
    if (sm_given(recipe, option->name))
        return sm_bad_usage(context, "%s is given twice", option->name);
    respell(option, value);
    int64_t count = 0;
    if (*value && ((option->kind == SM_INPUT && !is_no_file(option, value)) ||
                   (option->kind == SM_LIST && !sm_parse_list(context, pool, value, &count))))
        value = sm_path_beside(context, pool, path, value);
    return sm_ok(context) && sm_option_set(context, recipe, name,
                                           option->kind == SM_SWITCH && !*value ? "yes" : value);
}

/* A flag also overrides the recipe's other ways of saying the same thing. */
static void drop_overridden(sm_context *context, sm_options *recipe, const sm_options *options) {
    static const char *const rivals[][2] = {
        {"angles", "views"},  {"angles", "range"},  {"vectors", "views"}, {"vectors", "angles"},
        {"vectors", "range"}, {"span", "segments"}, {"mash", "views"}};
    for (int i = 0; i < 2 * SM_COUNT(rivals); i++)
        if (sm_given(options, rivals[i / 2][i % 2]))
            sm_option_set(context, recipe, rivals[i / 2][!(i % 2)], NULL);
}

/* Returns whether it has a [solve] section. */
static bool read_part(sm_context *context, sm_options *options, const char *path,
                      bool wants_solving) {
    bool has_solving = false;
    sm_pool scratch = {0};
    sm_lines lines = {sm_read_text(context, &scratch, path), 0};
    sm_options *recipe = sm_options_copy(context, NULL);
    for (sm_recipe_line line = {0}; recipe && sm_next_recipe_line(&lines, &line);) {
        has_solving |= line.is_for_solving;
        if (!read_line(context, &scratch, recipe, path, &line, wants_solving)) {
            sm_label place;
            sm_snprintf(place.text, sizeof place.text, "line %" PRId64, lines.number);
            sm_blame(context, place.text);
            break;
        }
    }
    drop_overridden(context, recipe, options);
    sm_options_adopt(context, options, recipe);
    sm_options_free(recipe);
    sm_pool_free(&scratch);
    sm_blame(context, path);
    return has_solving;
}

bool sm_read_recipe(sm_context *context, sm_options *options, const char *path) {
    if (sm_ok(context))
        read_part(context, options, path, false);
    return sm_ok(context);
}

bool sm_read_solve_section(sm_context *context, sm_options *options, const char *path) {
    return sm_ok(context) && read_part(context, options, path, true);
}

static void write_key(sm_context *context, sm_pool *pool, sm_text *text, const sm_option *option,
                      const char *value) {
    bool is_file = option->kind == SM_INPUT && !is_no_file(option, value);
    /* The recipe may be read from another folder. */
    if (is_file && *value != '/') {
        char folder[PATH_MAX];
        if (!getcwd(folder, sizeof folder)) {
            sm_set_errno_error(context, "find the working folder");
            return;
        }
        value = sm_print(context, pool, "%s/%s", folder, value);
    }
    if (value)
        sm_append_recipe_line(context, text, option->name, value, is_file);
}

bool sm_write_recipe(sm_context *context, sm_keys geometry, sm_keys solving, const char *path) {
    sm_pool scratch = {0};
    sm_text text = {0};
    sm_append(context, &text,
              "# Give this as --matrix, with the same --data. The geometry is that of the data "
              "once prepared.\n");
    for (int i = 0; i < geometry.count; i++)
        write_key(context, &scratch, &text, sm_option_find(geometry.pairs[i][0]),
                  geometry.pairs[i][1]);
    sm_append(context, &text, "\n[solve]\n");
    for (int i = 0; i < solving.count; i++) {
        const sm_option *option = sm_option_find(solving.pairs[i][0]);
        if (is_for_solving(option))
            write_key(context, &scratch, &text, option, solving.pairs[i][1]);
    }
    if (sm_ok(context))
        sm_write_text(context, path, text.buffer.bytes);
    sm_buffer_free(&text.buffer);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
