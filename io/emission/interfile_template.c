#include "io/emission/interfile_template.h"

#include <math.h>
#include <string.h>

/* STIR's names for the presets, which fill the gaps in a header, and their depths of interaction in
 * mm. */
static const struct {
    const char *names, *preset;
    double depth;
} known[] = {{"|ge discovery ste|discovery ste|", "ge-discovery-ste", 8.4},
             {"|ge advance|advance|", "ge-advance", 8.4},
             {"|siemens mmr|mmr|2008|", "siemens-mmr", 7},
             {"|ecat 962|ecat962|ecat hr+|hr+|962|", "ecat-hr-plus", 7}};

static int find_scanner(const sm_interfile *header) {
    const char *system = sm_interfile_text(header, "originating system", 0);
    sm_label name;
    sm_snprintf(name.text, sizeof name.text, "|%s|", system ? system : "");
    for (int i = 0; i < SM_COUNT(known); i++)
        if (strcasestr(known[i].names, name.text))
            return i;
    return -1;
}

/* A key that older versions of STIR name otherwise. */
static double either(sm_context *context, const sm_interfile *header, const char *key,
                     const char *old, double otherwise) {
    return sm_interfile_number(context, header, key, 0,
                               sm_interfile_number(context, header, old, 0, otherwise));
}

bool sm_interfile_read_template(sm_context *context, sm_interfile *header, sm_template *out) {
    if (!sm_interfile_has_projections(header))
        return sm_bad_input(context, "it does not describe projection data");
    if (!sm_interfile_read_layout(context, header, &out->layout))
        return false;
    const char *keys[] = {"scanner geometry (blocksoncylindrical/cylindrical/generic)",
                          "scanner geometry"};
    out->kind = NULL;
    for (int i = 0; i < SM_COUNT(keys); i++) {
        const char *kind = sm_interfile_text(header, keys[i], 0);
        out->kind = kind && !sm_same_word(kind, "cylindrical") ? kind : out->kind;
    }
    const char *beds[] = {"start horizontal bed position (mm)", "start vertical bed position (mm)"};
    for (int i = 0; i < SM_COUNT(beds); i++)
        if (sm_interfile_number(context, header, beds[i], 0, 0) != 0)
            sm_warn(context,
                    "%s: its '%s' is ignored; images are placed about the scanner's centre",
                    header->path, beds[i]);
    int scanner = find_scanner(header), views = out->layout.views;
    double depth = sm_interfile_number(context, header, "average depth of interaction (cm)", 0,
                                       scanner >= 0 ? known[scanner].depth / 10 : 0);
    if (depth < 0)
        sm_bad_input(context, "its 'average depth of interaction (cm)' is negative");
    double bin = sm_interfile_number(context, header, "default bin size (cm)", 0, NAN);
    out->preset = scanner >= 0 ? known[scanner].preset : NULL;
    out->rings = sm_interfile_number(context, header, "number of rings", 0, NAN);
    out->detectors = sm_interfile_number(context, header, "number of detectors per ring", 0, NAN);
    out->radius = 5 * sm_interfile_length(context, header, "inner ring diameter (cm)") + 10 * depth;
    out->pitch = 10 * sm_interfile_number(context, header, "distance between rings (cm)", 0, NAN);
    out->tilt = sm_interfile_number(context, header, "view offset (degrees)", 0, NAN);
    out->bin_width =
        10 * sm_interfile_number(context, header, "effective central bin size (cm)", 0, bin);
    double scale = out->layout.times > 1 ? SM_HALF_LIGHT : NAN;
    out->time_width = scale *
                      either(context, header, "tof mashing factor", "%tof mashing factor", 1) *
                      either(context, header, "size of unmashed tof time bins (ps)",
                             "size of timing bin (ps)", NAN);
    out->time_fwhm = scale * either(context, header, "tof timing resolution (ps)",
                                    "timing resolution (ps)", NAN);
    const char *version = sm_interfile_text(header, "version of keys", 0);
    bool is_old = version && sm_same_word(version, "STIR3.0") && out->detectors > 2 * views &&
                  fmod(out->detectors, 2 * views) == 0;
    out->old_tilt = is_old ? 180 / out->detectors - 90.0 / views : NAN;
    return sm_ok(context);
}
