/* Takes a PET scan's options from the header of STIR projection data. */
#include "io/emission/interfile.h"
#include "io/io.h"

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

/* Twelve digits drop the rounding of a change of unit, which could break the axial symmetry. */
static void take(sm_context *context, sm_options *options, const char *name, double value) {
    sm_label text;
    sm_snprintf(text.text, sizeof text.text, "%.12g", value);
    if (!isnan(value) && !sm_given(options, name))
        sm_option_set(context, options, name, text.text);
}

static void take_scanner(sm_context *context, sm_options *options, const sm_interfile *header,
                         bool is_arc_corrected) {
    int scanner = find_scanner(header);
    if (scanner >= 0 && !sm_given(options, "scanner"))
        sm_option_set(context, options, "scanner", known[scanner].preset);
    double depth = sm_interfile_number(context, header, "average depth of interaction (cm)", 0,
                                       scanner >= 0 ? known[scanner].depth / 10 : 0);
    double bin = sm_interfile_number(context, header, "default bin size (cm)", 0, NAN);
    take(context, options, "rings",
         sm_interfile_number(context, header, "number of rings", 0, NAN));
    take(context, options, "detectors",
         sm_interfile_number(context, header, "number of detectors per ring", 0, NAN));
    take(context, options, "ring-radius",
         5 * sm_interfile_number(context, header, "inner ring diameter (cm)", 0, NAN) + 10 * depth);
    take(context, options, "ring-pitch",
         10 * sm_interfile_number(context, header, "distance between rings (cm)", 0, NAN));
    take(context, options, "tilt",
         sm_interfile_number(context, header, "view offset (degrees)", 0, NAN));
    if (is_arc_corrected)
        take(context, options, "bin-width",
             10 * sm_interfile_number(context, header, "effective central bin size (cm)", 0, bin));
    const char *needed[] = {"rings", "detectors", "ring-radius", "ring-pitch", "bin-width"};
    for (int i = 0; !sm_given(options, "scanner") && i < SM_COUNT(needed) - !is_arc_corrected; i++)
        if (!sm_given(options, needed[i]))
            sm_bad_input(context,
                         "it leaves out a fact of its scanner, which sysmat does not know by name; "
                         "give --%s",
                         needed[i]);
}

/* STIR has applied the view offset, and the one that mashing implies, only since version 5. */
static void take_old_tilt(sm_context *context, sm_options *options, const sm_interfile *header,
                          int views) {
    const char *version = sm_interfile_text(header, "version of keys", 0);
    double detectors = sm_interfile_number(context, header, "number of detectors per ring", 0, 0);
    if (!version || !sm_same_word(version, "STIR3.0") || detectors <= 2 * views ||
        sm_given(options, "tilt"))
        return;
    take(context, options, "tilt", 180 / detectors - 90.0 / views);
    sm_note(
        context,
        "%s is from STIR 3, which put the first mashed view at 0 degrees; --tilt overrides that",
        header->path);
}

static void take_segments(sm_context *context, sm_options *options, sm_interfile *header,
                          const sm_interfile_layout *layout) {
    double *bounds = sm_new(context, &header->pool, 2 * layout->segment_count, double);
    int rings = sm_option_integer(options, "rings");
    for (int64_t i = 0; bounds && i < layout->segment_count; i++) {
        sm_segment segment = layout->segments[i];
        bounds[2 * i] = segment.least;
        bounds[2 * i + 1] = segment.most;
        int nearest = SM_MAX(SM_MAX(segment.least, -segment.most), 0);
        int sinograms = segment.least == segment.most ? rings - nearest : 2 * (rings - nearest) - 1;
        if (rings > 0 && sinograms != segment.sinograms)
            sm_bad_input(context,
                         "ring differences %d to %d of %d rings make %d sinograms, not its %d",
                         segment.least, segment.most, rings, sinograms, segment.sinograms);
    }
    if (bounds && !sm_given(options, "segments") && !sm_given(options, "span") &&
        !sm_given(options, "max-ring-difference"))
        sm_option_set_list(context, options, "segments", bounds,
                           2 * (int64_t)layout->segment_count);
}

bool sm_read_template(sm_context *context, sm_options *options, const char *path) {
    sm_interfile header;
    sm_interfile_layout layout;
    if (sm_read_interfile(context, &header, path) && !sm_interfile_has_projections(&header))
        sm_bad_input(context, "it does not describe projection data");
    if (sm_ok(context) && sm_interfile_read_layout(context, &header, &layout)) {
        if (!sm_given(options, "geometry"))
            sm_option_set(context, options, "geometry", "pet");
        if (!sm_given(options, "arc-corrected"))
            sm_option_set(context, options, "arc-corrected",
                          layout.is_arc_corrected ? "yes" : "no");
        take(context, options, "bins", layout.bins);
        if (!sm_given(options, "mash"))
            take(context, options, "views", layout.views);
        take_old_tilt(context, options, &header, layout.views);
        take_scanner(context, options, &header, sm_option_on(options, "arc-corrected"));
        take_segments(context, options, &header, &layout);
    }
    sm_pool_free(&header.pool);
    if (context->status == SYSMAT_ERROR_USAGE)
        context->status = SYSMAT_ERROR_INPUT;
    sm_blame(context, path);
    return sm_ok(context);
}
