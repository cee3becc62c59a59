/* Finds a table's columns by the names in its header. */
#ifndef SYSMAT_IO_TEXT_COLUMNS_H
#define SYSMAT_IO_TEXT_COLUMNS_H

#include "io/file/format.h"

enum { SM_MOST_PICKS = 256 };

/* The cells to take from each line after the header, in the order in which they are wanted. */
typedef struct {
    int count; /* 0 to take the table as it lies */
    int64_t header_line;
    char separator;
    int cells; /* in a line */
    struct {
        int cell; /* -1 if the column is absent */
        double scale, otherwise;
    } columns[SM_MOST_PICKS];
} sm_picks;

/* Looks for the column that the source names, or those that its reader wants, or else for columns
 * of text to leave out. */
bool sm_pick_columns(sm_context *context, const sm_source *source, const char *text,
                     sm_picks *picks);

/* Whether one of the first lines of `text`, which may be NULL, has a cell for each of `columns`.
 * Those are names as in sm_wanted_column, up to a NULL. */
bool sm_header_has(const char *text, const char *const *columns);

/* Cuts a line into up to `most` cells, and returns how many it has. */
int sm_split_cells(char *line, char separator, char **cells, int most);

#endif
