#include "io/emission/camera_views.h"

#include <stdlib.h>
#include <string.h>

/* In degrees. Views that miss an even spacing by less are taken as evenly spaced. */
#define SAME_ANGLE 0.01
/* No camera counts photons of fewer keV, so a lower --photopeak is a window's number. */
#define LEAST_ENERGY 20

/* ---- Heads ---- */

static int by_angle(const void *one, const void *other) {
    const sm_camera_view *a = one, *b = other;
    if (a->angle != b->angle)
        return a->angle < b->angle ? -1 : 1;
    return (a->frame > b->frame) - (a->frame < b->frame);
}

/* Counts the angles from `start`, from 0 up to 360, and sorts by them. */
static void sort_from(sm_camera_view *views, int64_t count, double start) {
    for (int64_t i = 0; i < count; i++) {
        const double turn = views[i].angle - start;
        views[i].angle = turn - 360 * floor((turn + SAME_ANGLE) / 360);
    }
    qsort(views, (size_t)count, sizeof *views, by_angle);
}

/* The angle after the one wide gap of a part of a turn; else 0. */
static double find_beginning(const sm_camera_view *views, int64_t count) {
    double widest = 360 - views[count - 1].angle, beginning = 0;
    for (int64_t i = 1; i < count; i++) {
        if (views[i].angle - views[i - 1].angle > 1.5 * widest) {
            widest = views[i].angle - views[i - 1].angle;
            beginning = views[i].angle;
        }
    }
    return beginning;
}

static void take_radii(sm_context *context, const sm_camera_view *views, int64_t count,
                       sm_array *array) {
    bool is_circle = true;
    for (int64_t i = 0; i < count; i++) {
        if (!(views[i].radius > 0))
            return;
        is_circle &= views[i].radius == views[0].radius;
    }
    sm_camera_facts *camera = &array->camera;
    camera->radii = sm_new(context, &array->pool, count, double);
    if (!camera->radii)
        return;
    camera->radius_count = is_circle ? 1 : count;
    for (int64_t i = 0; i < count; i++)
        camera->radii[i] = views[i].radius;
}

static void take_times(sm_context *context, const sm_camera_view *views, int64_t count,
                       sm_array *array) {
    sm_time_frame *times = sm_new(context, &array->pool, count, sm_time_frame);
    if (!times)
        return;
    for (int64_t i = 0; i < count; i++)
        times[i] = views[i].time;
    array->camera.view_times = times;
    array->camera.view_count = count;
}

bool sm_order_views(sm_context *context, sm_camera_view *views, int64_t count, int sense,
                    sm_array *array) {
    for (int64_t i = 0; i < count; i++)
        views[i].angle = sense * remainder(views[i].angle, 360);
    double start = views[0].angle;
    sort_from(views, count, start);
    const double beginning = find_beginning(views, count);
    sort_from(views, count, beginning);
    start = remainder(sense * (start + beginning), 360);

    const double step = count > 1 ? views[count - 1].angle / (double)(count - 1) : 360;
    bool is_even = step > SAME_ANGLE;
    for (int64_t i = 0; i < count; i++) {
        is_even &= fabs(views[i].angle - (double)i * step) < SAME_ANGLE;
        views[i].angle = start + sense * views[i].angle;
    }
    sm_camera_facts *camera = &array->camera;
    camera->first_angle = start;
    camera->sense = sense;
    /* Rounded, as a step such as 360 / 7 is in the file. */
    camera->extent = is_even ? round(step * (double)count / SAME_ANGLE / 5) * SAME_ANGLE * 5 : NAN;
    take_radii(context, views, count, array);
    take_times(context, views, count, array);
    if (is_even || !(array->angles = sm_new(context, &array->pool, count, double)))
        return sm_ok(context);
    array->angle_count = count;
    for (int64_t i = 0; i < count; i++)
        array->angles[i] = views[i].angle;
    return sm_ok(context);
}

/* ---- Energy windows ---- */

double sm_stated_energy(sm_context *context, const sm_reading *reading) {
    if (sm_peek(reading->photopeak, 0) >= LEAST_ENERGY)
        return sm_number(reading->photopeak);
    const char *text = sm_text_of(reading->energy_window);
    if (!text)
        return NAN;
    sm_range range;
    if (sm_parse_range(text, ":", &range) && range.count == 2 && range.first >= 0 &&
        range.first < range.end && isfinite(range.end))
        return (range.first + range.end) / 2;
    sm_bad_usage(context, "--energy-window takes LOW:HIGH in keV, not '%.80s'", text);
    return NAN;
}

static bool is_stated(sm_energy_window window) {
    return window.high > window.low;
}

/* NaN unless it is one range. */
static double width_of(sm_energy_window window) {
    return is_stated(window) && window.joined_energy == 0 ? window.high - window.low : NAN;
}

double sm_energy_in_window(double usual, sm_energy_window window) {
    if (isnan(width_of(window)) || (window.low <= usual && usual <= window.high))
        return usual;
    return (window.low + window.high) / 2;
}

static sm_label window_list(const sm_camera_frames *frames) {
    sm_label list = {""};
    for (int64_t i = 0; i < frames->window_count; i++) {
        const sm_energy_window window = frames->windows[i];
        const size_t used = strlen(list.text);
        const char *comma = i > 0 ? ", " : "";
        if (is_stated(window))
            sm_snprintf(list.text + used, sizeof list.text - used, "%s%s%.4g:%.4g", comma,
                        window.joined_energy > 0 ? "parts of " : "", window.low, window.high);
        else
            sm_snprintf(list.text + used, sizeof list.text - used, "%sunstated", comma);
    }
    return list;
}

/* The nearest window on the side of that sign, if it adjoins; else -1. */
static int64_t find_neighbour(const sm_camera_frames *frames, int64_t peak, int side) {
    const sm_energy_window own = frames->windows[peak];
    int64_t found = -1;
    double least_gap = width_of(own) / 2;
    for (int64_t i = 0; i < frames->window_count; i++) {
        const sm_energy_window other = frames->windows[i];
        const double gap = side < 0 ? own.low - other.high : other.low - own.high;
        if (gap < least_gap && gap > -fmin(width_of(own), width_of(other)) / 2 &&
            width_of(other) > 0) {
            found = i;
            least_gap = gap;
        }
    }
    return found;
}

static int64_t length_of_window(const sm_camera_frames *frames) {
    return sm_array_count(frames->all) / frames->window_count;
}

static double counts_per_kev(const sm_camera_frames *frames, int64_t window) {
    const int64_t length = length_of_window(frames);
    double sum = 0;
    for (int64_t i = 0; i < length; i++)
        sum += frames->all->values[window * length + i];
    return sum / width_of(frames->windows[window]);
}

static int64_t guess_peak(const sm_camera_frames *frames, double usual_energy) {
    for (int64_t i = 0; i < frames->window_count; i++)
        if (frames->windows[i].low < usual_energy && usual_energy < frames->windows[i].high)
            return i;
    const int64_t below = find_neighbour(frames, 0, -1), above = find_neighbour(frames, 0, 1);
    if ((below < 0) == (above < 0))
        return 0;
    const int64_t other = SM_MAX(below, above);
    if (find_neighbour(frames, other, below < 0 ? 1 : -1) >= 0)
        return other;
    const int64_t lower = below < 0 ? 0 : below, upper = below < 0 ? above : 0;
    if (width_of(frames->windows[lower]) < 0.4 * width_of(frames->windows[upper]))
        return upper;
    /* Scatter alone would give a photopeak half of the counts in a keV that the window below has.
     */
    return counts_per_kev(frames, upper) > 0.4 * counts_per_kev(frames, lower) ? upper : lower;
}

/* Of the windows that hold that energy, the one that is best centred on it. */
static int64_t find_energy(sm_context *context, const sm_camera_frames *frames, double energy) {
    int64_t found = -1;
    double nearest = INFINITY;
    for (int64_t i = 0; i < frames->window_count; i++) {
        const sm_energy_window window = frames->windows[i];
        const double distance = fabs((window.low + window.high) / 2 - energy);
        if (window.low <= energy && energy <= window.high && distance < nearest) {
            found = i;
            nearest = distance;
        }
    }
    const bool is_only_choice = frames->window_count == 1 && !is_stated(frames->windows[0]);
    if (found < 0 && !is_only_choice)
        sm_bad_input(context, "it has no energy window that holds %g keV; its windows are %s",
                     energy, window_list(frames).text);
    return SM_MAX(found, 0);
}

static int64_t choose_window(sm_context *context, const sm_source *source,
                             const sm_camera_frames *frames, double usual_energy) {
    const double number = sm_number(source->reading.photopeak);
    if (number < LEAST_ENERGY) {
        if (number == floor(number) && number <= (double)frames->window_count)
            return (int64_t)number - 1;
        sm_bad_input(context, "it has no energy window %g; its windows are %s", number,
                     window_list(frames).text);
        return 0;
    }
    const double energy = sm_stated_energy(context, &source->reading);
    if (!isnan(energy))
        return find_energy(context, frames, energy);
    if (frames->window_count == 1)
        return 0;
    if (!is_stated(frames->windows[0])) {
        sm_warn(context,
                "%s: its 'number of energy windows' is %" PRId64 ", and only the first is read, "
                "as it states no limits; --photopeak picks another",
                source->label, frames->window_count);
        return 0;
    }
    const int64_t peak = guess_peak(frames, usual_energy);
    sm_note(context,
            "%s: of its energy windows, %s keV, number %" PRId64
            " is taken as the photopeak; --photopeak picks another",
            source->label, window_list(frames).text, peak + 1);
    return peak;
}

static void copy_window(const sm_camera_frames *frames, int64_t window, sm_array *to) {
    const int64_t views = frames->all->shape[0] / frames->window_count;
    const int64_t area = frames->all->shape[1] * frames->all->shape[2];
    for (int64_t view = 0; view < views; view++) {
        const int64_t frame = window * views + (frames->views ? frames->views[view].frame : view);
        sm_array_store(to, view * area, (sm_number_type){'f', sizeof(float), false},
                       frames->all->values + frame * area, area);
    }
}

static sm_side_window take_side(sm_context *context, const sm_camera_frames *frames, int64_t window,
                                sm_pool *pool) {
    if (window < 0)
        return (sm_side_window){0};
    sm_array side = {.values = sm_new(context, pool, length_of_window(frames), float)};
    if (side.values)
        copy_window(frames, window, &side);
    return (sm_side_window){.width = width_of(frames->windows[window]), .counts = side.values};
}

/* The counts are of several lines, and the model has one energy. */
static double energy_of_joined(sm_context *context, const sm_source *source,
                               sm_energy_window window) {
    const double stated = sm_stated_energy(context, &source->reading);
    if (!isnan(stated))
        return stated;
    sm_note(context,
            "%s: its photopeak joins several ranges, and is modelled at their mean, %.4g keV; "
            "--photopeak KEV states another energy",
            source->label, window.joined_energy);
    return window.joined_energy;
}

bool sm_take_photopeak(sm_context *context, const sm_source *source, const sm_camera_frames *frames,
                       sm_array *array) {
    const int64_t peak = choose_window(context, source, frames, array->acquisition.photon_energy);
    const int64_t *shape = frames->all->shape;
    if (!sm_ok(context) ||
        !sm_array_allocate(context, array, 3,
                           (int64_t[]){shape[0] / frames->window_count, shape[1], shape[2]},
                           source->is_precise))
        return false;
    copy_window(frames, peak, array);
    array->has_known_axes = array->is_data = true;
    array->camera.window_count = (int)frames->window_count;
    array->camera.below =
        take_side(context, frames, find_neighbour(frames, peak, -1), &array->pool);
    array->camera.above = take_side(context, frames, find_neighbour(frames, peak, 1), &array->pool);

    const sm_energy_window window = frames->windows[peak];
    sm_acquisition *acquisition = &array->acquisition;
    if (window.joined_energy > 0) {
        acquisition->photon_energy = energy_of_joined(context, source, window);
        return sm_ok(context);
    }
    acquisition->energy_window[0] = window.low;
    acquisition->energy_window[1] = window.high;
    acquisition->photon_energy = sm_energy_in_window(acquisition->photon_energy, window);
    return sm_ok(context);
}
