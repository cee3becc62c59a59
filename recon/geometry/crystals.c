#include "recon/geometry/crystals.h"

#include "sysmat/geometry/crystals.h"
#include "sysmat/geometry/planes.h"
#include "sysmat/model/models.h"

#include <string.h>

bool sm_take_crystal_table(sm_context *context, sm_pool *pool, const sm_crystal_table *table,
                           sm_origin origin, sm_geometry *geometry) {
    if (table->rings > 0)
        sm_offer_integer(context, &geometry->rings, table->rings, SM_FROM_FILE);
    if (table->detectors >= 4)
        sm_offer_integer(context, &geometry->detectors, table->detectors, SM_FROM_FILE);
    if (table->limits_rings)
        sm_offer_integer(context, &geometry->max_ring_difference,
                         SM_MIN(table->most_difference, 1023), SM_FROM_FILE);
    if (table->least_angle > 0)
        sm_offer_number(context, &geometry->min_angle, table->least_angle, SM_FROM_FILE);
    if (table->axes != SM_SAMPLE_AXES)
        sm_offer_word(context, &geometry->scanner_axes, sm_axes_words[table->axes], SM_FROM_FILE);
    int64_t count = (int64_t)table->count * SM_CRYSTAL_FIELDS;
    double *values = sm_new(context, pool, count, double);
    if (!values)
        return false;
    memcpy(values, table->rows, (size_t)count * sizeof(double));
    sm_fill(geometry->crystals, ((sm_list){count, values}), origin);
    return true;
}

bool sm_take_crystal_file(sm_context *context, sm_pool *pool, const char *text, sm_reading reading,
                          sm_origin origin, sm_geometry *geometry) {
    sm_crystal_table table = {0};
    if (sm_read_crystal_file(context, text, reading, &table))
        sm_take_crystal_table(context, pool, &table, origin, geometry);
    sm_pool_free(&table.pool);
    return sm_ok(context);
}

/* The most rings that two crystals can be apart, whichever they are, within a distance along z. */
static void limit_distance(sm_context *context, sm_geometry *geometry, double distance) {
    sm_pool scratch = {0};
    sm_crystals crystals = {0};
    if (sm_read_crystals(context, &scratch, geometry, &crystals) && crystals.rings > 1) {
        int most = crystals.rings - 1;
        for (int ring = 0; ring + most < crystals.rings; ring++)
            while (most > 0 &&
                   crystals.ring_z[ring + most] - crystals.ring_z[ring] > distance * (1 + 1e-6))
                most--;
        sm_set_integer(context, &geometry->max_ring_difference, most, SM_FROM_FILE);
    } else if (sm_ok(context) && crystals.high - crystals.low > distance) {
        sm_warn(context, "the events' 'Maximum axial difference mm' is not used, as the crystals "
                         "form no rings; give --max-ring-difference");
    }
    sm_pool_free(&scratch);
}

bool sm_names_scanner(const sm_geometry *geometry) {
    return sm_is_stated(geometry->crystals) || sm_is_stated(geometry->scanner) ||
           sm_is_stated(geometry->ring_radius);
}

bool sm_take_castor_scanner(sm_context *context, sm_pool *pool, const char *header,
                            sm_reading reading, sm_geometry *geometry) {
    double distance = -1;
    const char *found = sm_find_castor_scanner(context, pool, header, &distance);
    if (found && !sm_names_scanner(geometry))
        sm_take_crystal_file(context, pool, found, reading, SM_FROM_FILE, geometry);
    if (sm_ok(context) && distance >= 0 && sm_is_stated(geometry->crystals) &&
        !sm_is_stated(geometry->max_ring_difference))
        limit_distance(context, geometry, distance);
    return sm_ok(context);
}

/* Voxels of half a crystal, in a square within the bore. Planes divide the rings' period. */
static void choose_grid(sm_context *context, const sm_crystals *crystals, sm_geometry *geometry) {
    sm_triple image = sm_value(geometry->image), pixel = sm_value(geometry->pixel);
    double width = sqrt(2) * crystals->inner_radius;
    double side = pixel.values[0], plane = pixel.values[pixel.count == 3 ? 2 : 0];
    if (!sm_is_stated(geometry->pixel)) {
        int period = sm_ring_period(crystals, 0);
        side = crystals->spacing / 2;
        plane = period ? (crystals->ring_z[period] - crystals->ring_z[0]) / (2 * period)
                       : crystals->spacing / 2;
        sm_set_triple(context, &geometry->pixel,
                      (sm_triple){3, {side, side, plane}, .digits = {4, 4, 8}}, SM_FROM_OTHERS);
    }
    if (image.count < 3) {
        double across = image.count ? image.values[0] : 2 * floor(width / side / 2) + 1;
        double down = image.count == 2 ? image.values[1] : across;
        double reach = sm_is_stated(geometry->image_offset) ? (crystals->high - crystals->low) / 2
                                                            : fmax(crystals->high, -crystals->low);
        double planes = 2 * floor(reach / plane + 0.5) + 1;
        /* These beams are as high as a crystal, and what they lose would pile up in the end planes.
         */
        if (sm_is_stated(geometry->model) && geometry->model.value == SM_DISTANCE) {
            const double height = sm_value_or(geometry->crystal_size, crystals->spacing);
            planes = sm_planes_to_reach(reach + height / 2, plane);
        }
        sm_set_triple(context, &geometry->image, (sm_triple){3, {across, down, planes}},
                      SM_FROM_OTHERS);
    }
    sm_note(context, "%d crystals; the grid is --image %s --pixel %s", crystals->count,
            sm_triple_label(geometry->image.value).text,
            sm_triple_label(geometry->pixel.value).text);
}

bool sm_complete_crystal_geometry(sm_context *context, sm_geometry *geometry) {
    if (sm_is_stated(geometry->scanner))
        return sm_bad_usage(context, "give --scanner or --crystals, not both");
    if (geometry->image.value.count == 3 && sm_is_stated(geometry->pixel))
        return sm_ok(context);
    sm_pool scratch = {0};
    sm_crystals crystals = {0};
    if (sm_read_crystals(context, &scratch, geometry, &crystals))
        choose_grid(context, &crystals, geometry);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
