/* Recipes: lines of "flag = value". inih is not used because it cuts a line, and so a list of
 * angles, at 200 bytes. */
#include "io/text/recipe.h"

#include <stdlib.h>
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

/* In $"...", \xHH is a byte. Plain quotes have no escapes, as a path may hold a backslash. */
static char *read_value(char *text) {
    text = sm_trim(text);
    size_t length = strlen(text);
    if (length < 3 || strncmp(text, "$\"", 2) != 0 || text[length - 1] != '"')
        return sm_unquote(text);
    text[length - 1] = '\0';
    char *to = text;
    for (const char *at = text + 2; *at; at++) {
        if (strncmp(at, "\\x", 2) == 0 && strspn(at + 2, "0123456789abcdefABCDEF") >= 2) {
            *to++ = (char)strtol((char[]){at[2], at[3], '\0'}, NULL, 16);
            at += 3;
        } else {
            *to++ = *at;
        }
    }
    *to = '\0';
    return text;
}

/* Whether a line would not give the value back, even within plain quotes. */
static bool needs_escapes(sm_context *context, const char *value) {
    sm_pool scratch = {0};
    char *printable = sm_print(context, &scratch, "%s", value);
    if (printable)
        sm_make_printable(printable);
    bool differs = printable && strcmp(sm_trim(printable), value) != 0;
    sm_pool_free(&scratch);
    return differs || strchr(value, '"');
}

void sm_append_recipe_line(sm_context *context, sm_text *text, const char *name, const char *value,
                           bool is_path) {
    if (!needs_escapes(context, value)) {
        sm_append(context, text, is_path ? "%s = \"%s\"\n" : "%s = %s\n", name, value);
        return;
    }
    sm_append(context, text, "%s = $\"", name);
    for (const unsigned char *at = (const unsigned char *)value; *at; at++) {
        bool is_plain = *at >= ' ' && *at <= '~' && *at != '"' && *at != '\\';
        sm_append(context, text, is_plain ? "%c" : "\\x%02x", *at);
    }
    sm_append(context, text, "\"\n");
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
        out->value = read_value(line + length + (line[length] != '\0'));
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
