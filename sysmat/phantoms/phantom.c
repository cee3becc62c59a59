#include "sysmat/phantoms/phantom.h"

#include "sysmat/base/random.h"
#include "sysmat/geometry/scan.h"
#include "sysmat/phantoms/shapes.h"

enum { SAMPLES = 4 };

static bool contains(const sm_solid *solid, const double *point) {
    double x = point[0] - solid->centre[0], y = point[1] - solid->centre[1];
    double along = (x * solid->cosine + y * solid->sine) / solid->radii[0];
    double across = (y * solid->cosine - x * solid->sine) / solid->radii[1];
    double up = (point[2] - solid->centre[2]) / solid->radii[2],
           in_plane = along * along + across * across;
    if (solid->form == SM_BOX)
        return fabs(along) <= 1 && fabs(across) <= 1 && fabs(up) <= 1;
    if (solid->form == SM_DOME && across < 0)
        return false;
    return solid->form == SM_ELLIPSOID ? in_plane + up * up <= 1 : in_plane <= 1 && fabs(up) <= 1;
}

static double value_at(const sm_phantom *phantom, const sm_solid *const *near, int count,
                       const double *point) {
    double value = 0;
    for (int i = 0; i < count; i++)
        if (contains(near[i], point))
            value = near[i]->value + (phantom->adds && !near[i]->is_region ? value : 0);
    return fabs(value) < 1e-12 ? 0 : value;
}

/* `centre` and `pixel` are in the phantom's own unit. */
static float draw_pixel(const sm_phantom *phantom, const double *centre, const double *pixel,
                        bool is_volume, bool as_regions) {
    const sm_solid *near[SM_MOST_SOLIDS];
    int count = 0;
    for (const sm_solid *solid = phantom->solids; solid < phantom->solids + phantom->count;
         solid++) {
        double reach = solid->radii[0] + solid->radii[1];
        if (solid->is_region == as_regions &&
            fabs(centre[0] - solid->centre[0]) < reach + pixel[0] &&
            fabs(centre[1] - solid->centre[1]) < reach + pixel[1])
            near[count++] = solid;
    }
    if (as_regions || count == 0)
        return (float)value_at(phantom, near, count, centre);
    int samples = SAMPLES * SAMPLES * (is_volume ? 2 : 1);
    double sum = 0;
    for (int i = 0; i < samples; i++) {
        int steps[] = {i % SAMPLES, i / SAMPLES % SAMPLES, i / SAMPLES / SAMPLES};
        double point[] = {centre[0] + pixel[0] * sm_cell_centre(steps[0], SAMPLES) / SAMPLES,
                          centre[1] + pixel[1] * sm_cell_centre(steps[1], SAMPLES) / SAMPLES,
                          is_volume ? centre[2] + pixel[2] * sm_cell_centre(steps[2], 2) / 2 : 0};
        sum += value_at(phantom, near, count, point);
    }
    return (float)(sum / samples);
}

sm_array *sm_draw_phantom(sm_context *context, const char *name, const sm_grid_settings *grid,
                          bool as_regions) {
    const double *size = grid->image.value.values, *pixel = grid->pixel.value.values;
    int sizes = sm_value(grid->image).count, pixels = sm_value(grid->pixel).count;
    if (sizes == 0)
        sm_bad_usage(context, "a phantom needs --image");
    bool is_volume = sizes == 3 && size[2] > 1;
    int n[] = {(int)size[0], (int)size[sizes > 1], is_volume ? (int)size[2] : 1};
    sm_phantom phantom;
    if (!sm_build_phantom(name, &phantom))
        sm_bad_usage(context, "there is no phantom '%.40s'; choose from %s", name,
                     sm_phantom_names);
    int64_t shape[] = {n[2], n[1], n[0]};
    sm_array *image = sm_array_new(context, 2 + is_volume, shape + !is_volume);
    if (!image)
        return NULL;
    double step[3];
    for (int axis = 0; axis < 3; axis++)
        image->geometry.pixel[axis] = pixel[axis < pixels ? axis : 0];
    double width = fmin(n[0] * image->geometry.pixel[0], n[1] * image->geometry.pixel[1]);
    for (int axis = 0; axis < 3; axis++)
        step[axis] = phantom.width == 0
                         ? 2.0 / n[axis]
                         : image->geometry.pixel[axis] *
                               (sm_is_stated(grid->pixel) ? 1 : phantom.width / width);
#pragma omp parallel for schedule(dynamic, 1024) num_threads(sm_threads(context))
    for (int64_t i = 0; i < sm_array_count(image); i++) {
        double centre[] = {sm_cell_centre((int)(i % n[0]), n[0]) * step[0],
                           -sm_cell_centre((int)(i / n[0] % n[1]), n[1]) * step[1],
                           sm_cell_centre((int)(i / n[0] / n[1]), n[2]) * step[2]};
        image->values[i] = draw_pixel(&phantom, centre, step, is_volume, as_regions);
    }
    if (!sm_is_stated(grid->pixel))
        image->geometry = (sm_image_geometry){0};
    return image;
}

double sm_add_poisson_noise(sm_context *context, float *values, int64_t count, double counts,
                            int seed) {
    double total = 0;
    for (int64_t i = 0; i < count; i++)
        total += SM_MAX(values[i], 0);
    if (!(total > 0 && isfinite(total)))
        return sm_bad_input(context, "--counts needs data whose sum is positive and finite");
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++) {
        sm_random random = sm_random_stream((uint64_t)seed, (uint64_t)i);
        values[i] =
            values[i] > 0 ? (float)sm_random_poisson(&random, values[i] * counts / total) : 0;
    }
    return counts / total;
}
