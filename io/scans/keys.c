#include "io/scans/keys.h"

#include "io/file/text_file.h"
#include "sysmat/base/platform.h"

#include <string.h>

static char *squeeze(char *text) {
    char *to = text;
    for (const char *at = text; *at; at++)
        if (*at != ' ' && *at != '\t')
            *to++ = (char)(*at >= 'A' && *at <= 'Z' ? *at | 0x20 : *at);
    *to = '\0';
    return text;
}

static int64_t count_lines(const char *text) {
    int64_t count = 1;
    for (; text && *text; text++)
        count += *text == '\n';
    return count;
}

static sm_scan_keys parse_keys(sm_context *context, sm_pool *pool, sm_lines lines, char mark) {
    sm_scan_keys out = {context, sm_new(context, pool, count_lines(lines.rest), sm_scan_key), 0,
                        ""};
    const char *current = "";
    for (char *line; out.keys && (line = sm_next_line(&lines));) {
        line[strcspn(line, mark == ':' ? "#" : "")] = '\0';
        line = sm_unquote(line);
        char *equals = strchr(line, mark);
        if (*line == '[') {
            line[strcspn(line, "]")] = '\0';
            current = squeeze(line + 1);
        } else if (equals && *line != ';' && *line != '#') {
            *equals = '\0';
            const char *spelling = mark == ':' ? sm_print(context, pool, "%s", line) : NULL;
            out.keys[out.count++] = (sm_scan_key){.section = current,
                                                  .name = squeeze(line),
                                                  .value = sm_unquote(equals + 1),
                                                  .spelling = spelling};
        }
    }
    return out;
}

sm_scan_keys sm_read_marked_keys(sm_context *context, sm_pool *pool, const char *path, char mark) {
    return parse_keys(context, pool, (sm_lines){sm_read_text(context, pool, path), 0}, mark);
}

sm_scan_keys sm_parse_scan_keys(sm_context *context, sm_pool *pool, const char *text,
                                const char *section) {
    char *copy = text ? sm_print(context, pool, "%s", text) : NULL;
    sm_scan_keys out = parse_keys(context, pool, (sm_lines){copy, 0}, '=');
    out.section = section;
    return out;
}

sm_scan_keys sm_read_source_keys(sm_context *context, sm_source *source, const char *section) {
    const char *text = sm_read_open_text(context, &source->pool, source->descriptor, source->size);
    return sm_parse_scan_keys(context, &source->pool, text, section);
}

sm_scan_keys sm_read_scan_keys(sm_context *context, sm_pool *pool, const char *path,
                               const char *section) {
    return sm_parse_scan_keys(context, pool, sm_read_text(context, pool, path), section);
}

const char *sm_key_text(const sm_scan_keys *self, const char *name, const char *otherwise) {
    sm_label wanted;
    sm_snprintf(wanted.text, sizeof wanted.text, "%s", name);
    squeeze(wanted.text);
    const sm_scan_key *found = NULL;
    for (int64_t i = 0; i < self->count; i++) {
        sm_scan_key *at = &self->keys[i];
        if (strcmp(at->name, wanted.text) != 0 || !*at->value)
            continue;
        at->is_read = true;
        if (found && strcmp(found->section, at->section) == 0 &&
            strcmp(found->value, at->value) != 0)
            sm_bad_input(self->context, "it gives %s twice, as %.40s and %.40s", name, found->value,
                         at->value);
        if (!found || strcmp(at->section, self->section) == 0)
            found = at;
    }
    return found ? found->value : otherwise;
}

/* Scanners write no separator of thousands, so a comma is a decimal mark. */
static bool parse_number(const char *text, double *value) {
    sm_label number;
    sm_snprintf(number.text, sizeof number.text, "%s", text);
    char *comma = strchr(number.text, ',');
    if (comma)
        *comma = '.';
    return sm_parse_number(number.text, value) && fabs(*value) < 1e12;
}

double sm_key_number(const sm_scan_keys *self, const char *name, double otherwise) {
    const char *text = sm_key_text(self, name, NULL);
    double value = otherwise;
    if (!text || parse_number(text, &value))
        return value;
    sm_bad_input(self->context, "its %s is '%.40s', which is no number", name, text);
    return otherwise;
}

double sm_key_length(const sm_scan_keys *self, const char *name) {
    double value = sm_key_number(self, name, NAN);
    if (value > 1e-12)
        return value;
    sm_bad_input(self->context, isnan(value) ? "it has no %s" : "its %s is not positive", name);
    return 1;
}

int64_t sm_key_count(const sm_scan_keys *self, const char *name, int64_t most) {
    double value = sm_key_length(self, name);
    if (value == floor(value) && value <= (double)most)
        return (int64_t)value;
    sm_bad_input(self->context, "its %s is %.10g, and not a whole number up to %" PRId64, name,
                 value, most);
    return 1;
}

const char *sm_find_sibling(sm_context *context, sm_pool *pool, const char *path,
                            const char *ending) {
    const char *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    size_t whole = strlen(name) - (sm_ends_with(name, ".gz") ? 3 : 0);
    const char *dot = sm_find_last_byte(name, '.', whole);
    const char *found = sm_find_beside(context, pool, path,
                                       sm_print(context, pool, "%.*s%s", (int)whole, name, ending));
    return found || !dot
               ? found
               : sm_find_beside(context, pool, path,
                                sm_print(context, pool, "%.*s%s", (int)(dot - name), name, ending));
}

double *sm_read_angle_lines(sm_context *context, sm_pool *pool, const char *path, int column,
                            int64_t *count) {
    sm_lines lines = {sm_read_text(context, pool, path), 0};
    double *angles = sm_new(context, pool, count_lines(lines.rest), double), value = 0;
    *count = 0;
    for (char *line; angles && (line = sm_next_line(&lines));) {
        const char *separators = " \t:;\"", *picked = NULL;
        for (size_t end = strlen(line); end > 0 && line[end - 1] == ','; end--)
            line[end - 1] = '\0'; /* a spreadsheet's empty cells */
        char *rest = NULL, *word = strtok_r(line, separators, &rest);
        /* Any numbers so far were those of a header. */
        if (word && *count <= 1 && sm_same_word(word, "Projection"))
            *count = 0;
        if (!word || *word == '#' || (*count == 0 && !parse_number(word, &value)))
            continue;
        for (int i = 0; word && (column < 0 || i <= column);
             i++, word = strtok_r(NULL, separators, &rest))
            picked = column < 0 || i == column ? word : NULL;
        if (!picked || !parse_number(picked, &angles[(*count)++]))
            sm_bad_input(context, "line %" PRId64 " holds no angle", lines.number);
    }
    if (angles && *count == 0)
        sm_bad_input(context, "no line of it begins with an angle that stands alone");
    if (!sm_ok(context))
        sm_blame(context, path);
    return sm_ok(context) ? angles : NULL;
}
