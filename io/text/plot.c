#include "io/text/plot.h"

#include "io/file/file.h"
#include "io/file/text_file.h"
#include "sysmat/base/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { WIDTH = 720, HEIGHT = 400, LEFT = 72, RIGHT = 540, TOP = 16, BOTTOM = 352 };

typedef struct {
    double (*points)[2];
    int count;
} curve;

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

static curve read_curve(sm_context *context, sm_pool *pool, const char *path,
                        const char *const *names) {
    const char *text = sm_read_text(context, pool, path);
    cJSON *report = text ? cJSON_Parse(text) : NULL;
    const cJSON *iterations = cJSON_GetObjectItemCaseSensitive(report, "iterations"),
                *iteration = NULL;
    curve found = {
        sm_allocate(context, pool, (size_t)cJSON_GetArraySize(iterations), sizeof *found.points),
        0};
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

static scale fit_scale(const curve *curves, int count, int axis) {
    scale fitted = {INFINITY, -INFINITY, false};
    for (const curve *at = curves; at < curves + count; at++) {
        for (int i = 0; i < at->count; i++) {
            fitted.low = fmin(fitted.low, at->points[i][axis]);
            fitted.high = fmax(fitted.high, at->points[i][axis]);
        }
    }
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
                       int index, const char *path) {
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
    sm_label name;
    path = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    sm_snprintf(name.text, sizeof name.text, "%.*s",
                (int)strlen(path) - (sm_ends_with(path, ".json") ? 5 : 0), path);
    draw_text(context, svg, RIGHT + 36, legend + 4, "", name.text);
}

bool sm_plot_reports(sm_context *context, const char *const *reports, int count, const char *figure,
                     const char *against, const char *path) {
    if (!sm_ends_with(path, ".svg"))
        return sm_bad_usage(context, "%s: curves are written as .svg", path);
    sm_pool scratch = {0};
    sm_text svg = {0};
    curve *curves = sm_new(context, &scratch, count, curve);
    for (int i = 0; i < count && sm_ok(context); i++)
        curves[i] = read_curve(context, &scratch, reports[i], (const char *[]){against, figure});
    if (sm_ok(context)) {
        scale scales[] = {fit_scale(curves, count, 0), fit_scale(curves, count, 1)};
        sm_append(context, &svg,
                  "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" "
                  "font-family=\"sans-serif\" "
                  "font-size=\"12\">\n<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n",
                  WIDTH, SM_MAX(HEIGHT, 18 * count + 2 * TOP));
        draw_ticks(context, &svg, &scales[0], 0);
        draw_ticks(context, &svg, &scales[1], 1);
        draw_text(context, &svg, (LEFT + RIGHT) / 2.0, BOTTOM + 38, "text-anchor=\"middle\"",
                  against);
        draw_text(context, &svg, -(TOP + BOTTOM) / 2.0, 14,
                  "text-anchor=\"middle\" transform=\"rotate(-90)\"", figure);
        for (int i = 0; i < count; i++)
            draw_curve(context, &svg, &curves[i], scales, i, reports[i]);
        sm_append(context, &svg, "</svg>\n");
    }
    sm_write_text(context, path, svg.buffer.bytes);
    sm_buffer_free(&svg.buffer);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
