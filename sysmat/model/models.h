/* The table of weight models, and the calls that choose from it.
 *
 * A model NAME for 2D scans defines sm_NAME_weight and sm_NAME_span; see planar.h. One for 3D scans
 * defines sm_NAME_margin, how far along z its weights reach from a line whose ends are `far` from
 * the origin; sm_NAME_bound, more than any weight; and sm_trace_NAME.
 *
 * To trace in 3D, define SM_TRACES, the type sm_sink and
 *     void sm_emit(sm_sink *sink, int column, sm_real weight)
 * before including this. It receives a beam's weights in no set order, and may see a column twice.
 */
#ifndef SYSMAT_MODEL_MODELS_H
#define SYSMAT_MODEL_MODELS_H

#include "sysmat/model/distance.h"
#include "sysmat/model/footprint.h"
#include "sysmat/model/gaussian.h"
#include "sysmat/model/pixel.h"
#include "sysmat/model/siddon.h"
#include "sysmat/model/strip.h"

enum {
    SM_TAKES_EVENTS = 1, /* it needs no more of a beam than its ends */
    SM_TAKES_RAYS = 2,
    SM_TAKES_FWHM = 4,
    SM_IS_THIN = 8,       /* only a bin's central ray counts, so its weights jump */
    SM_IS_WIDE = 16,      /* a pixel reaches the nearest bins, though it may not meet them */
    SM_IS_SEPARABLE = 32, /* for fans only; a cone takes it too, times a share along z */
    SM_WIDENS_EVENTS = 64 /* it takes events as beams of the scanner's bins */
};

/* Rows are (constant, name, traits), and stand for 2D, 3D or both. New ones go last. */
#define SM_MODELS(PLANAR, SPATIAL, BOTH)                                                           \
    PLANAR(SM_STRIP, strip, 0)                                                                     \
    BOTH(SM_DISTANCE, distance, SM_WIDENS_EVENTS)                                                  \
    BOTH(SM_SIDDON, siddon, SM_TAKES_EVENTS | SM_TAKES_RAYS | SM_IS_THIN)                          \
    PLANAR(SM_PIXEL, pixel, SM_IS_WIDE)                                                            \
    SPATIAL(SM_GAUSSIAN, gaussian, SM_TAKES_EVENTS | SM_TAKES_FWHM)                                \
    PLANAR(SM_FOOTPRINT, footprint, SM_IS_SEPARABLE)

#define SM_NO_MODEL(constant, name, traits)
/* The last has no weights of its own. It is the strip model, applied in another way. */
#define SM_EVERY_MODEL(ROW) SM_MODELS(ROW, ROW, ROW) ROW(SM_FOURIER, fourier, 0)
#define SM_PLANAR_MODELS(ROW) SM_MODELS(ROW, SM_NO_MODEL, ROW)
#define SM_SPATIAL_MODELS(ROW) SM_MODELS(SM_NO_MODEL, ROW, ROW)

#define SM_MODEL_CONSTANT(constant, name, traits) constant,
enum { SM_EVERY_MODEL(SM_MODEL_CONSTANT) SM_MODEL_COUNT };

SM_INLINE int sm_model_takes(int model, int trait) {
#define SM_TRAITS(constant, name, traits)                                                          \
    if (model == (constant))                                                                       \
        return ((traits)&trait) != 0;
    SM_EVERY_MODEL(SM_TRAITS)
    return 0;
}

/* `diverges` and `is_diagonal` repeat what the ray says, so that a caller can make them constant.
 */
SM_INLINE sm_real sm_planar_weight(const sm_planar_ray *ray, int model, int diverges,
                                   int is_diagonal, sm_real along, sm_real across) {
    sm_real weight = 0;
#define SM_WEIGHT(constant, name, traits)                                                          \
    if (model == (constant))                                                                       \
        weight = sm_##name##_weight(ray, diverges, is_diagonal, along, across);
    SM_PLANAR_MODELS(SM_WEIGHT)
    int is_behind_source = diverges && sm_beam_width(ray, along, across) <= 0;
    return is_behind_source ? 0 : weight;
}

SM_INLINE sm_span sm_planar_span(const sm_planar_ray *ray, int model, sm_real along) {
    sm_span span = {0, 0};
#define SM_SPAN(constant, name, traits)                                                            \
    if (model == (constant))                                                                       \
        span = sm_##name##_span(ray, along);
    SM_PLANAR_MODELS(SM_SPAN)
    return span;
}

SM_INLINE sm_real sm_model_margin(const sm_setup *setup, int model, sm_real far) {
#define SM_MARGIN(constant, name, traits)                                                          \
    if (model == (constant))                                                                       \
        return sm_##name##_margin(setup, far);
    SM_SPATIAL_MODELS(SM_MARGIN)
    return 0;
}

SM_INLINE sm_real sm_model_bound(const sm_setup *setup, int model) {
#define SM_BOUND_OF(constant, name, traits)                                                        \
    if (model == (constant))                                                                       \
        return sm_##name##_bound(setup);
    SM_SPATIAL_MODELS(SM_BOUND_OF)
    return sm_longest_chord(setup);
}

#ifdef SM_TRACES
SM_INLINE void sm_trace_beam(const sm_setup *setup, int model, const sm_beam *beam, sm_sink *sink) {
#define SM_TRACE(constant, name, traits)                                                           \
    if (model == (constant))                                                                       \
        sm_trace_##name(setup, beam, sink);
    SM_SPATIAL_MODELS(SM_TRACE)
}
#endif

#endif
