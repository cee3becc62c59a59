/* Recipes: lines of "flag = value". inih is not used because it cuts a line, and so a list of
 * angles, at 200 bytes. */
#include "io/file/format.h"
#include "io/file/text_file.h"
#include "io/io.h"

#include <string.h>

/* '#' starts a comment after white space. So does ';', unless a number follows, as in a list. */
static void cut_comment(char *line) {
    char quote = 0;
    for (char *at = line; *at; at++) {
        bool is_spaced = at == line || at[-1] == ' ' || at[-1] == '\t';
        bool is_list = at > line && *at == ';' && at[1] &&
                       at[1 + strspn(at + 1, " \t0123456789.,;+-eE")] == '\0';
        if (*at == '"')
            quote = (char)!quote;
        if (!quote && is_spaced && (*at == '#' || *at == ';') && !is_list) {
            *at = '\0';
            return;
        }
    }
}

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

static bool read_line(sm_context *context, sm_pool *pool, sm_options *recipe, const char *path,
                      char *line, bool is_first) {
    cut_comment(line);
    line = sm_trim(line);
    if (!*line || (*line == '[' && sm_ends_with(line, "]")))
        return true;
    size_t length = strcspn(line, strchr(line, '=') ? "=" : ": \t");
    bool has_equals = line[length] == '=';
    char *value = line + length + (line[length] != '\0');
    line[length] = '\0';
    char *name = sm_trim(line + strspn(line, "-"));
    const sm_option *option = sm_option_find(name);
    if (!option && !has_equals && is_first)
        return true; /* a title */
    if (!option)
        return sm_option_set(context, recipe, name, value);
    if (!(option->group & (SM_FOR_RECIPE | SM_FOR_STORAGE)))
        return sm_bad_usage(context, "--%s is a flag that a recipe cannot hold", option->name);
    if (sm_given(recipe, option->name))
        return sm_bad_usage(context, "%s is given twice", option->name);
    value = sm_unquote(value);
    respell(option, value);
    int64_t count = 0;
    if (*value && (option->kind == SM_INPUT ||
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

bool sm_read_recipe(sm_context *context, sm_options *options, const char *path) {
    if (!sm_ok(context))
        return false;
    sm_pool scratch = {0};
    sm_lines lines = {sm_read_text(context, &scratch, path), 0};
    sm_options *recipe = sm_options_copy(context, NULL);
    bool is_first = true;
    for (char *line; recipe && (line = sm_next_line(&lines));) {
        bool is_blank = !*sm_trim(line);
        if (!read_line(context, &scratch, recipe, path, line, is_first)) {
            sm_label place;
            sm_snprintf(place.text, sizeof place.text, "line %" PRId64, lines.number);
            sm_blame(context, place.text);
            break;
        }
        is_first &= is_blank;
    }
    drop_overridden(context, recipe, options);
    sm_options_inherit(context, options, recipe, ~0);
    sysmat_options_free(recipe);
    sm_pool_free(&scratch);
    sm_blame(context, path);
    return sm_ok(context);
}

static bool recognizes(const sm_source *source) {
    return sm_ends_with(source->path, ".ini");
}

const sm_format sm_recipe_format = {.name = "recipe", .recognizes = recognizes};
