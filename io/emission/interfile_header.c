#include "io/emission/interfile_header.h"

#include "io/file/beside.h"
#include "io/file/text_file.h"
#include "io/file/unread_keys.h"

#include <math.h>
#include <string.h>

static void normalize_key(char *key) {
    char *out = key;
    bool has_gap = false;
    for (const char *in = key; *in; in++) {
        if (strchr(" \t_!", *in)) {
            has_gap = out > key && out[-1] != '[';
            continue;
        }
        if (has_gap && *in != '[' && *in != ']')
            *out++ = ' ';
        has_gap = false;
        *out++ = (char)(*in >= 'A' && *in <= 'Z' ? *in - 'A' + 'a' : *in);
    }
    *out = '\0';
}

bool sm_read_interfile(sm_context *context, sm_interfile *header, const char *path) {
    *header = (sm_interfile){.path = path};
    sm_lines lines = {sm_read_text(context, &header->pool, path), 0};
    int64_t most = 0;
    for (char *at = lines.rest; at && (at = strpbrk(at, "=\\")); at++) {
        most += *at == '=';
        if (at[0] == '\\' && at[1] == '\n') /* a continued line */
            at[0] = at[1] = ' ';
    }
    header->lines = sm_new(context, &header->pool, most, sm_interfile_line);
    for (char *line; header->lines && (line = sm_next_line(&lines));) {
        if (strncmp(line, "; sysmat ", 9) == 0)
            header->facts = line + 2;
        if (strncmp(line, "; {", 3) == 0)
            header->value_facts = line + 2;
        line[strcspn(line, ";")] = '\0';
        char *mark = strstr(line, ":=");
        if (!mark)
            continue;
        *mark = '\0';
        normalize_key(line);
        if (strcmp(line, "end of interfile") == 0)
            break;
        header->lines[header->count++] =
            (sm_interfile_line){.key = line, .value = sm_trim(mark + 2)};
    }
    if (sm_ok(context) && (header->count == 0 || strcmp(header->lines[0].key, "interfile") != 0))
        return sm_bad_input(context,
                            "it is not an Interfile header, which begins with !INTERFILE :=");
    if (sm_interfile_text(header, "%axial compression", 0) && !sm_is_petlink(header))
        return sm_bad_input(context,
                            "it is in Siemens' own Interfile dialect; convert it with STIR");
    return sm_ok(context);
}

static sm_label full_key(const char *key, int index) {
    sm_label full;
    sm_snprintf(full.text, sizeof full.text, index > 0 ? "%s[%d]" : "%s", key, index);
    return full;
}

const char *sm_interfile_text(const sm_interfile *header, const char *key, int index) {
    sm_label full = full_key(key, index);
    const char *last = NULL;
    for (sm_interfile_line *at = header->lines; at && at < header->lines + header->count; at++) {
        if (strcmp(at->key, full.text) != 0 || !at->value[0])
            continue;
        at->is_read = true;
        last = at->value;
    }
    return last;
}

void sm_name_unread_interfile_keys(sm_context *context, const sm_interfile *header) {
    sm_unread_keys unread = {.path = header->path};
    for (int64_t i = 0; i < header->count && sm_ok(context); i++)
        if (!header->lines[i].is_read)
            sm_name_unread_key(context, &unread, header->lines[i].key, header->lines[i].value);
    sm_end_unread_keys(context, &unread);
}

double sm_interfile_number(sm_context *context, const sm_interfile *header, const char *key,
                           int index, double otherwise) {
    const char *text = sm_interfile_text(header, key, index);
    if (!text)
        return otherwise;
    sm_label plain;
    sm_snprintf(plain.text, sizeof plain.text, "%s", text + (text[0] == '{'));
    plain.text[strcspn(plain.text, "}")] = '\0';
    double value = 0;
    if (!(text[0] == '{' ? sm_parse_number(plain.text, &value)
                         : sm_parse_typed_number(plain.text, &value)) ||
        !isfinite(value))
        sm_bad_input(context, "'%s' is '%.60s', which is not one number with a decimal point",
                     full_key(key, index).text, text);
    return sm_ok(context) ? value : otherwise;
}

double sm_interfile_length(sm_context *context, const sm_interfile *header, const char *key) {
    double value = sm_interfile_number(context, header, key, 0, NAN);
    if (value <= 0)
        sm_bad_input(context, "its '%s' is %g, and must be positive", key, value);
    return value;
}

const double *sm_interfile_list(sm_context *context, sm_interfile *header, const char *key,
                                int index, int64_t *count) {
    const char *text = sm_interfile_text(header, key, index);
    char *list = text ? sm_print(context, &header->pool, "%s", text + (text[0] == '{')) : NULL;
    if (list)
        list[strcspn(list, "}")] = '\0';
    return sm_parse_list(context, &header->pool, list, count);
}

static const double *read_list(sm_context *context, sm_interfile *header, const char *key,
                               int index, int64_t count) {
    int64_t found = 0;
    const double *values = sm_interfile_list(context, header, key, index, &found);
    for (int64_t i = 0; values && i < found; i++)
        if (fabs(values[i]) > 4096 || values[i] != floor(values[i]))
            values = NULL;
    if (!values || found != count)
        sm_bad_input(context, "'%s' must list a whole number for each of the %" PRId64 " segments",
                     full_key(key, index).text, count);
    return values;
}

bool sm_interfile_has_views(const sm_interfile *header) {
    const char *status = sm_interfile_text(header, "process status", 0);
    return sm_interfile_text(header, "number of projections", 0) &&
           !sm_interfile_text(header, "matrix size", 3) &&
           !(status && sm_same_word(status, "reconstructed"));
}

const char *sm_interfile_orbit_key(const sm_interfile *header) {
    const char *orbit = sm_interfile_text(header, "orbit", 0);
    return orbit && !sm_same_word(orbit, "circular") ? "radii" : "radius";
}

bool sm_interfile_has_projections(const sm_interfile *header) {
    const char *label = sm_interfile_text(header, "matrix axis label", 4);
    return (label && sm_same_word(label, "segment")) ||
           sm_interfile_text(header, "minimum ring difference per segment", 0);
}

static int read_size(sm_context *context, const sm_interfile *header, int axis, int most) {
    double size = sm_interfile_number(context, header, "matrix size", axis, 0);
    if (size < 1 || size > most || size != floor(size))
        return sm_bad_input(context, "'matrix size[%d]' must be a whole number from 1 to %d", axis,
                            most);
    return (int)size;
}

bool sm_interfile_read_layout(sm_context *context, sm_interfile *header,
                              sm_interfile_layout *layout) {
    if (sm_interfile_text(header, "tof bin order", 0))
        return sm_bad_input(
            context, "it has a 'TOF bin order'; sysmat takes time bins in ascending order only");
    const char *second = sm_interfile_text(header, "matrix axis label", 2);
    const char *third = sm_interfile_text(header, "matrix axis label", 3);
    const char *corrections = sm_interfile_text(header, "applied corrections", 0);
    *layout =
        (sm_interfile_layout){.is_by_view = third && sm_same_word(third, "view"),
                              .is_arc_corrected = !corrections || strcasestr(corrections, "arc")};
    if (!layout->is_by_view && !(second && sm_same_word(second, "view")))
        return sm_bad_input(context, "neither axis 2 nor axis 3 is labelled 'view'");
    layout->times =
        sm_interfile_text(header, "matrix size", 5) ? read_size(context, header, 5, 1024) : 1;
    layout->bins = read_size(context, header, 1, 65536);
    layout->views = read_size(context, header, layout->is_by_view ? 3 : 2, 65536);
    int count = layout->segment_count = read_size(context, header, 4, 2047);
    const double *sizes =
        read_list(context, header, "matrix size", layout->is_by_view ? 2 : 3, count);
    const double *least =
        read_list(context, header, "minimum ring difference per segment", 0, count);
    const double *most =
        read_list(context, header, "maximum ring difference per segment", 0, count);
    layout->segments = sm_new(context, &header->pool, count, sm_segment);
    for (int i = 0; layout->segments && i < count; i++) {
        if (sizes[i] < 1)
            return sm_bad_input(context, "a segment has no sinograms");
        layout->segments[i] = (sm_segment){(int)least[i], (int)most[i], (int)sizes[i]};
        layout->sinograms += (int)sizes[i];
    }
    return sm_ok(context);
}

const char *sm_interfile_companion(sm_context *context, sm_pool *pool, const char *path) {
    if (!sm_ends_with(path, ".hv") && !sm_ends_with(path, ".hs"))
        return NULL;
    int length = (int)strlen(path);
    return sm_print(context, pool, "%.*s%c", length - 2, path, path[length - 1]);
}
const char *sm_interfile_data_file(sm_context *context, sm_pool *pool, const sm_interfile *header) {
    const char *name = sm_interfile_text(header, "name of data file", 0);
    if (!name)
        sm_bad_input(context, "it lacks 'name of data file'");
    return name ? sm_named_file(context, pool, header->path, name) : NULL;
}
