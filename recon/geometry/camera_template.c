#include "recon/geometry/camera_template.h"

#include "io/arrays.h"
#include "recon/geometry/fields.h"

static void offer_list(sm_context *context, sm_pool *pool, sm_list_field *field,
                       const double *values, int64_t count) {
    if (!values || sm_is_stated(*field))
        return;
    double *copy = sm_new(context, pool, count, double);
    if (!copy)
        return;
    for (int64_t i = 0; i < count; i++)
        copy[i] = sm_round_length(values[i]);
    sm_fill(*field, ((sm_list){count, copy}), SM_FROM_FILE);
}

static void offer_number(sm_context *context, sm_number_field *field, double value) {
    sm_offer_number(context, field, sm_round_length(value), SM_FROM_FILE);
}

static void take_views(sm_context *context, sm_pool *pool, const sm_array *views,
                       sm_geometry *geometry) {
    const sm_camera_facts *camera = &views->camera;
    sm_offer_word(context, &geometry->kind, "spect", SM_FROM_FILE);
    if (views->geometry.orientation.position != SM_UNSTATED_POSITION)
        sm_offer_word(context, &geometry->patient_position,
                      sm_position_words[views->geometry.orientation.position], SM_FROM_FILE);
    sm_offer_integer(context, &geometry->views, (double)views->shape[0], SM_FROM_FILE);
    sm_offer_integer(context, &geometry->rows, (double)views->shape[1], SM_FROM_FILE);
    sm_offer_integer(context, &geometry->bins, (double)views->shape[2], SM_FROM_FILE);
    offer_number(context, &geometry->bin_width, camera->bin_width);
    offer_number(context, &geometry->row_height, camera->row_height);
    offer_list(context, pool, &geometry->orbit_radius, camera->radii, camera->radius_count);
    if (views->angles && !sm_is_stated(geometry->range)) {
        offer_list(context, pool, &geometry->angles, views->angles, views->angle_count);
    } else if (!sm_is_stated(geometry->angles)) {
        offer_number(context, &geometry->first_angle, camera->first_angle);
        offer_number(context, &geometry->range, camera->sense * camera->extent);
    }
    if (!(geometry->photon_energy > 0))
        geometry->photon_energy = views->acquisition.photon_energy;
    if (!sm_is_stated(geometry->bin_width))
        sm_bad_input(context, "it does not state the size of its pixels; give --bin-width");
    if (!sm_is_stated(geometry->orbit_radius))
        sm_bad_input(context, "it does not state the radius of its orbit; give --orbit-radius");
}

bool sm_read_camera_template(sm_context *context, sm_pool *pool, const char *path,
                             const sm_reading *reading, sm_geometry *geometry) {
    sm_array *views = sm_read_array(context, path, reading);
    if (views && !views->camera.is_stated)
        sm_bad_input(context, "it holds an image, and not a SPECT camera's projections; for those "
                              "of CT, give --geometry");
    else if (views)
        take_views(context, pool, views, geometry);
    sysmat_array_free(views);
    sm_blame(context, path);
    return sm_ok(context);
}
