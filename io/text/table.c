/* Tables of numbers as text: CSV, or columns between white space. */
#include "io/file/format.h"
#include "io/file/text_file.h"
#include "io/text/cells.h"
#include "io/text/columns.h"

#include <string.h>

static bool starts_with_number(const char *line) {
    const char *end = NULL;
    line += strspn(line, " \t,;\"'[");
    if (*line != '\n')
        sm_to_double(line, &end);
    return end > line && (!*end || strchr(" \t\n,;\"']", *end));
}

/* The last line of numbers shows the separator; titles and headers come before it. */
static char find_separator(const char *text, bool has_decimal_comma) {
    const char *last = text;
    for (const char *line = text; line; line = strchr(line, '\n') ? strchr(line, '\n') + 1 : NULL)
        last = starts_with_number(line) ? line : last;
    last += strspn(last, " \t");
    size_t length = strcspn(last, "\n#");
    while (length > 0 && strchr(" \t", last[length - 1]))
        length--;
    bool is_quoted = false, has[256] = {false};
    for (size_t i = 0; i < length; i++) {
        is_quoted ^= last[i] == '"';
        /* White space beside a comma only pads it. */
        bool pads = strchr(" \t", last[i]) && (last[i + 1] == ',' || strchr(" \t,", last[i - 1]));
        has[(unsigned char)last[i]] |= !is_quoted && !pads;
    }
    return (char)(has[';']                ? ';'
                  : has['|']              ? '|'
                  : has['\t'] || has[' '] ? ' '
                  : has_decimal_comma     ? 0
                                          : ',');
}

typedef struct {
    sm_context *context;
    sm_setting decimal;
    char separator; /* ' ' for runs of white space, or 0 if a line is one number */
    sm_buffer values;
    int64_t count, columns, rows;
    bool has_index;            /* the first column numbers the rows, as pandas writes it */
    bool has_point, has_comma; /* as decimal marks, beyond doubt */
    sm_label doubtful;         /* the first number whose comma could separate thousands */
    sm_label header;           /* the start of the last line that was skipped as one */
    int64_t header_line;
    bool starts_as_pandas;  /* with 0, 1, 2, ... */
    bool header_may_be_row; /* of a single column, and damaged */
} table;

static bool parse_field(table *self, char *field, double *value) {
    char *comma = strchr(field, ',');
    sm_label original;
    sm_snprintf(original.text, sizeof original.text, "%s", field);
    bool has_point = strchr(field, '.'), is_doubtful = comma && sm_may_be_thousands(field, comma);
    if (comma && !sm_is_word(self->decimal, "point"))
        *comma = '.';
    if (!sm_parse_number(field, value)) {
        if (comma)
            *comma = ',';
        return false;
    }
    self->has_point |= has_point;
    self->has_comma |= comma && !is_doubtful;
    if (is_doubtful && !self->doubtful.text[0])
        self->doubtful = original;
    return true;
}

/* A line before the first row is a title or header if at least half of it is words, or if it is
 * pandas's: an empty cell, and then the columns' numbers. */
static bool read_row(table *self, char *line, int64_t number) {
    sm_context *context = self->context;
    int64_t fields = 0, words = 0, gaps = 0, start = self->count;
    const char *offender = NULL;
    bool starts_empty = false, counts_up = true;
    sm_label whole;
    sm_snprintf(whole.text, sizeof whole.text, "%.40s", line);
    for (char *field, *rest = line; (field = sm_next_field(&rest, self->separator));) {
        double value = 0;
        if (!*field) {
            starts_empty |= fields == 0;
            gaps++;
            continue;
        }
        if (gaps > 0 && fields > 0 && !offender)
            offender = "";
        gaps = 0;
        if (!parse_field(self, field, &value)) {
            words += !sm_is_meant_as_number(field);
            offender = offender ? offender : field;
        }
        counts_up &= value == (double)fields;
        double *values = sm_reserve(context, &self->values, self->count + 1, double);
        if (!values)
            return false;
        if (fields++ > 0 || !self->has_index)
            values[self->count++] = value;
    }
    bool has_index = starts_empty && fields > 0 && self->separator != ' ';
    if (self->rows == 0 && (2 * words >= fields || (has_index && counts_up))) {
        bool has_digit = strpbrk(whole.text, "0123456789") ||
                         strstr(whole.text, "\xef\xbc"); /* or a full-width one */
        self->header_may_be_row = fields == 0 || (fields == 1 && has_digit && self->header_line);
        self->has_index = has_index;
        self->header = whole;
        self->header_line = number;
        self->count = start;
        return true;
    }
    if (offender || starts_empty)
        return sm_bad_input(context, "line %" PRId64 ": '%.40s' is not a number%s", number,
                            offender ? offender : "",
                            offender && *offender ? "" : "; write NaN for a missing value");
    if (self->rows == 0)
        self->starts_as_pandas = counts_up && !strchr(whole.text, '.');
    if (self->rows++ > 0 && self->count - start != self->columns)
        return sm_bad_input(
            context,
            "line %" PRId64 " has %" PRId64 " numbers, and the lines before it have %" PRId64 "%s",
            number, self->count - start, self->columns,
            self->separator == ',' ? "; if its commas are decimal marks, say --decimal comma" : "");
    self->columns = self->count - start;
    return true;
}

static bool read_picked(table *self, const sm_picks *picks, char *line, int64_t number) {
    char *cells[SM_MOST_PICKS];
    int count = sm_split_cells(line, picks->separator, cells, SM_MOST_PICKS);
    if (count != picks->cells)
        return sm_bad_input(self->context, "line %" PRId64 " has %d cells, and the header has %d",
                            number, count, picks->cells);
    for (int i = 0; i < count; i++)
        if (sm_same_word(cells[i], "total") || sm_same_word(cells[i], "sum"))
            return sm_bad_input(self->context, "line %" PRId64 " is a row of totals; remove it",
                                number);
    double *values = sm_reserve(self->context, &self->values, self->count + picks->count, double);
    for (int i = 0; values && i < picks->count; i++) {
        int cell = picks->columns[i].cell;
        double value = picks->columns[i].otherwise;
        if (cell >= 0 && !parse_field(self, cells[cell], &value))
            return sm_bad_input(self->context, "line %" PRId64 ": '%.40s' is not a number", number,
                                cells[cell]);
        values[self->count++] = value * picks->columns[i].scale;
    }
    self->rows++;
    self->columns = picks->count;
    return sm_ok(self->context);
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    (void)item;
    sm_pool scratch = {0};
    sm_lines lines = {sm_read_text(context, &scratch, source->path), 0};
    bool says_comma = sm_is_word(source->reading.decimal, "comma");
    table self = {.context = context, .decimal = source->reading.decimal};
    sm_picks picks = {0};
    if (lines.rest && sm_pick_columns(context, source, lines.rest, &picks))
        self.separator =
            (char)(picks.count ? picks.separator : find_separator(lines.rest, says_comma));
    for (char *line; sm_ok(context) && (line = sm_next_line(&lines));) {
        sm_cut_comment(line);
        if (!sm_is_idle(line) && lines.number > picks.header_line)
            picks.count ? read_picked(&self, &picks, line, lines.number)
                        : read_row(&self, line, lines.number);
    }
    if (self.count == 0)
        sm_bad_input(context, "it is text, with no table of numbers in it");
    bool is_settled = says_comma || (self.separator == ';' && !self.has_point) || self.has_comma;
    if (self.has_point && (self.has_comma || says_comma))
        sm_bad_input(
            context,
            "its numbers have both points and commas; save it without thousands separators");
    if (self.doubtful.text[0] && !is_settled)
        sm_bad_input(context,
                     "the comma in %s may mark decimals or thousands; say --decimal comma, or save "
                     "it without thousands separators",
                     self.doubtful.text);
    if (self.header_may_be_row && self.columns == 1)
        sm_bad_input(context,
                     "line %" PRId64 ": '%s' is not a number; if it is a header, begin it with #",
                     self.header_line, self.header.text);
    if (sm_ok(context) && self.header_line)
        sm_note(context,
                "%s: line %" PRId64 ", '%s', is taken as a header, and %" PRId64 " rows follow",
                source->label, self.header_line, self.header.text, self.rows);
    array->may_have_header = self.starts_as_pandas && !self.header_line && self.rows > 1;
    int64_t shape[] = {self.rows, self.columns};
    if (sm_ok(context) &&
        sm_array_allocate(context, array, self.columns > 1 ? 2 : 1, shape, source->is_precise))
        sm_array_store(array, 0, (sm_number_type){'f', sizeof(double), false}, self.values.bytes,
                       self.count);
    sm_buffer_free(&self.values);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static bool check_shape(sm_context *context, const char *path, const sm_array *array) {
    (void)path;
    if (array->rank > 2)
        return sm_bad_input(context, "a text table holds two axes, and this array is %s",
                            sm_array_label(array).text);
    return true;
}

static bool write_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    int64_t columns = sysmat_array_size(array, 1);
    char separator = sm_ends_with(path, ".csv") ? ',' : ' ';
    for (int64_t i = 0, count = sm_array_count(array); i < count && sm_ok(context); i++) {
        sm_label text;
        sm_snprintf(text.text, sizeof text.text, "%.9g%c", array->values[i],
                    (i + 1) % columns ? separator : '\n');
        sm_output_print(context, output, text.text);
    }
    return sm_ok(context);
}

static bool recognizes(const sm_source *source) {
    return source->head_text != NULL;
}

const sm_format sm_table_format = {.name = "text",
                                   .extensions = ".csv .txt",
                                   .may_hold_triplets = true,
                                   .names_columns = true,
                                   .recognizes = recognizes,
                                   .read_dense = read_dense,
                                   .check_shape = check_shape,
                                   .write_dense = write_dense};
