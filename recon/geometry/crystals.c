#include "recon/geometry/crystals.h"

#include "io/formats.h"
#include "recon/options/settings.h"

bool sm_take_crystal_table(sm_context *context, sm_options *options,
                           const sm_crystal_table *table) {
    const struct {
        const char *name;
        double value;
        bool is_known;
    } facts[] = {{"rings", table->rings, table->rings > 0},
                 {"detectors", table->detectors, table->detectors >= 4},
                 {"max-ring-difference", SM_MIN(table->most_difference, 1023), table->limits_rings},
                 {"min-angle", table->least_angle, table->least_angle > 0}};
    for (int i = 0; i < SM_COUNT(facts); i++)
        if (facts[i].is_known && !sm_given(options, facts[i].name))
            sm_option_set_number(context, options, facts[i].name, facts[i].value);
    return sm_ok(context) && sm_option_set_list(context, options, "crystals", table->rows[0],
                                                (int64_t)table->count * SM_CRYSTAL_FIELDS);
}

bool sm_inline_crystals(sm_context *context, sm_options *options) {
    sm_crystal_table table = {0};
    int64_t count = 0;
    const char *text = sm_option_text(options, "crystals");
    if (text && !sm_parse_list(context, &table.pool, text, &count) &&
        sm_read_crystal_file(context, text, sm_reading_of(options), &table))
        sm_take_crystal_table(context, options, &table);
    sm_pool_free(&table.pool);
    return sm_ok(context);
}

/* The most rings that two crystals can be apart, whichever they are, within a distance along z. */
static void limit_distance(sm_context *context, sm_options *options, double distance) {
    sm_pool scratch = {0};
    sm_crystals crystals = {0};
    sm_inline_crystals(context, options);
    sm_scan_settings settings = sm_scan_settings_of(options);
    if (sm_ok(context) && sm_read_crystals(context, &scratch, &settings, &crystals) &&
        crystals.rings > 1) {
        int most = crystals.rings - 1;
        for (int ring = 0; ring + most < crystals.rings; ring++)
            while (most > 0 &&
                   crystals.ring_z[ring + most] - crystals.ring_z[ring] > distance * (1 + 1e-6))
                most--;
        sm_option_set_number(context, options, "max-ring-difference", most);
    } else if (sm_ok(context) && crystals.high - crystals.low > distance) {
        sm_warn(context, "the events' 'Maximum axial difference mm' is not used, as the crystals "
                         "form no rings; give --max-ring-difference");
    }
    sm_pool_free(&scratch);
}

bool sm_take_scanner_of_events(sm_context *context, sm_options *options) {
    const char *events = sm_setting_of(options, "events").text;
    bool is_known = sm_given(options, "crystals") || sm_given(options, "template") ||
                    sm_given(options, "scanner") || sm_given(options, "ring-radius");
    if (events && !is_known && sm_is_interfile(events))
        return sm_option_set(context, options, "template", events);
    sm_pool scratch = {0};
    double distance = -1;
    const char *found = events && sm_ends_with(events, ".cdh")
                            ? sm_find_castor_scanner(context, &scratch, events, &distance)
                            : NULL;
    if (found && !is_known)
        sm_option_set(context, options, "crystals", found);
    else if (!is_known && !sm_given(options, "geometry") && sm_given(options, "events"))
        sm_bad_usage(context,
                     "%s does not say what its scanner is; give --crystals, --template, --scanner "
                     "or --matrix",
                     events ? events : "a table of events");
    if (distance >= 0 && sm_given(options, "crystals") && !sm_given(options, "max-ring-difference"))
        limit_distance(context, options, distance);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

/* Voxels of half a crystal, in a square within the bore. Planes divide the rings' period. */
bool sm_complete_crystal_recipe(sm_context *context, sm_options *recipe) {
    sm_scan_settings settings = sm_scan_settings_of(recipe);
    double size[4] = {0}, pixel[4] = {0};
    int sizes = sm_sizes(settings.image, size), pixels = sm_sizes(settings.pixel, pixel);
    sm_pool scratch = {0};
    sm_crystals crystals = {0};
    if (sm_given(recipe, "scanner"))
        return sm_bad_usage(context, "give --scanner or --crystals, not both");
    if ((sizes == 3 && pixels > 0) || !sm_read_crystals(context, &scratch, &settings, &crystals)) {
        sm_pool_free(&scratch);
        return sm_ok(context);
    }
    double width = sqrt(2) * crystals.inner_radius, plane = pixel[pixels == 3 ? 2 : 0];
    sm_label text;
    if (pixels == 0) {
        int period = sm_ring_period(&crystals, 0);
        pixel[0] = sizes ? width / size[0] : crystals.spacing / 2;
        plane = period ? (crystals.ring_z[period] - crystals.ring_z[0]) / (2 * period)
                       : crystals.spacing / 2;
        sm_snprintf(text.text, sizeof text.text, "%.4gx%.4gx%.8g", pixel[0], pixel[0], plane);
        sm_option_set(context, recipe, "pixel", text.text);
    }
    if (sizes < 3) {
        double across = sizes ? size[0] : 2 * floor(width / pixel[0] / 2) + 1,
               reach = settings.image_offset.is_given ? (crystals.high - crystals.low) / 2
                                                      : fmax(crystals.high, -crystals.low);
        sm_snprintf(text.text, sizeof text.text, "%.0fx%.0fx%.0f", across,
                    sizes == 2 ? size[1] : across, 2 * floor(reach / plane + 0.5) + 1);
        sm_option_set(context, recipe, "image", text.text);
    }
    sm_note(context, "%d crystals; the grid is --image %s --pixel %s", crystals.count,
            sm_option_text(recipe, "image"), sm_option_text(recipe, "pixel"));
    sm_pool_free(&scratch);
    return sm_ok(context);
}
