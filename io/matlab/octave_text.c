/* What Octave's `save` writes by default: "# key: value" lines before each variable's numbers. */
#include "io/file/format.h"
#include "io/file/text_file.h"

#include <stdlib.h>
#include <string.h>

/* How a variable's numbers are ordered. */
enum { BY_ROWS, BY_COLUMNS, DIAGONAL, RANGE };

typedef struct {
    const char *at; /* its numbers */
    int order, rank;
    int64_t shape[SM_MOST_STREAMED_AXES + 1], entries;
} variable;

typedef struct {
    sm_context *context;
    sm_source *source;
    const char *at;
    char name[SM_NAME_BYTES];
} parser;

static const char *after_line(const char *at) {
    at += strcspn(at, "\n");
    return at + (*at == '\n');
}

/* The value of the next line that is not blank, if it has this key; else NULL. */
static const char *take(parser *self, const char *key) {
    const char *at = self->at + strspn(self->at, " \t\n");
    if (*at != '#' && *at != '%')
        return NULL;
    at += 1 + strspn(at + 1, " \t");
    if (strncmp(at, key, strlen(key)) != 0 || at[strlen(key)] != ':')
        return NULL;
    self->at = after_line(at);
    at += strlen(key) + 1;
    return at + strspn(at, " \t");
}

static int64_t to_count(const char *text, const char **end) {
    char *stop = NULL;
    long long count = strtoll(text ? text : "", &stop, 10);
    if (end)
        *end = stop;
    return SM_MIN(SM_MAX(count, 0), INT32_MAX * 1024LL);
}

static sm_label rest_of_line(const char *text) {
    sm_label line, trimmed;
    sm_snprintf(line.text, sizeof line.text, "%.*s", (int)SM_MIN(strcspn(text, "\n"), 127), text);
    sm_snprintf(trimmed.text, sizeof trimmed.text, "%s", sm_trim(line.text));
    return trimmed;
}

static variable take_shape(parser *self, const char *type) {
    variable found = {.rank = 2, .shape = {1, 1}, .entries = to_count(take(self, "nnz"), NULL)};
    const char *text = take(self, "ndims");
    if (text) {
        int64_t rank = to_count(text, NULL);
        found.rank = (int)SM_MIN(rank, SM_COUNT(found.shape));
        found.order = BY_COLUMNS;
        for (int axis = 0; axis < found.rank; axis++)
            found.shape[axis] = to_count(self->at, &self->at);
        self->at = after_line(self->at);
    } else if ((text = take(self, "rows"))) {
        found.shape[0] = to_count(text, NULL);
        found.shape[1] = to_count(take(self, "columns"), NULL);
        found.order = strstr(type, "diagonal") ? DIAGONAL : BY_ROWS;
    } else if (strstr(type, "range")) {
        self->at = after_line(self->at);
        const char *end = NULL;
        double base = sm_to_double(self->at, &end), limit = sm_to_double(end, &end);
        double steps = (limit - base) / sm_to_double(end, &end);
        found.order = RANGE;
        found.shape[1] = steps >= 0 && steps < 1e8 ? (int64_t)floor(steps * (1 + 1e-15)) + 1 : 0;
    }
    found.at = self->at;
    return found;
}

static void add_leaf(parser *self, const char *type, variable found) {
    bool is_numeric = strstr(type, "matrix") || strstr(type, "scalar") || strstr(type, "range") ||
                      strcmp(type, "bool") == 0;
    const char *remark = strstr(type, "string")                       ? "text"
                         : !is_numeric || strstr(type, "permutation") ? "not a numeric array"
                                                                      : NULL;
    sm_item_kind kind = remark                                              ? SM_UNUSABLE
                        : strstr(type, "sparse") || found.order == DIAGONAL ? SM_SPARSE
                                                                            : SM_DENSE;
    sm_item *item =
        sm_add_item(self->context, self->source, self->name, kind, found.rank, found.shape);
    if (item && remark)
        item->remark = remark;
    if (!remark)
        sm_allow_streaming(item, found.rank, strstr(type, "complex") != NULL);
    variable *all =
        sm_reserve(self->context, self->source->kept, self->source->item_count, variable);
    if (item && all)
        all[item->handle = self->source->item_count - 1] = found;
}

/* Lists the next variable; false if there is none. `position` numbers a cell's elements from 1. */
static bool list_variable(parser *self, int depth, int64_t position) {
    const char *name = NULL;
    while (*(self->at += strspn(self->at, " \t\n")) && !(name = take(self, "name")))
        self->at = after_line(self->at);
    const char *stated = name ? take(self, "type") : NULL;
    if (name && (!stated || depth > SM_MOST_NESTING))
        sm_bad_input(self->context, "a variable has no type, or nests deeper than the limit, %d",
                     SM_MOST_NESTING);
    if (!stated || !sm_ok(self->context))
        return false;
    size_t used = strlen(self->name);
    if (position > 0)
        sm_snprintf(self->name + used, sizeof self->name - used, "{%" PRId64 "}", position);
    else
        sm_snprintf(self->name + used, sizeof self->name - used, "%s%s", depth ? "." : "",
                    rest_of_line(name).text);
    sm_label type = rest_of_line(stated);
    variable found = take_shape(self, type.text);
    bool is_cell = sm_ends_with(type.text, "cell"), is_struct = sm_ends_with(type.text, "struct");
    double members = is_struct ? (double)to_count(take(self, "length"), NULL) : is_cell;
    for (int axis = 0; is_cell && axis < found.rank; axis++)
        members *= (double)found.shape[axis];
    for (int64_t i = 1; (double)i <= members && list_variable(self, depth + 1, is_cell ? i : 0);
         i++)
        continue;
    if (!is_cell && !is_struct)
        add_leaf(self, type.text, found);
    self->name[used] = '\0';
    return sm_ok(self->context);
}

static void forget(void *variables) {
    sm_buffer_free(variables);
}

static bool list(sm_context *context, sm_source *source) {
    parser self = {context, source, sm_read_text(context, &source->pool, source->path), ""};
    source->kept = sm_new(context, &source->pool, 1, sm_buffer);
    source->forget = forget;
    if (sm_ok(context) && !sm_ends_with(self.at, "\n"))
        return sm_bad_input(context, "the file is cut short");
    while (sm_ok(context) && list_variable(&self, 0, 0))
        continue;
    return sm_ok(context);
}

static variable variable_of(const sm_source *source, const sm_item *item) {
    return ((const variable *)((const sm_buffer *)source->kept)->bytes)[item->handle];
}

/* `endings` are the characters that may follow it. */
static double read_number(sm_context *context, variable *from, const char *endings) {
    const char *start = from->at + strspn(from->at, " \t\n");
    double value = sm_to_double(start, &from->at);
    if (from->at == start && strncmp(start, "NA", 2) == 0) {
        from->at += 2;
        return NAN;
    }
    if (from->at == start || !strchr(endings, *from->at))
        sm_bad_input(context, "a variable is cut short, or '%.20s' is not a number",
                     rest_of_line(start).text);
    return value;
}

static double next_number(sm_context *context, variable *from) {
    return read_number(context, from, " \t\n");
}

/* A complex one is written as (real,imaginary). */
static void next_value(sm_context *context, variable *from, bool is_complex, double *value) {
    from->at += strspn(from->at, " \t\n");
    if (!is_complex || *from->at != '(') {
        value[0] = next_number(context, from);
        value[1] = 0;
        return;
    }
    from->at++;
    value[0] = read_number(context, from, ",");
    from->at += *from->at == ',';
    value[1] = read_number(context, from, ")");
    from->at += *from->at == ')';
}

static bool stream(sm_context *context, sm_source *source, const sm_item *item,
                   sm_value_sink *sink) {
    variable from = variable_of(source, item);
    sm_value_layout layout = {.is_fortran = from.order == BY_COLUMNS,
                              .is_complex = item->is_complex};
    if (from.order == RANGE)
        return sm_bad_input(context, "%s is a range, and no matrix", item->name);
    if (!sm_check_claim(context, from.rank, from.shape, 1, source->size, false) ||
        !sm_begin_values(context, sink, &layout, from.rank, from.shape))
        return false;
    for (int64_t left = sm_value_count(&layout); left > 0; left--) {
        double value[2];
        next_value(context, &from, item->is_complex, value);
        if (!sm_ok(context) || !sink->take(sink, context, value, 1))
            return false;
    }
    return true;
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    variable from = variable_of(source, item);
    int64_t shape[SM_MOST_AXES];
    for (int axis = 0; axis < item->rank; axis++)
        shape[axis] = item->shape[from.order == BY_COLUMNS ? item->rank - 1 - axis : axis];
    if (!sm_check_claim(context, item->rank, shape, 1, source->size, from.order == RANGE) ||
        !sm_array_allocate(context, array, item->rank, shape, source->is_precise))
        return false;
    double range[3] = {0};
    for (int i = 0; from.order == RANGE && i < 3; i++)
        range[i] = next_number(context, &from);
    for (int64_t i = 0, count = sm_array_count(array); i < count && sm_ok(context); i++) {
        double value =
            from.order == RANGE ? range[0] + (double)i * range[2] : next_number(context, &from);
        sm_array_store(array, i, (sm_number_type){'f', sizeof value, false}, &value, 1);
    }
    return sm_ok(context) && (from.order != BY_COLUMNS || sm_array_reverse(context, array));
}

static bool read_sparse(sm_context *context, sm_source *source, const sm_item *item,
                        sm_collector *collector) {
    variable from = variable_of(source, item);
    bool is_diagonal = from.order == DIAGONAL;
    int64_t entries = is_diagonal ? SM_MIN(item->shape[0], item->shape[1]) : from.entries;
    sm_collect_size(collector, item->shape[0], item->shape[1]);
    for (int64_t i = 0; i < entries && sm_ok(context); i++) {
        int64_t row = is_diagonal ? i : to_count(from.at, &from.at) - 1;
        int64_t column = is_diagonal ? i : to_count(from.at, &from.at) - 1;
        double weight[2];
        next_value(context, &from, item->is_complex, weight);
        if (sm_ok(context) && item->is_complex)
            sm_collect_complex(collector, row, column, weight[0], weight[1]);
        else if (sm_ok(context))
            sm_collect(collector, row, column, weight[0]);
    }
    return sm_ok(context);
}

static bool recognizes(const sm_source *source) {
    return source->head_text && strstr(source->head_text, "# name: ") &&
           strstr(source->head_text, "# type: ");
}

const sm_format sm_octave_format = {.name = "Octave text",
                                    .is_column_major = true,
                                    .recognizes = recognizes,
                                    .list = list,
                                    .read_dense = read_dense,
                                    .read_sparse = read_sparse,
                                    .stream = stream};
