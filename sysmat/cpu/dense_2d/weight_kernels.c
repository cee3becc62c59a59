/* Computes patches with the models' own functions, in float, a strip's pixels at a time. Each ray
 * is given to a model as the pixel sees it, so that the pixel is at the origin. */
#include <math.h>

#define SM_SINGLE
#define atan atanf
#define fabs fabsf
#define sqrt sqrtf

#include "sysmat/cpu/dense_2d/patch.h"
#include "sysmat/cpu/variant.h"
#include "sysmat/model/models.h"

SM_INLINE void lay_line(sm_line *line, float offset, float slope) {
    /* One of `wide` and `narrow` is 1, so one division serves both. */
    float over = 1 / sm_most(fabs(slope), 1e-20f);
    line->offset = offset;
    line->slope = slope;
    line->wide = sm_most(fabs(slope), 1);
    line->narrow = sm_least(fabs(slope), 1);
    line->over_wide = sm_least(over, 1);
    line->over_narrow = sm_most(over, 1);
}

/* tan(f p) / p and its inverse, for the small angles within a tile. */
SM_INLINE float along_tangent(float f, float pitch) {
    float s = f * f * pitch * pitch;
    return f + f * s * (1 / 3.0f + s * (2 / 15.0f + s * (17 / 315.0f + s * (62 / 2835.0f))));
}

SM_INLINE float along_arc(float f, float pitch) {
    float s = f * f * pitch * pitch;
    return f - f * s * (1 / 3.0f - s * (1 / 5.0f - s * (1 / 7.0f - s * (1 / 9.0f))));
}

/* A point, and the detector's position on which it falls. */
typedef struct {
    float x, y, on, depth;
} point;

SM_INLINE point locate(const sm_patch_geometry *geometry, bool diverges, float x, float y) {
    float depth =
        diverges ? geometry->depth + geometry->depth_rise[0] * x + geometry->depth_rise[1] * y : 1;
    return (point){x, y, geometry->bin + geometry->rise[0] * x + geometry->rise[1] * y, depth};
}

SM_INLINE float from_source(const sm_patch_geometry *geometry, point at, int axis) {
    const float *to = geometry->from_source[axis];
    return to[0] * at.x + to[1] * at.y + to[2];
}

/* Sets the widths of sm_scan_ray, for the bin between positions `low` and `high`. */
SM_INLINE void widen(const sm_patch_geometry *geometry, point at, float low, float middle,
                     float high, sm_planar_ray *ray) {
    float along = geometry->ahead[0] + middle * geometry->aside[0],
          across = geometry->ahead[1] + middle * geometry->aside[1];
    float rise_along = along * geometry->stretch[0], rise_across = across * geometry->stretch[1];
    float squared = along * rise_along + across * rise_across,
          lean = geometry->aside[0] * rise_along + geometry->aside[1] * rise_across;
    float spread = geometry->spread * (high - low) * sqrt(squared) /
                   ((squared + (high - middle) * lean) * (squared + (low - middle) * lean));
    ray->width_along = spread * rise_along;
    ray->width_across = spread * rise_across;
    ray->width = ray->width_along * from_source(geometry, at, 0) +
                 ray->width_across * from_source(geometry, at, 1);
}

SM_INLINE void lay_fan_line(sm_line *line, const sm_patch_geometry *geometry, point at,
                            float position) {
    float over = 1 / (geometry->ahead[0] + position * geometry->aside[0]);
    lay_line(line, (position * at.depth - at.on) * over,
             (geometry->ahead[1] + position * geometry->aside[1]) * over);
}

SM_INLINE float corner_bin(const sm_patch_geometry *geometry, point at, float x, float y) {
    point corner = locate(geometry, true, at.x + x, at.y + y);
    return along_arc(corner.on / corner.depth, geometry->pitch);
}

SM_INLINE float footprint(const sm_patch_geometry *geometry, point at, float bin) {
    sm_trapezoid shape = sm_trapezoid_on(
        corner_bin(geometry, at, -0.5f, -0.5f), corner_bin(geometry, at, 0.5f, -0.5f),
        corner_bin(geometry, at, -0.5f, 0.5f), corner_bin(geometry, at, 0.5f, 0.5f));
    return sm_central_chord(from_source(geometry, at, 0), from_source(geometry, at, 1),
                            geometry->step * sqrt(geometry->stretch[0]),
                            geometry->step * sqrt(geometry->stretch[1])) *
           (sm_area_below(shape, bin + 0.5f) - sm_area_below(shape, bin - 0.5f));
}

/* What is constant in each copy of the loops. */
typedef struct {
    int model, bins;
    bool is_unrolled, diverges, is_curved, is_diagonal;
} kind;

SM_INLINE float position(kind how, const sm_patch_geometry *geometry, float bin) {
    return how.is_curved ? along_tangent(bin, geometry->pitch) : bin;
}

/* `below` is the part of the pixel below the bin, and becomes that below the next. No part lies
 * below a patch's first bin, and none above its last. */
SM_INLINE float weigh(kind how, const sm_patch_geometry *geometry, point at, float first, int k,
                      sm_cut *below) {
    float bin = first + (float)k, weight = 0;
    sm_planar_ray ray;
    if (how.model == SM_FOOTPRINT) {
        weight = footprint(geometry, at, bin);
        return weight > geometry->faintest ? weight : 0;
    }
    if (how.diverges) {
        float low = position(how, geometry, bin - 0.5f), middle = position(how, geometry, bin),
              high = position(how, geometry, bin + 0.5f);
        widen(geometry, at, low, middle, high, &ray);
        lay_fan_line(&ray.low, geometry, at, low);
        lay_fan_line(&ray.middle, geometry, at, middle);
        lay_fan_line(&ray.high, geometry, at, high);
        ray.step =
            geometry->step *
            sqrt(geometry->stretch[0] + geometry->stretch[1] * ray.middle.slope * ray.middle.slope);
    } else {
        float from = geometry->spacing * (first - at.on);
        lay_line(&ray.low, from + geometry->spacing * ((float)k - 0.5f), geometry->slope);
        lay_line(&ray.middle, from + geometry->spacing * (float)k, geometry->slope);
        lay_line(&ray.high, from + geometry->spacing * ((float)k + 0.5f), geometry->slope);
        ray.step = geometry->step;
        ray.width = geometry->width;
        ray.width_along = ray.width_across = 0;
    }
    if (how.model == SM_STRIP) {
        sm_cut above = sm_cut_below(&ray.high, 0, 0);
        if (how.is_unrolled && k + 1 == how.bins)
            above = (sm_cut){1, 0, 0};
        weight = sm_strip_between(&ray, how.diverges, *below, above, 0, 0);
        *below = above;
    } else {
        weight = sm_planar_weight(&ray, how.model, false, how.is_diagonal, 0, 0);
    }
    return weight > geometry->faintest ? weight : 0;
}

SM_INLINE void weigh_view(kind how, const sm_patch_geometry geometry, sm_patch_form form, int view,
                          int pitch, void *block) {
    const float across = form.is_across, down = 1 - across;
    for (int strip = 0; strip < SM_STRIPS; strip++) {
        sm_patches *out = sm_patches_at(block, form, strip, view);
        float middle = (float)(2 * strip + 1 - SM_STRIPS), parts[2][3][SM_EDGE];
        /* Few bins are done together, with the parts in registers; many, one after another. */
        for (int done = 0; done < (how.is_unrolled ? 1 : how.bins); done++) {
            for (int i = 0; !how.is_unrolled && done == 0 && i < 6 * SM_EDGE; i++)
                parts[i / SM_EDGE / 3][i / SM_EDGE % 3][i % SM_EDGE] = 0;
            float(*weights)[SM_EDGE][2] = out->weights + done;
            SM_INDEPENDENT
            for (int i = 0; i < SM_EDGE; i++) {
                float place = sm_cell_centre(i, SM_EDGE), x = across * middle + down * place,
                      y = down * middle + across * place;
                point at = locate(&geometry, how.diverges, x, y);
                float bin = how.diverges ? at.on / at.depth : at.on;
                float first = floorf((how.is_curved ? along_arc(bin, geometry.pitch) : bin) +
                                     (0.5f - geometry.half));
                out->slots[i] = geometry.slot + (int)(first * (float)pitch);
                SM_UNROLL(2)
                for (int pixel = 0; pixel < 2; pixel++) {
                    float side = (float)pixel - 0.5f;
                    point own = locate(&geometry, how.diverges, x + side * across, y + side * down);
                    sm_cut below = {0, 0, 0};
                    if (!how.is_unrolled)
                        below =
                            (sm_cut){parts[pixel][0][i], parts[pixel][1][i], parts[pixel][2][i]};
                    const int together = how.is_unrolled ? how.bins : 1;
                    SM_UNROLL(4)
                    for (int k = 0; k < together; k++)
                        weights[k][i][pixel] = weigh(how, &geometry, own, first, done + k, &below);
                    if (!how.is_unrolled) {
                        parts[pixel][0][i] = below.area;
                        parts[pixel][1][i] = below.along;
                        parts[pixel][2][i] = below.across;
                    }
                }
            }
        }
    }
}

#define WEIGH(...) weigh_view((kind){__VA_ARGS__}, *geometry, form, view, pitch, block)
#define WEIGH_ANY_BINS(model, ...)                                                                 \
    (form.bins == 3   ? WEIGH(model, 3, true, __VA_ARGS__)                                         \
     : form.bins == 4 ? WEIGH(model, 4, true, __VA_ARGS__)                                         \
                      : WEIGH(model, form.bins, false, __VA_ARGS__))

void SM_VARIANT_OF(sm_weigh_patches)(int model, bool diverges, const sm_patch_geometry *geometry,
                                     sm_patch_form form, int view, int pitch, void *block) {
    if (model == SM_FOOTPRINT)
        WEIGH_ANY_BINS(SM_FOOTPRINT, true, true);
    else if (diverges && model == SM_DISTANCE)
        WEIGH(SM_DISTANCE, form.bins, false, true, true);
    else if (diverges && model == SM_SIDDON)
        WEIGH(SM_SIDDON, form.bins, false, true, true);
    else if (diverges && model == SM_PIXEL)
        WEIGH(SM_PIXEL, form.bins, false, true, true);
    else if (model == SM_SIDDON)
        WEIGH(SM_SIDDON, form.bins, false, false, false);
    else if (diverges && geometry->pitch != 0)
        WEIGH_ANY_BINS(SM_STRIP, true, true);
    else if (diverges)
        WEIGH_ANY_BINS(SM_STRIP, true, false);
    else if (model == SM_STRIP)
        WEIGH_ANY_BINS(SM_STRIP, false, false);
    else if (model == SM_DISTANCE && geometry->is_diagonal)
        WEIGH(SM_DISTANCE, form.bins, false, false, false, true);
    else if (model == SM_DISTANCE)
        WEIGH(SM_DISTANCE, form.bins, false, false, false);
    else
        WEIGH(SM_PIXEL, form.bins, false, false, false);
}
