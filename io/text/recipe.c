/* Recipes: lines of "flag = value". inih is not used because it cuts a line, and so a list of
 * angles, at 200 bytes. */
#include "io/text/recipe.h"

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

bool sm_next_recipe_line(sm_lines *lines, sm_recipe_line *out) {
    for (char *line; (line = sm_next_line(lines));) {
        out->lines_with_text += *sm_trim(line) != '\0';
        cut_comment(line);
        line = sm_trim(line);
        bool is_section = *line == '[' && sm_ends_with(line, "]");
        out->is_for_solving = is_section ? sm_same_word(line, "[solve]") : out->is_for_solving;
        if (!*line || is_section)
            continue;
        size_t length = strcspn(line, strchr(line, '=') ? "=" : ": \t");
        out->may_be_title = line[length] != '=' && out->lines_with_text == 1;
        out->value = sm_unquote(line + length + (line[length] != '\0'));
        line[length] = '\0';
        out->name = sm_trim(line + strspn(line, "-"));
        return true;
    }
    return false;
}

static bool recognizes(const sm_source *source) {
    return sm_ends_with(source->path, ".ini");
}

const sm_format sm_recipe_format = {.name = "recipe", .recognizes = recognizes};
