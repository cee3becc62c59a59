#include "io/text/plot.h"

#include "io/file/file.h"
#include "io/file/text_file.h"
#include "io/text/columns.h"
#include "sysmat/base/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_CURVES = 256 };
enum { WIDTH = 720, HEIGHT = 400, LEFT = 72, RIGHT = 540, TOP = 16, BOTTOM = 352 };

typedef struct {
    double (*points)[2];
    const char *name;
    int count;
} curve;

/* The curves so far, and the titles of the horizontal and the vertical axis. */
typedef struct {
    sm_buffer curves;
    const char *titles[2];
    int count;
    bool is_of_regions;
} chart;

typedef struct {
    double low, high;
    bool is_log;
} scale;

static double figure_of(const cJSON *iteration, const char *name) {
    char *rest = NULL;
    long label = strtol(name, &rest, 10);
    if (*rest != '.')
        return sm_json_get(iteration, name);
    const cJSON *region = NULL;
    cJSON_ArrayForEach(region, cJSON_GetObjectItemCaseSensitive(iteration, "regions")) {
        if (sm_json_get(region, "label") == (double)label)
            return sm_json_get(region, rest + 1);
    }
    return NAN;
}

static void add_curve(sm_context *context, chart *self, curve line) {
    if (self->count == MOST_CURVES)
        sm_bad_input(context, "a plot has room for %d curves", MOST_CURVES);
    curve *curves = sm_reserve(context, &self->curves, self->count + 1, curve);
    if (curves)
        curves[self->count++] = line;
}

/* With no folder or extension. */
static const char *short_name(sm_context *context, sm_pool *pool, const char *path,
                              const char *extension) {
    path = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    const size_t cut = sm_ends_with(path, extension) ? strlen(extension) : 0;
    return sm_print(context, pool, "%.*s", (int)(strlen(path) - cut), path);
}

static curve read_curve(sm_context *context, sm_pool *pool, const char *path,
                        const char *const *names) {
    const char *text = sm_read_text(context, pool, path);
    cJSON *report = text ? cJSON_Parse(text) : NULL;
    const cJSON *iterations = cJSON_GetObjectItemCaseSensitive(report, "iterations"),
                *iteration = NULL;
    curve found = {
        sm_allocate(context, pool, (size_t)cJSON_GetArraySize(iterations), sizeof *found.points),
        short_name(context, pool, path, ".json"), 0};
    cJSON_ArrayForEach(iteration, iterations) {
        for (int axis = 0; found.points && axis < 2; axis++)
            found.points[found.count][axis] = figure_of(iteration, names[axis]);
        found.count += found.points && fabs(found.points[found.count][0]) < 1e300 &&
                       fabs(found.points[found.count][1]) < 1e300;
    }
    if (found.count == 0)
        sm_bad_input(context, "it is not a report with the figures %s and %s", names[1], names[0]);
    cJSON_Delete(report);
    sm_blame(context, path);
    return found;
}

/* Takes the unit off a column's name, as in "region 1 [Bq/ml]", and returns it; or NULL. */
static const char *take_unit(char *name) {
    char *unit = strchr(name, '[');
    if (!unit)
        return NULL;
    *unit++ = '\0';
    unit[strcspn(unit, "]")] = '\0';
    return unit;
}

static void give_title(sm_context *context, chart *self, int axis, const char *title) {
    if (self->titles[axis] && title && strcmp(self->titles[axis], title) != 0)
        sm_bad_input(context, "it has '%s' where an earlier curve has '%s'", title,
                     self->titles[axis]);
    self->titles[axis] = title;
}

typedef struct {
    char *names[MOST_CURVES];
    int columns, horizontal;
    char separator;
} table_header;

static bool is_region(const char *name) {
    return strncasecmp(name, "region", 6) == 0;
}

/* A spreadsheet may have saved the table with semicolons or tabs. */
static void read_header(char *line, table_header *header) {
    const char *other = strpbrk(line, ";\t");
    header->separator = ',';
    if (other)
        header->separator = *other;
    header->columns = sm_split_cells(line, header->separator, header->names, MOST_CURVES);
    for (int i = 0; i < SM_MIN(header->columns, MOST_CURVES); i++)
        if (strncasecmp(header->names[i], "time", 4) == 0)
            header->horizontal = i;
}

/* Only the time and the regions need be numbers. */
static void read_rows(sm_context *context, sm_lines *lines, const table_header *header,
                      curve *curves) {
    for (char *line; sm_ok(context) && (line = sm_next_line(lines));) {
        char *cells[MOST_CURVES];
        double values[MOST_CURVES] = {0};
        if (!line[strspn(line, " \t,;")])
            continue;
        const int count = sm_split_cells(line, header->separator, cells, MOST_CURVES);
        if (count != header->columns) {
            sm_bad_input(context, "its row %d has %d cells, and its header %d", curves->count + 1,
                         count, header->columns);
            return;
        }
        for (int i = 0; i < count; i++) {
            const bool is_drawn = i == header->horizontal || is_region(header->names[i]);
            if (is_drawn &&
                !(sm_parse_typed_number(cells[i], &values[i]) && fabs(values[i]) < 1e300))
                sm_bad_input(context,
                             "its row %d has '%.40s' for '%.40s', which is not plainly a number",
                             curves->count + 1, cells[i], header->names[i]);
        }
        for (int i = 0; i < count; i++) {
            curves[i].points[curves[i].count][0] = values[header->horizontal];
            curves[i].points[curves[i].count++][1] = values[i];
        }
    }
}

/* A curve for each region in a table from `sysmat regions`. `prefix` tells its file from others. */
static void read_regions(sm_context *context, sm_pool *pool, const char *path, const char *prefix,
                         chart *self) {
    sm_lines lines = {sm_read_text(context, pool, path), 0};
    int64_t rows = 1;
    for (const char *at = lines.rest; at && *at; at++)
        rows += *at == '\n';
    char *first_line = lines.rest ? sm_next_line(&lines) : NULL;
    table_header header = {0};
    if (first_line)
        read_header(first_line, &header);
    const int columns = header.columns;
    char **names = header.names;
    if (columns < 2 || columns > MOST_CURVES || rows > SM_MOST_ITEMS) {
        sm_bad_input(context, "its first line does not name the columns of a table of regions, or "
                              "names too many to plot");
        return;
    }
    curve curves[MOST_CURVES] = {0};
    for (int i = 0; i < columns; i++)
        curves[i].points = sm_allocate(context, pool, (size_t)rows, sizeof *curves[i].points);
    read_rows(context, &lines, &header, curves);
    give_title(context, self, 0, names[header.horizontal]);
    const int before = self->count;
    for (int i = 0; i < columns && curves->count > 0; i++) {
        if (!is_region(names[i]))
            continue;
        const char *unit = take_unit(names[i]);
        give_title(context, self, 1, unit ? sm_print(context, pool, "mean [%s]", unit) : "mean");
        curves[i].name = sm_print(context, pool, "%s%s", prefix, sm_trim(names[i]));
        add_curve(context, self, curves[i]);
    }
    if (self->count == before)
        sm_bad_input(context,
                     "it has no rows, or no column named region, as `sysmat regions` writes");
}

static void read_chart(sm_context *context, sm_pool *pool, const char *const *paths, int count,
                       chart *self) {
    for (int i = 0; i < count && sm_ok(context); i++) {
        if (sm_ends_with(paths[i], ".csv") != self->is_of_regions) {
            sm_bad_usage(context, "a plot is of reports or of regions, and not of both");
        } else if (self->is_of_regions) {
            const char *name = short_name(context, pool, paths[i], ".csv");
            const char *prefix = count > 1 && name ? sm_print(context, pool, "%s: ", name) : "";
            if (prefix)
                read_regions(context, pool, paths[i], prefix, self);
            sm_blame(context, paths[i]);
        } else {
            add_curve(context, self, read_curve(context, pool, paths[i], self->titles));
        }
    }
}

/* Activity is drawn from 0, so that a flat curve looks flat. */
static scale fit_scale(const chart *self, int axis) {
    const curve *curves = self->curves.bytes;
    const int count = self->count;
    scale fitted = {INFINITY, -INFINITY, false};
    for (const curve *at = curves; at < curves + count; at++) {
        for (int i = 0; i < at->count; i++) {
            fitted.low = fmin(fitted.low, at->points[i][axis]);
            fitted.high = fmax(fitted.high, at->points[i][axis]);
        }
    }
    if (self->is_of_regions)
        fitted.low = fmin(fitted.low, 0);
    if (axis == 1 && fitted.low > 0 && fitted.high > 100 * fitted.low)
        return (scale){floor(log10(fitted.low)), ceil(log10(fitted.high)), true};
    double margin = 0.03 * fmax(fitted.high - fitted.low, 1e-6 * fabs(fitted.high) + 1e-300);
    return (scale){fitted.low - margin, fitted.high + margin, false};
}

static double place(const scale *along, int axis, double value) {
    double share =
        ((along->is_log ? log10(value) : value) - along->low) / (along->high - along->low);
    return axis ? BOTTOM - share * (BOTTOM - TOP) : LEFT + share * (RIGHT - LEFT);
}

static void draw_text(sm_context *context, sm_text *svg, double x, double y, const char *style,
                      const char *text) {
    sm_label plain;
    sm_snprintf(plain.text, sizeof plain.text, "%s", text);
    sm_make_printable(plain.text);
    sm_append(context, svg, "<text x=\"%.1f\" y=\"%.1f\" %s>", x, y, style);
    for (const char *at = plain.text; *at; at++)
        sm_append(context, svg, strchr("<>&\"'", *at) ? "&#%d;" : "%c", *at);
    sm_append(context, svg, "</text>\n");
}

static void draw_ticks(sm_context *context, sm_text *svg, const scale *along, int axis) {
    double rough = (along->high - along->low) / 6, power = pow(10, floor(log10(rough)));
    double step = along->is_log ? ceil(rough)
                                : power * (rough > 5 * power   ? 10
                                           : rough > 2 * power ? 5
                                                               : 2);
    for (int i = 0; i < 12; i++) {
        double tick = (ceil(along->low / step) + i) * step,
               value = along->is_log ? pow(10, tick) : tick + 0.0;
        if (tick > along->high)
            break;
        double at = place(along, axis, value);
        sm_label label;
        sm_snprintf(label.text, sizeof label.text, "%.7g", value);
        sm_append(
            context, svg,
            axis ? "<path d=\"M%d %.1fH%d\" stroke=\"#ddd\"/>\n"
                 : "<path transform=\"matrix(0 1 1 0 0 0)\" d=\"M%d %.1fH%d\" stroke=\"#ddd\"/>\n",
            axis ? LEFT : TOP, at, axis ? RIGHT : BOTTOM);
        draw_text(context, svg, axis ? LEFT - 6 : at, axis ? at + 4 : BOTTOM + 16,
                  axis ? "text-anchor=\"end\"" : "text-anchor=\"middle\"", label.text);
    }
}

static void draw_curve(sm_context *context, sm_text *svg, const curve *line, const scale *scales,
                       int index, bool has_marks) {
    static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                          "#e69f00", "#56b4e9", "#000"};
    int legend = TOP + 10 + 18 * index;
    sm_append(context, svg,
              "<path fill=\"none\" stroke-width=\"2\" stroke=\"%s\" stroke-dasharray=\"%s\" "
              "d=\"M%d %dh20",
              colours[index % SM_COUNT(colours)], index < SM_COUNT(colours) ? "none" : "5 3",
              RIGHT + 10, legend);
    for (int i = 0; i < line->count; i++)
        sm_append(context, svg, "%c%.1f %.1f", i ? 'L' : 'M', place(scales, 0, line->points[i][0]),
                  place(scales + 1, 1, line->points[i][1]));
    sm_append(context, svg, "\"/>\n");
    for (int i = 0; has_marks && i < line->count; i++)
        sm_append(context, svg, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"2.5\" fill=\"%s\"/>\n",
                  place(scales, 0, line->points[i][0]), place(scales + 1, 1, line->points[i][1]),
                  colours[index % SM_COUNT(colours)]);
    draw_text(context, svg, RIGHT + 36, legend + 4, "", line->name);
}

bool sm_plot_reports(sm_context *context, const char *const *reports, int count, const char *figure,
                     const char *against, const char *path) {
    if (!sm_ends_with(path, ".svg"))
        return sm_bad_usage(context, "%s: curves are written as .svg", path);
    sm_pool scratch = {0};
    sm_text svg = {0};
    chart all = {.is_of_regions = sm_ends_with(reports[0], ".csv")};
    if (!all.is_of_regions) {
        all.titles[0] = against;
        all.titles[1] = figure;
    }
    read_chart(context, &scratch, reports, count, &all);
    if (sm_ok(context)) {
        const curve *curves = all.curves.bytes;
        scale scales[] = {fit_scale(&all, 0), fit_scale(&all, 1)};
        sm_append(context, &svg,
                  "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" "
                  "font-family=\"sans-serif\" "
                  "font-size=\"12\">\n<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n",
                  WIDTH, SM_MAX(HEIGHT, 18 * all.count + 2 * TOP));
        draw_ticks(context, &svg, &scales[0], 0);
        draw_ticks(context, &svg, &scales[1], 1);
        draw_text(context, &svg, (LEFT + RIGHT) / 2.0, BOTTOM + 38, "text-anchor=\"middle\"",
                  all.titles[0]);
        draw_text(context, &svg, -(TOP + BOTTOM) / 2.0, 14,
                  "text-anchor=\"middle\" transform=\"rotate(-90)\"", all.titles[1]);
        for (int i = 0; i < all.count; i++)
            draw_curve(context, &svg, &curves[i], scales, i, all.is_of_regions);
        sm_append(context, &svg, "</svg>\n");
    }
    sm_write_text(context, path, svg.buffer.bytes);
    sm_buffer_free(&all.curves);
    sm_buffer_free(&svg.buffer);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
