/* A SPECT camera's frames, of several heads and energy windows, as one orbit of the photopeak. The
 * readers of Interfile and of DICOM share this. */
#ifndef SYSMAT_IO_EMISSION_CAMERA_VIEWS_H
#define SYSMAT_IO_EMISSION_CAMERA_VIEWS_H

#include "io/file/format.h"

typedef struct {
    int64_t frame;      /* among those of one window */
    double angle;       /* as in --angles */
    double radius;      /* NaN if it is not stated */
    sm_time_frame time; /* as shares of the acquisition's duration */
} sm_camera_view;

/* Sorts the views of all heads along the way that the camera turns, which is the sign of `sense`.
 * The array's camera gets their radii, and their first angle and extent if they are evenly spaced;
 * if not, the array gets their angles. The camera gets their times too. */
bool sm_order_views(sm_context *context, sm_camera_view *views, int64_t count, int sense,
                    sm_array *array);

typedef struct {
    double low, high; /* in keV; NaN if they are not stated */
    /* If it joins several ranges, the mean of their middles, and the limits span them all; or 0. */
    double joined_energy;
} sm_energy_window;

/* The isotope's usual line, which may be NaN; or the window's middle, if that is set on another. */
double sm_energy_in_window(double usual, sm_energy_window window);

typedef struct {
    const sm_array *all; /* [window][frame], row, bin; in floats */
    const sm_energy_window *windows;
    int64_t window_count;
    const sm_camera_view *views; /* in the order that is wanted; NULL for that of the frames */
} sm_camera_frames;

/* Gives the array the views of the photopeak, its energies, and the windows on either side of it.
 * Unless the source's reading picks one, the photopeak is the window of the array's isotope; or
 * else, of the first window and those that adjoin it, the middle of three or the upper of two. */
bool sm_take_photopeak(sm_context *context, const sm_source *source, const sm_camera_frames *frames,
                       sm_array *array);

/* The keV that --photopeak, or else the middle of --energy-window, states; NaN if neither does. */
double sm_stated_energy(sm_context *context, const sm_reading *reading);

#endif
