#include "io/text/cells.h"

#include "io/file/text_file.h"

#include <string.h>

/* What a spreadsheet writes in a cell that it could not compute: #N/A, #DIV/0!, #NAME?. */
static bool is_cell_error(const char *text) {
    size_t length = text[0] == '#' ? strspn(text + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0") : 0;
    bool is_marked = length > 1 && text[length + 1] && strchr("!?", text[length + 1]);
    return is_marked || strncmp(text, "#N/A", 4) == 0 || strncmp(text, "#NV", 3) == 0;
}

void sm_cut_comment(char *line) {
    char *mark = strchr(line, '#');
    while (mark && is_cell_error(mark))
        mark = strchr(mark + 1, '#');
    if (mark)
        *mark = '\0';
}

bool sm_is_idle(const char *line) {
    char first = line[strspn(line, " \t,;\"")];
    return (first == '\0' || first == '%') && strcmp(line, "\"\"") != 0;
}

char *sm_next_field(char **rest, char separator) {
    char *field = *rest;
    if (!field)
        return NULL;
    field += strspn(field, separator == '\t' ? " " : " \t");
    char *end = field;
    for (bool is_quoted = false;
         *end && (is_quoted || (*end != separator && !(separator == ' ' && *end == '\t'))); end++)
        is_quoted ^= *end == '"';
    *rest = *end ? end + 1 : NULL;
    *end = '\0';
    return sm_unquote(field);
}

bool sm_is_meant_as_number(const char *field) {
    static const char *const missing[] = {"NA", "N/A", "null", "none", "-", "?"};
    for (int i = 0; i < SM_COUNT(missing); i++)
        if (sm_same_word(field, missing[i]))
            return true;
    return is_cell_error(field) || (strspn(field + strspn(field, "+-."), "0123456789") > 0 &&
                                    !field[strspn(field, "0123456789+-.,' ")]);
}
