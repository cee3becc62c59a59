#include "sysmat/geometry/planes.h"

#include "sysmat/model/models.h"

void sm_check_planes(sm_context *context, const sm_scan *scan) {
    const sm_shape *shape = &scan->shape;
    const sm_cylinder *cylinder = &scan->cylinder;
    double pitch = scan->setup.lengths.ring_pitch, plane = shape->pixel[2], slack = 1e-3 * pitch;
    int model = scan->setup.counts.model;
    bool has_oblique = cylinder->rings == 1;
    for (int i = 0; i < cylinder->segment_count; i++)
        has_oblique |= cylinder->segments[i].least != 0 || cylinder->segments[i].most != 0;
    /* How far from a ring's centre its beams have weight worth the name, and any at all. */
    double sigma = sm_model_takes(model, SM_TAKES_FWHM) ? scan->setup.lengths.sigma : 0;
    double height = sm_model_takes(model, SM_TAKES_EVENTS) ? 1.65 * sigma : pitch / 2;
    double last_ring = (cylinder->rings - 1) * pitch / 2, half = shape->image[2] * plane / 2;
    double reach = last_ring + height,
           farthest = last_ring + fmax(height, scan->setup.lengths.cutoff * sigma);
    double thinnest = height > 0 ? 0 : has_oblique ? pitch / 2 : pitch;
    const char *fault =
        cylinder->rings > 1 && plane < thinnest - slack
            ? "lines of no height meet planes this thin unevenly, and some will read wrong or 0"
        : half - fabs(shape->offset[2]) < reach - slack
            ? "the beams reach beyond the image's ends, so its end planes will read wrong if the "
              "object goes on there"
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
