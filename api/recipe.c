#include "api/recipe.h"

#include "io/text/recipe.h"

#include <string.h>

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
                      const sm_recipe_line *line) {
    char *name = line->name, *value = line->value;
    const sm_option *option = sm_option_find(name);
    if (!option && line->may_be_title)
        return true;
    if (!option)
        return sm_option_set(context, recipe, name, value);
    if (!(option->group & (SM_FOR_RECIPE | SM_FOR_STORAGE)))
        return sm_bad_usage(context, "--%s is a flag that a recipe cannot hold", option->name);
    if (sm_given(recipe, option->name))
        return sm_bad_usage(context, "%s is given twice", option->name);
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
    for (sm_recipe_line line = {0}; recipe && sm_next_recipe_line(&lines, &line);) {
        if (!read_line(context, &scratch, recipe, path, &line)) {
            sm_label place;
            sm_snprintf(place.text, sizeof place.text, "line %" PRId64, lines.number);
            sm_blame(context, place.text);
            break;
        }
    }
    drop_overridden(context, recipe, options);
    sm_options_adopt(context, options, recipe);
    sysmat_options_free(recipe);
    sm_pool_free(&scratch);
    sm_blame(context, path);
    return sm_ok(context);
}
