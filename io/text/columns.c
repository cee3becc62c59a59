#include "io/text/columns.h"

#include "io/file/facts.h"
#include "io/text/cells.h"

#include <ctype.h>
#include <string.h>

#define SEPARATORS ";|\t, "

enum { MOST_TITLE_LINES = 64, LONGEST_LINE = 4096 };

typedef struct {
    char text[LONGEST_LINE];
    char *cells[SM_MOST_PICKS];
    int count;
} line;

int sm_split_cells(char *text, char separator, char **cells, int most) {
    int count = 0;
    for (char *cell; (cell = sm_next_field(&text, separator));) {
        if (separator == ' ' && !*cell)
            continue;
        if (count < most)
            cells[count] = cell;
        count++;
    }
    return count;
}

static const char *next_line(const char *text) {
    text = strchr(text, '\n');
    return text && text[1] ? text + 1 : NULL;
}

static void copy_line(const char *text, line *out) {
    sm_snprintf(out->text, sizeof out->text, "%.*s", (int)SM_MIN(strcspn(text, "\n"), LONGEST_LINE),
                text);
}

static void split_row(const char *text, char separator, line *out) {
    copy_line(text, out);
    sm_cut_comment(out->text);
    out->count =
        sm_is_idle(out->text) ? 0 : sm_split_cells(out->text, separator, out->cells, SM_MOST_PICKS);
}

/* A header may be a comment, as NumPy writes it. A unit in brackets stays with its name. */
static void split_header(const char *text, char separator, line *out) {
    copy_line(text + strspn(text, "#%"), out);
    for (char *at = out->text + 1; separator == ' ' && out->text[0] && *at; at++)
        if (at[-1] == ' ' && (*at == '[' || *at == '('))
            at[-1] = '_';
    out->count = sm_split_cells(out->text, separator, out->cells, SM_MOST_PICKS);
    out->count = out->count > SM_MOST_PICKS ? 0 : out->count;
}

static const char *first_row(const char *header, line *scratch) {
    const char *at = next_line(header);
    for (; at; at = next_line(at)) {
        split_row(at, ',', scratch);
        if (scratch->count > 0)
            break;
    }
    return at;
}

/* Whether a cell is one of `names`, alone or with a unit, as in x1_cm or "time [ms]". */
static bool is_called(const char *cell, const char *names, sm_label *unit) {
    for (const char *name = names; *name; name += strcspn(name, "|"), name += *name == '|') {
        const char *at = cell + (*cell == '#'), *letter = name;
        for (; *letter && *letter != '|'; letter++, at++) {
            at += strspn(at, "_ .");
            if (tolower((unsigned char)*at) != *letter)
                break;
        }
        if ((*letter && *letter != '|') || (*at && !strchr("_ [(/", *at)))
            continue;
        at += strspn(at, "_ [(/");
        sm_snprintf(unit->text, sizeof unit->text, "%.*s", (int)strcspn(at, "])"), at);
        return true;
    }
    return false;
}

/* 0 if the word is no unit of that quantity. A time of flight is a length at half light's speed. */
static double scale_of(const sm_wanted_column *wanted, const char *unit) {
    if (!*unit || wanted->quantity == SM_UNUSED)
        return 1;
    static const struct {
        const char *name;
        double seconds;
    } times[] = {{"s", 1},     {"sec", 1},          {"seconds", 1}, {"min", 60},  {"ms", 1e-3},
                 {"us", 1e-6}, {"\xc2\xb5s", 1e-6}, {"ns", 1e-9},   {"ps", 1e-12}};
    for (int i = 0; wanted->quantity == SM_TIME && i < SM_COUNT(times); i++)
        if (sm_same_word(unit, times[i].name))
            return times[i].seconds;
    if (wanted->quantity == SM_ANGLE)
        return strncasecmp(unit, "rad", 3) == 0
                   ? 180 / SM_PI
                   : strncasecmp(unit, "deg", 3) == 0 || strcmp(unit, "\xc2\xb0") == 0;
    if (wanted->quantity == SM_LENGTH && strncmp(wanted->names, "tof", 3) == 0 &&
        !sm_millimetres(unit))
        return sm_same_word(unit, "ps")   ? SM_HALF_LIGHT
               : sm_same_word(unit, "ns") ? 1000 * SM_HALF_LIGHT
                                          : 0;
    return wanted->quantity == SM_LENGTH ? sm_millimetres(unit) : 0;
}

typedef struct {
    int found, missing, displaced; /* of the columns that are needed */
    int unused;                    /* those that are known by name, and not needed */
    const char *absent, *repeated, *odd_unit;
    bool is_taken[SM_MOST_PICKS], is_known[SM_MOST_PICKS];
} matching;

static matching match(const sm_source *source, const line *header, sm_picks *picks) {
    matching out = {0};
    picks->count = 0;
    for (const sm_wanted_column *wanted = source->reading.columns; wanted->names; wanted++) {
        int cell = -1;
        double scale = 1;
        for (int i = 0; i < header->count; i++) {
            sm_label unit;
            if (!is_called(header->cells[i], wanted->names, &unit))
                continue;
            if (scale_of(wanted, unit.text) == 0) {
                out.odd_unit = wanted->quantity == SM_PLAIN ? out.odd_unit : header->cells[i];
                continue;
            }
            out.repeated =
                cell >= 0 && wanted->quantity != SM_UNUSED ? header->cells[i] : out.repeated;
            out.is_known[cell = i] = true;
            scale = scale_of(wanted, unit.text);
        }
        out.unused += wanted->quantity == SM_UNUSED && cell >= 0;
        if (wanted->quantity == SM_UNUSED || (cell < 0 && isnan(wanted->otherwise)))
            continue;
        if (cell >= 0)
            out.is_taken[cell] = true;
        out.found += cell >= 0;
        out.displaced += cell >= 0 && (cell != picks->count + !*header->cells[0] || scale != 1);
        out.missing += cell < 0 && !wanted->is_optional;
        out.absent = cell < 0 && !wanted->is_optional && !out.absent ? wanted->names : out.absent;
        picks->columns[picks->count].cell = cell;
        picks->columns[picks->count].scale = scale;
        picks->columns[picks->count++].otherwise = wanted->otherwise;
    }
    while (picks->count > 0 && picks->columns[picks->count - 1].cell < 0)
        picks->count--;
    return out;
}

static matching match_name(const char *name, const line *header, sm_picks *picks) {
    matching out = {.missing = 1};
    for (int i = 0; i < header->count; i++) {
        if (!sm_same_word(header->cells[i], name))
            continue;
        out.repeated = out.found++ ? name : NULL;
        out.missing = 0;
        picks->count = 1;
        picks->columns[0].cell = i;
        picks->columns[0].scale = 1;
    }
    return out;
}

/* Finds what splits the rows into the header's cells. R writes one more, to number them. */
static bool fit_rows(const char *row, const line *header, sm_picks *picks) {
    line cells;
    for (int extra = 0; row && extra < 2; extra++) {
        for (const char *separator = SEPARATORS; *separator; separator++) {
            split_row(row, *separator, &cells);
            if (cells.count != header->count + extra || cells.count > SM_MOST_PICKS ||
                (extra && header->count == 1))
                continue;
            for (int i = 0; i < picks->count; i++)
                picks->columns[i].cell += picks->columns[i].cell >= 0 ? extra : 0;
            picks->separator = *separator;
            picks->cells = cells.count;
            return true;
        }
    }
    return false;
}

/* A column's name may be followed by a unit of length or time, and by nothing else. */
static bool has_cell(const line *header, const char *names) {
    const sm_wanted_column length = {names, SM_LENGTH}, time = {names, SM_TIME};
    for (int i = 0; i < header->count; i++) {
        sm_label unit;
        if (is_called(header->cells[i], names, &unit) &&
            (scale_of(&length, unit.text) > 0 || scale_of(&time, unit.text) > 0))
            return true;
    }
    return false;
}

bool sm_header_has(const char *text, const char *const *columns) {
    line header, row;
    for (int number = 1; text && number <= MOST_TITLE_LINES; number++, text = next_line(text)) {
        for (const char *separator = SEPARATORS; *separator; separator++) {
            split_header(text, *separator, &header);
            const char *const *names = columns;
            while (*names && has_cell(&header, *names))
                names++;
            sm_picks picks = {0};
            if (!*names && fit_rows(first_row(text, &row), &header, &picks))
                return true;
        }
    }
    return false;
}

static void name_others(sm_context *context, const sm_source *source, const line *header,
                        const matching *found) {
    for (int is_known = 0; is_known < 2; is_known++) {
        sm_text list = {0};
        for (int i = 0; i < header->count; i++)
            if (!found->is_taken[i] && found->is_known[i] == is_known && *header->cells[i])
                sm_append(context, &list, "%s'%.40s'", list.length ? ", " : "", header->cells[i]);
        if (list.length)
            sm_tell(context, is_known ? SYSMAT_NOTE : SYSMAT_WARNING,
                    "%s: these columns are left out: %s%s", source->label,
                    (char *)list.buffer.bytes, is_known ? "" : "; rename any that is needed");
        sm_buffer_free(&list.buffer);
    }
}

/* Returns whether this line is the header. */
static bool try_header(sm_context *context, const sm_source *source, const char *text,
                       char separator, sm_picks *picks) {
    line header, row;
    split_header(text, separator, &header);
    matching found =
        source->name ? match_name(source->name, &header, picks) : match(source, &header, picks);
    bool fits = (found.found > 0 || found.unused > 0 || found.odd_unit) &&
                fit_rows(first_row(text, &row), &header, picks);
    if (fits && found.odd_unit && header.count > 1 && found.found > 0)
        return !sm_bad_input(context, "sysmat does not know the unit of the column '%.40s'",
                             found.odd_unit);
    /* Taken as it lies, the table would give some column another meaning than its name does. */
    bool is_comment = *text == '#' || *text == '%';
    bool misleads = (found.displaced && found.found > 1) ||
                    (found.unused > 0 && header.count > 1 && (found.found > 0 || !is_comment));
    if (fits && found.missing && misleads)
        return !sm_bad_input(context, "its header has no column %.*s",
                             (int)strcspn(found.absent, "|"), found.absent);
    if (!fits || found.missing || (header.count == 1 && !source->name && !found.displaced))
        return false;
    if (found.repeated)
        return !sm_bad_input(context, "its header names the column '%.40s' twice", found.repeated);
    sm_label unit;
    const sm_wanted_column *wanted = source->reading.columns;
    if (source->name && wanted && is_called(source->name, wanted->names, &unit) &&
        scale_of(wanted, unit.text) > 0)
        picks->columns[0].scale = scale_of(wanted, unit.text);
    if (!source->name)
        name_others(context, source, &header, &found);
    return true;
}

static bool is_word(const char *cell) {
    sm_label copy;
    double value = 0;
    sm_snprintf(copy.text, sizeof copy.text, "%s", cell);
    return *cell && !sm_parse_number(copy.text, &value) && !sm_is_meant_as_number(cell);
}

/* A header of words, and under it columns that hold a word in every row, beside ones of numbers. */
static bool try_text_columns(sm_context *context, const sm_source *source, const char *text,
                             char separator, sm_picks *picks) {
    line header, row;
    split_row(text, separator, &header);
    matching found = {0};
    if (header.count < 2 || header.count > SM_MOST_PICKS)
        return false;
    for (int i = 0; i < header.count; i++)
        if (!is_word(header.cells[i]) && (i > 0 || *header.cells[i]))
            return false;
    for (const char *at = next_line(text); at; at = next_line(at)) {
        split_row(at, separator, &row);
        if (row.count > 0 && row.count != header.count)
            return false;
        int words = 0;
        for (int i = 0; i < row.count; i++)
            words += !(found.is_taken[i] |= *row.cells[i] && !is_word(row.cells[i]));
        if (row.count > 0 && words == 0)
            return false;
    }
    *picks = (sm_picks){.separator = separator, .cells = header.count};
    for (int i = 0; i < header.count; i++) {
        found.is_known[i] = true;
        picks->columns[picks->count].cell = i;
        picks->columns[picks->count].scale = 1;
        picks->count += found.is_taken[i] && *header.cells[i];
    }
    if (picks->count > 0)
        name_others(context, source, &header, &found);
    return picks->count > 0;
}

bool sm_pick_columns(sm_context *context, const sm_source *source, const char *text,
                     sm_picks *picks) {
    for (int by_name = source->name || source->reading.columns; by_name >= (source->name != NULL);
         by_name--) {
        const char *at = text;
        for (int number = 1; at && number <= MOST_TITLE_LINES; number++, at = next_line(at)) {
            for (const char *separator = SEPARATORS; *separator; separator++) {
                if ((by_name ? try_header : try_text_columns)(context, source, at, *separator,
                                                              picks)) {
                    picks->header_line = number;
                    return sm_ok(context);
                }
            }
        }
    }
    *picks = (sm_picks){0};
    return !source->name || sm_bad_input(context, "no header names a column '%.80s'", source->name);
}
