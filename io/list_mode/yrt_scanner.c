/* YRT-PET's scanners: a JSON file that names a table of crystals, or describes flat blocks. */
#include "io/list_mode/crystal_files.h"

#include "io/file/beside.h"
#include "io/file/text_file.h"
#include "sysmat/base/json.h"
#include "sysmat/geometry/scan.h"

#include <ctype.h>

/* Keys come in camelCase and in snake_case. */
static bool is_key(const char *key, const char *name) {
    for (; *key; key++)
        if (*key != '_' && tolower((unsigned char)*key) != tolower((unsigned char)*name++))
            return false;
    return !*name;
}

/* `name` has no underscore. */
static const cJSON *find_key(const cJSON *root, const char *name) {
    for (const cJSON *item = root ? root->child : NULL; item; item = item->next)
        if (item->string && is_key(item->string, name))
            return item;
    return NULL;
}

static int read_count(sm_context *context, const cJSON *root, const char *name, int otherwise) {
    const cJSON *item = find_key(root, name);
    double value = item ? cJSON_GetNumberValue(item) : otherwise;
    if (!(value >= 0 && value <= SM_MOST_CRYSTALS && value == floor(value)))
        return sm_bad_input(context, "\"%s\" is missing, or is not a count", name);
    return (int)value;
}

static double read_length(sm_context *context, const cJSON *root, const char *name) {
    double value = cJSON_GetNumberValue(find_key(root, name));
    if (!(value > 0 && value < 1e7))
        return sm_bad_input(context,
                            "it names no table of crystals in \"detCoord\", so it needs a "
                            "positive \"%s\"",
                            name);
    return value;
}

/* The first block faces the axis from +x, and its crystals are numbered towards +y. */
static void lay_blocks(sm_context *context, const cJSON *root, int layers, sm_crystal_table *out) {
    double radius = read_length(context, root, "scannerRadius"),
           depth = read_length(context, root, "crystalDepth"),
           width = read_length(context, root, "crystalSizeTrans"),
           length = read_length(context, root, "axialFOV");
    int each = read_count(context, root, "detsPerBlock", 1);
    if (each == 0 || out->detectors % each != 0)
        sm_bad_input(context, "its ring is no whole number of blocks");
    if (!sm_ok(context) || each == 0 ||
        !sm_size_crystal_table(context, out, (double)out->detectors * out->rings * layers))
        return;
    for (int i = 0; i < out->count; i++) {
        int in_ring = i % out->detectors, ring = i / out->detectors % out->rings,
            layer = i / out->detectors / out->rings;
        double sine, cosine;
        sm_sin_cos(360.0 * (in_ring - in_ring % each) / out->detectors, &sine, &cosine);
        double outwards = radius + depth * (layer + 0.5),
               across = width * (in_ring % each - (each - 1) / 2.0);
        out->rows[i][0] = outwards * cosine - across * sine;
        out->rows[i][1] = outwards * sine + across * cosine;
        out->rows[i][2] = length / out->rings * (ring - (out->rings - 1) / 2.0);
    }
}

static void read_mask(sm_context *context, const char *path, sm_crystal_table *out) {
    int64_t size = 0;
    const unsigned char *live = sm_read_crystal_bytes(context, &out->pool, path, &size);
    if (live && size != out->count)
        sm_bad_input(context, "it has %" PRId64 " bytes, for %d crystals", size, out->count);
    for (int i = 0; live && sm_ok(context) && i < out->count; i++)
        out->rows[i][3] = live[i] != 0;
    sm_blame(context, path ? path : "");
}

bool sm_read_yrt_scanner(sm_context *context, const char *path, sm_crystal_table *out) {
    const char *text = sm_read_text(context, &out->pool, path);
    const char *end = NULL;
    cJSON *root = text ? cJSON_ParseWithOpts(text, &end, false) : NULL;
    if (end && !root)
        sm_bad_input(context, "it is not valid JSON at byte %td", end - text + 1);
    const char *lut = cJSON_GetStringValue(find_key(root, "detCoord")),
               *mask = cJSON_GetStringValue(find_key(root, "detMask"));
    out->axes = SM_YRT_AXES;
    out->detectors = read_count(context, root, "detsPerRing", -1);
    out->rings = read_count(context, root, "numRings", -1);
    out->most_difference = read_count(context, root, "maxRingDiff", out->rings);
    out->limits_rings = true;
    int layers = read_count(context, root, "numDOI", 1),
        apart = read_count(context, root, "minAngDiff", 0);
    if (!lut)
        lay_blocks(context, root, layers, out);
    else if (sm_ok(context) &&
             sm_read_crystal_lut(context, sm_named_file(context, &out->pool, path, lut), 0, out) &&
             (double)out->detectors * out->rings * layers != out->count)
        sm_bad_input(context, "%d layers of %d rings of %d detectors are not the %d crystals of %s",
                     layers, out->rings, out->detectors, out->count, lut);
    if (mask && sm_ok(context))
        read_mask(context, sm_named_file(context, &out->pool, path, mask), out);
    if (sm_ok(context))
        sm_limit_separation(out, apart);
    cJSON_Delete(root);
    return sm_ok(context);
}
