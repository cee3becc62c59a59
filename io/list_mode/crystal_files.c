/* Tables of crystals, and STIR's maps and blocks. */
#include "io/list_mode/crystal_files.h"

#include "io/arrays.h"
#include "io/file/beside.h"
#include "io/text/columns.h"
#include "sysmat/geometry/scan.h"

#include <string.h>
#include <unistd.h>

bool sm_size_crystal_table(sm_context *context, sm_crystal_table *self, double count) {
    if (!(count >= 2 && count <= SM_MOST_CRYSTALS))
        return sm_bad_input(context, "it gives %.0f crystals; sysmat takes from 2 to %d", count,
                            SM_MOST_CRYSTALS);
    self->count = (int)count;
    self->rows = sm_allocate(context, &self->pool, (size_t)self->count, sizeof *self->rows);
    for (int i = 0; self->rows && i < self->count; i++)
        self->rows[i][3] = 1;
    return self->rows != NULL;
}

void sm_limit_separation(sm_crystal_table *self, int least) {
    for (int a = 0; a < self->detectors; a++) {
        for (int apart = 1; apart < SM_MIN(least, self->detectors / 2); apart++) {
            const double *from = self->rows[a], *to = self->rows[(a + apart) % self->detectors];
            double angle = atan2(fabs(sm_cross(from, to)), from[0] * to[0] + from[1] * to[1]);
            self->least_angle = fmax(self->least_angle, fmin(angle * 180 / SM_PI + 1e-3, 180));
        }
    }
}

const unsigned char *sm_read_crystal_bytes(sm_context *context, sm_pool *pool, const char *path,
                                           int64_t *size) {
    int descriptor = sm_ok(context) ? sm_open_input(context, path, size) : -1;
    if (descriptor < 0)
        return NULL;
    if (*size > 24 * (int64_t)SM_MOST_CRYSTALS)
        sm_bad_input(context, "it is too long for %d crystals", SM_MOST_CRYSTALS);
    unsigned char *bytes = sm_new(context, pool, *size, unsigned char);
    if (bytes)
        sm_read_at(context, descriptor, 0, bytes, (size_t)*size);
    close(descriptor);
    return sm_ok(context) ? bytes : NULL;
}

/* Each crystal has its centre and its direction. A line ends `depth` further out than the centre.
 */
bool sm_read_crystal_lut(sm_context *context, const char *path, double depth,
                         sm_crystal_table *out) {
    int64_t size = 0;
    const unsigned char *bytes = sm_read_crystal_bytes(context, &out->pool, path, &size);
    int64_t count = size / 24;
    if (size % 24)
        sm_bad_input(context,
                     "it ends inside record %" PRId64 " (from 0), which should have 24 bytes",
                     count);
    for (int i = bytes && sm_size_crystal_table(context, out, (double)count) ? out->count : 0;
         i-- > 0;) {
        double own[6];
        for (int field = 0; field < 6; field++)
            own[field] =
                sm_number_at((sm_number_type){'f', 4, false}, bytes, 6 * (int64_t)i + field);
        for (int axis = 0; axis < 3; axis++)
            out->rows[i][axis] =
                own[axis] +
                (depth == 0 ? 0 : copysign(1, sm_dot(own, own + 3)) * depth * own[3 + axis]);
    }
    sm_blame(context, path ? path : "");
    return sm_ok(context);
}

/* Rows of ring, detector, perhaps layer, and x, y, z in STIR's axes. */
static void take_map(sm_context *context, const sm_array *table, sm_crystal_table *out) {
    int64_t width = table->shape[1];
    double sizes[3] = {1, 1, 1};
    for (int64_t i = 0; i < out->count; i++) {
        for (int k = 0; k < SM_MIN(width - 3, 3); k++) {
            double index = table->precise[i * width + k];
            if (!(index >= 0 && index == floor(index)))
                sm_bad_input(
                    context,
                    "row %" PRId64
                    " (from 0) does not begin with a ring and a detector, as a crystal map's do",
                    i);
            sizes[k] = fmax(sizes[k], index + 1);
        }
        out->rows[i][3] = 0;
    }
    if (sizes[0] * sizes[1] * sizes[2] != out->count)
        sm_bad_input(context, "its %d rows do not fill %.0f rings of %.0f detectors in %.0f layers",
                     out->count, sizes[0], sizes[1], sizes[2]);
    for (int64_t i = 0; i < out->count && sm_ok(context); i++) {
        const double *row = table->precise + i * width, *place = row + width - 3;
        double *to =
            out->rows[(int)(((width == 6 ? row[2] : 0) * sizes[0] + row[0]) * sizes[1] + row[1])];
        if (to[3] != 0)
            sm_bad_input(context, "row %" PRId64 " (from 0) repeats an earlier crystal", i);
        memcpy(to, (double[]){place[0], 0 - place[1], place[2], 1}, sizeof *out->rows);
        out->rings = (int)sizes[0];
        out->detectors = (int)sizes[1];
    }
}

/* Rows of x, y, z, efficiency and the crystal's number. */
static void take_numbered(sm_context *context, const sm_array *table, sm_crystal_table *out) {
    enum { WIDTH = SM_CRYSTAL_FIELDS + 1 };
    bool *is_taken = sm_new(context, &out->pool, out->count, bool);
    double least = INFINITY;
    for (int64_t i = 0; i < out->count; i++)
        least = fmin(least, table->precise[i * WIDTH + SM_CRYSTAL_FIELDS]);
    double first = least == 1 ? 1 : 0;
    for (int64_t i = 0; is_taken && i < out->count; i++) {
        const double *row = table->precise + i * WIDTH;
        double number = row[SM_CRYSTAL_FIELDS] - first;
        if (!(number >= 0 && number < out->count && number == floor(number)) ||
            is_taken[(int)number]) {
            sm_bad_input(context,
                         "its column of ids must have each number from 0 to %d once, and row "
                         "%" PRId64 " (from 0) has %.10g; a dead crystal takes an efficiency of 0",
                         out->count - 1, i, row[SM_CRYSTAL_FIELDS]);
            return;
        }
        is_taken[(int)number] = true;
        memcpy(out->rows[(int)number], row, sizeof *out->rows);
    }
    if (first == 1)
        sm_warn(context, "%s: its ids begin at 1, but events must number that crystal 0",
                table->name);
}

#define DETECTOR "detector|det"
#define ID "crystalid|crystal|detectorid|detid|id"
#define ROW_NUMBER "index|number"

/* The columns to take, by the names in a table's header. */
static const sm_wanted_column *choose_columns(const char *text, bool *is_numbered) {
    static const sm_wanted_column map[] = {{"ring"},
                                           {DETECTOR},
                                           {"layer", SM_PLAIN, true, 0},
                                           {"x", SM_LENGTH},
                                           {"y", SM_LENGTH},
                                           {"z", SM_LENGTH},
                                           {NULL}};
#define TABLE(...)                                                                                 \
    {                                                                                              \
        {"x", SM_LENGTH}, {"y", SM_LENGTH}, {"z", SM_LENGTH},                                      \
            {"efficiency|eff", SM_PLAIN, true, 1}, __VA_ARGS__, {                                  \
            NULL                                                                                   \
        }                                                                                          \
    }
    static const sm_wanted_column by_id[] = TABLE({ID}, {ROW_NUMBER, SM_UNUSED}),
                                  by_number[] = TABLE({ROW_NUMBER "|" DETECTOR}),
                                  by_row[] = TABLE({ID, SM_UNUSED});
    if (sm_header_has(text, (const char *[]){"ring", DETECTOR, NULL}))
        return map;
    *is_numbered = true;
    if (sm_header_has(text, (const char *[]){"x", ID, NULL}))
        return by_id;
    if (sm_header_has(text, (const char *[]){"x", ROW_NUMBER "|" DETECTOR, NULL}))
        return by_number;
    *is_numbered = false;
    return by_row;
}

static bool read_table(sm_context *context, const char *path, sm_reading reading,
                       sm_crystal_table *out) {
    sm_source *source = sm_source_open(context, path, &reading);
    bool is_numbered = false;
    reading.columns = choose_columns(source ? source->head_text : NULL, &is_numbered);
    sm_source_close(source);
    sm_array *table = sm_read_precise(context, path, &reading);
    if (!table)
        return false;
    sm_drop_pandas_header(context, table);
    int64_t width = table->rank == 2 ? table->shape[1] : 0;
    if (width < 3 || width > 6)
        sm_bad_input(context,
                     "a table of crystals has a row of x, y, z and perhaps an efficiency for each, "
                     "or of ring, detector, "
                     "perhaps layer, and x, y, z; this is %s",
                     sm_array_label(table).text);
    if (sm_size_crystal_table(context, out, (double)table->shape[0]) && width > 4) {
        if (is_numbered && width == 5)
            take_numbered(context, table, out);
        else
            take_map(context, table, out);
    }
    for (int64_t i = 0; width <= 4 && sm_ok(context) && i < out->count; i++)
        memcpy(out->rows[i], table->precise + i * width, (size_t)width * sizeof(double));
    sysmat_array_free(table);
    return sm_ok(context);
}

bool sm_read_crystal_file(sm_context *context, const char *path, sm_reading reading,
                          sm_crystal_table *out) {
    if (sm_ends_with(path, ".json"))
        sm_read_yrt_scanner(context, path, out);
    else if (sm_ends_with(path, ".lut") || sm_ends_with(path, ".hscan") ||
             sm_ends_with(path, ".geom"))
        sm_read_castor_scanner(context, path, out);
    else
        read_table(context, path, reading, out);
    for (int i = 0; i < out->count && sm_ok(context); i++) {
        const double *row = out->rows[i];
        if (!(sm_length(row) + row[3] < 1e8 && row[3] >= 0))
            sm_bad_input(context, "crystal %d (from 0) has an impossible place or efficiency", i);
    }
    sm_blame(context, path);
    return sm_ok(context);
}

static double block_key(sm_context *context, const sm_interfile *header, const char *format,
                        const char *direction) {
    sm_label key;
    sm_snprintf(key.text, sizeof key.text, "%s in %s direction%s", format, direction,
                *format == 'd' ? " (cm)" : "");
    double value = sm_interfile_number(context, header, key.text, 0, 0);
    if (value <= 0 || value > 1e6 || (*format != 'd' && value != floor(value)))
        sm_bad_input(context, "'%s' is missing, or impossible", key.text);
    return *format == 'd' ? 10 * value : value;
}

static void lay_blocks(sm_context *context, const sm_interfile *header, const sm_template *scanner,
                       sm_crystal_table *out) {
    double n[2], pitch[2], block_pitch[2];
    for (int i = 0; i < 2; i++) {
        n[i] =
            block_key(context, header, "number of crystals per block", i ? "axial" : "transaxial");
        pitch[i] =
            block_key(context, header, "distance between crystals", i ? "axial" : "transaxial");
        block_pitch[i] =
            block_key(context, header, "distance between blocks", i ? "axial" : "transaxial");
    }
    double m[] = {block_key(context, header, "number of blocks per bucket", "transaxial"),
                  scanner->rings / n[1]},
           buckets = scanner->detectors / (n[0] * m[0]);
    if (!(buckets >= 1 && buckets == floor(buckets) && m[1] >= 1 && m[1] == floor(m[1]) &&
          scanner->radius > 0))
        sm_bad_input(context, "its rings and detectors are no whole numbers of blocks and buckets, "
                              "or it lacks a diameter");
    if (!sm_ok(context) ||
        !sm_size_crystal_table(context, out, scanner->rings * scanner->detectors))
        return;
    out->rings = (int)scanner->rings;
    out->detectors = (int)scanner->detectors;
    double first = (isnan(scanner->tilt) ? 0 : scanner->tilt) +
                   180 / buckets * ((2 * n[0] - 1) * pitch[0] / block_pitch[0] - 1);
    for (int i = 0; i < out->count; i++) {
        int index[] = {i % out->detectors, i / out->detectors};
        double along[2], sine, cosine;
        for (int k = 0; k < 2; k++)
            along[k] = (fmod(floor(index[k] / n[k]), m[k]) - (m[k] - 1) / 2) * block_pitch[k] +
                       (fmod(index[k], n[k]) - (n[k] - 1) / 2) * pitch[k];
        sm_sin_cos(remainder(first, 360) + 360 * floor(index[0] / (n[0] * m[0])) / buckets, &sine,
                   &cosine);
        out->rows[i][0] = along[0] * cosine + scanner->radius * sine;
        out->rows[i][1] = scanner->radius * cosine - along[0] * sine;
        out->rows[i][2] = along[1];
    }
}

bool sm_read_stir_crystals(sm_context *context, const sm_interfile *header,
                           const sm_template *scanner, sm_crystal_table *out) {
    const char *map = sm_interfile_text(header, "name of crystal map", 0);
    const char *path = map ? sm_named_file(context, &out->pool, header->path, map) : NULL;
    if (sm_same_word(scanner->kind, "blocksoncylindrical"))
        lay_blocks(context, header, scanner, out);
    else if (!sm_same_word(scanner->kind, "generic") || !path)
        sm_bad_input(context, "its 'Scanner geometry' must be Cylindrical, BlocksOnCylindrical, or "
                              "Generic with a 'Name of crystal map'");
    else if (sm_read_crystal_file(context, path, (sm_reading){0}, out) &&
             (out->rings != scanner->rings || out->detectors != scanner->detectors))
        sm_bad_input(context, "it has %g rings of %g detectors, and %s has %d of %d",
                     scanner->rings, scanner->detectors, map, out->rings, out->detectors);
    if (!sm_ok(context))
        return false;
    out->limits_rings = true;
    for (int i = 0; i < scanner->layout.segment_count; i++)
        out->most_difference = SM_MAX(out->most_difference, scanner->layout.segments[i].most);
    sm_limit_separation(out, (out->detectors - scanner->layout.bins) / 2);
    return true;
}
