/* CASToR's scanners: a table of crystals with its header, or sectors of modules in a .geom file. */
#include "io/list_mode/crystal_files.h"

#include "io/list_mode/castor_keys.h"
#include "sysmat/geometry/scan.h"

#include <string.h>

enum { LEVELS = 3 };

static double layer_value(const sm_scan_keys *keys, const char *name, int layer, double otherwise) {
    double value = sm_castor_layer_number(keys, name, layer, otherwise);
    if (fabs(value) >= 1e7)
        return sm_bad_input(keys->context, "its '%s' is too large", name);
    return value;
}

static bool has_shifted_sectors(const sm_scan_keys *keys) {
    double count = layer_value(keys, "rsectors nbZShift", 0, 0);
    for (int i = 0; i < SM_MIN(count, 1024); i++)
        if (layer_value(keys, "rsectors ZShift", i, NAN) != 0)
            return true;
    return false;
}

/* From a crystal's centre to where its lines end. */
static double extra_depth(const sm_scan_keys *keys, int layer) {
    double depth = layer_value(keys, "mean depth of interaction", layer, -1);
    return depth < 0 ? 0 : depth - sm_castor_length(keys, "crystals size depth", layer) / 2;
}

/* Crystals in submodules in modules, along one direction of a sector. */
typedef struct {
    int counts[LEVELS];
    double pitches[LEVELS], all;
} nesting;

static nesting read_nesting(const sm_scan_keys *keys, const char *direction, int layer) {
    static const char *const parts[] = {"crystal", "submodule", "module"};
    sm_label name;
    sm_snprintf(name.text, sizeof name.text, "crystals size %s", direction);
    bool is_short = !sm_key_text(keys, name.text, NULL) && *direction == 't';
    double size = sm_castor_length(keys, is_short ? "crystals size trans" : name.text, layer);
    nesting out = {.all = 1};
    for (int i = 0; i < LEVELS; i++) {
        sm_snprintf(name.text, sizeof name.text, "number of %ss %s", parts[i], direction);
        out.counts[i] = (int)layer_value(keys, name.text, layer, 1);
        if (out.counts[i] < 1)
            sm_bad_input(keys->context, "'%s' must be at least 1", name.text);
        sm_snprintf(name.text, sizeof name.text, "%s gap %s", parts[i], direction);
        out.pitches[i] = size + layer_value(keys, name.text, layer, 0);
        size += (out.counts[i] - 1) * out.pitches[i];
        out.all *= out.counts[i];
    }
    return out;
}

static double place_along(const nesting *self, int index) {
    double place = 0;
    for (int i = 0; i < LEVELS; index /= self->counts[i++])
        place += (index % self->counts[i] - (self->counts[i] - 1) / 2.0) * self->pitches[i];
    return place;
}

/* Returns how many crystals a layer has, and writes them unless `rows` is NULL. */
static double lay_layer(const sm_scan_keys *keys, int layer, double (*rows)[SM_CRYSTAL_FIELDS]) {
    nesting across = read_nesting(keys, "transaxial", layer),
            along = read_nesting(keys, "axial", layer);
    double sectors = floor(layer_value(keys, "number of rsectors", layer, NAN)),
           count = sectors * across.all * along.all,
           first = layer_value(keys, "rsectors first angle", layer, 0),
           span = layer_value(keys, "rsectors angular span", layer, 360),
           radius = sm_castor_length(keys, "scanner radius", layer) +
                    sm_castor_length(keys, "crystals size depth", layer) / 2 +
                    extra_depth(keys, layer),
           sense = sm_same_word(sm_key_text(keys, "rotation direction", "CW"), "CCW") ? -1 : 1;
    if (sectors < 1 || layer_value(keys, "number of rsectors axial", layer, 1) != 1 ||
        has_shifted_sectors(keys))
        return sm_bad_input(
            keys->context,
            "sysmat takes one ring of rsectors, with no shifts along z; give the scanner's .lut");
    for (int i = 0; rows && i < count; i++) {
        int sector = i / (int)across.all % (int)sectors;
        double u = place_along(&across, i % (int)across.all), sine, cosine;
        sm_sin_cos(first + span * sector / sectors, &sine, &cosine);
        rows[i][0] = sense * (u * cosine + radius * sine);
        rows[i][1] = radius * cosine - u * sine;
        rows[i][2] = place_along(&along, i / (int)(across.all * sectors));
    }
    return count;
}

bool sm_read_castor_scanner(sm_context *context, const char *path, sm_crystal_table *out) {
    bool is_lut = sm_ends_with(path, ".lut");
    const char *header = is_lut ? sm_find_sibling(context, &out->pool, path, ".hscan") : path;
    if (!header)
        return sm_read_crystal_lut(context, path, 0, out);
    sm_scan_keys keys = sm_read_marked_keys(context, &out->pool, header, ':');
    out->axes = SM_CASTOR_AXES;
    int layers = (int)SM_MIN(layer_value(&keys, "number of layers", 0, 1), 64);
    out->least_angle = layer_value(&keys, "min angle difference", 0, 0);
    if (sm_ends_with(path, ".geom")) {
        double count = 0;
        for (int layer = 0; layer < layers; layer++)
            count += lay_layer(&keys, layer, NULL);
        if (sm_ok(context) && sm_size_crystal_table(context, out, count))
            for (int layer = 0, done = 0; layer < layers; layer++)
                done += (int)lay_layer(&keys, layer, out->rows + done);
    } else {
        const char *lut = is_lut ? path : sm_find_sibling(context, &out->pool, path, ".lut");
        if (!lut)
            return sm_bad_input(context, "there is no .lut file of its name beside it");
        for (int layer = 1; layer < layers; layer++)
            if (extra_depth(&keys, layer) != extra_depth(&keys, 0))
                sm_bad_input(context, "its layers have different depths of interaction, which "
                                      "sysmat takes from a .geom file only");
        sm_read_crystal_lut(context, lut, extra_depth(&keys, 0), out);
    }
    double stated = layer_value(&keys, "number of elements", 0, out->count);
    if (stated != out->count)
        sm_bad_input(context, "its 'number of elements' is %.0f, and it has %d crystals", stated,
                     out->count);
    return sm_ok(context);
}

const char *sm_find_castor_scanner(sm_context *context, sm_pool *pool, const char *path,
                                   double *most_distance) {
    static const char *const endings[] = {"geom", "hscan", "lut"};
    sm_scan_keys keys = sm_read_marked_keys(context, pool, path, ':');
    *most_distance = sm_castor_number(&keys, "Maximum axial difference mm", -1);
    const char *name = sm_key_text(&keys, "Scanner name", NULL), *found = NULL;
    for (int i = 0; name && !found && i < SM_COUNT(endings); i++) {
        const char *file = sm_print(context, pool, "%s.%s", name, endings[i]);
        found = file ? sm_find_beside(context, pool, path, file) : NULL;
    }
    sm_blame(context, path);
    return found;
}
