#include "sysmat/geometry/planes.h"

#include "sysmat/model/models.h"

static const char beyond_ends[] = "the beams reach beyond the image's ends, so its end planes will "
                                  "read wrong if the object goes on there";

/* How far from a crystal's centre, along z, its beams have weight worth the name. */
static double half_height_of_beams(const sm_setup *setup) {
    const int model = setup->counts.model;
    if (sm_model_takes(model, SM_TAKES_FWHM))
        return 1.65 * setup->lengths.sigma;
    return sm_model_takes(model, SM_TAKES_EVENTS) ? 0 : setup->lengths.ring_pitch / 2;
}

int sm_planes_to_reach(double distance, double plane) {
    return 2 * (int)fmin(fmax(ceil(distance / plane - 0.501), 0), 1e9) + 1;
}

void sm_check_planes_of_crystals(sm_context *context, const sm_scan *scan) {
    const sm_shape *shape = &scan->shape;
    const double plane = shape->pixel[2];
    const double reach =
        half_height_of_beams(&scan->setup) +
        fmax(scan->crystals.high - shape->offset[2], shape->offset[2] - scan->crystals.low);
    if (shape->image[2] / 2.0 < reach / plane - 0.001)
        sm_warn(context, "%s; --image %dx%dx%d holds them", beyond_ends, shape->image[0],
                shape->image[1], sm_planes_to_reach(reach, plane));
}

void sm_check_planes(sm_context *context, const sm_scan *scan) {
    const sm_shape *shape = &scan->shape;
    const sm_cylinder *cylinder = &scan->cylinder;
    double pitch = scan->setup.lengths.ring_pitch, plane = shape->pixel[2], slack = 1e-3 * pitch;
    int model = scan->setup.counts.model;
    bool has_oblique = cylinder->rings == 1;
    for (int i = 0; i < cylinder->segment_count; i++)
        has_oblique |= cylinder->segments[i].least != 0 || cylinder->segments[i].most != 0;
    double sigma = sm_model_takes(model, SM_TAKES_FWHM) ? scan->setup.lengths.sigma : 0;
    double height = half_height_of_beams(&scan->setup);
    double last_ring = (cylinder->rings - 1) * pitch / 2, half = shape->image[2] * plane / 2;
    double reach = last_ring + height,
           farthest = last_ring + fmax(height, scan->setup.lengths.cutoff * sigma);
    double thinnest = height > 0 ? 0 : has_oblique ? pitch / 2 : pitch;
    const char *fault =
        cylinder->rings > 1 && plane < thinnest - slack
            ? "lines of no height meet planes this thin unevenly, and some will read wrong or 0"
        : half - fabs(shape->offset[2]) < reach - slack ? beyond_ends
        : shape->image[2] > 1 && half + fabs(shape->offset[2]) - plane > farthest + slack
            ? "no line meets the planes beyond the rings, which will read 0"
            : NULL;
    double good = fmax(pitch / 2, thinnest);
    int planes =
        (int)lround(2 * last_ring / good) + 1 + 2 * (int)fmax(ceil(height / good - 0.5), 0);
    if (fault)
        sm_warn(context, "%s; --image %dx%dx%d --pixel %.9gx%.9gx%.9g%s gives flat planes", fault,
                shape->image[0], shape->image[1], planes, shape->pixel[0], shape->pixel[1], good,
                shape->offset[2] != 0 ? ", with no offset along z," : "");
}
