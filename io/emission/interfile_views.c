#include "io/emission/interfile_views.h"

#include "io/emission/camera_views.h"
#include "io/emission/interfile_acquisition.h"
#include "io/emission/interfile_place.h"
#include "io/emission/interfile_values.h"

#include <string.h>
#include <sys/stat.h>

/* NaN unless it is a number. Only a header that has to give the geometry is refused for that. */
static double figure(const sm_interfile *header, const char *key, int index) {
    sm_context quiet = {0};
    return sm_interfile_number(&quiet, header, key, index, NAN);
}

static double positive(double value) {
    return value > 0 ? value : NAN;
}

/* Of heads or windows. */
static int64_t count_of(const sm_interfile *header, const char *key) {
    const double count = figure(header, key, 0);
    return count >= 1 && count <= 1024 ? (int64_t)count : 1;
}

/* The header up to the end of a head's keys. Version 3.3 repeats them for each head, and the last
 * line of a key is the one that counts. */
static sm_interfile up_to_head(const sm_interfile *header, int64_t head) {
    sm_interfile part = *header;
    int64_t first = -1, seen = 0;
    for (int64_t i = 0; i < header->count; i++) {
        const char *key = header->lines[i].key;
        if (first < 0 && (strcmp(key, "direction of rotation") == 0 ||
                          strcmp(key, "start angle") == 0 || strcmp(key, "orbit") == 0 ||
                          strcmp(key, "radius") == 0 || strcmp(key, "radii") == 0)) {
            /* A head's keys begin with the first of these that comes again. */
            for (int64_t j = i + 1; j < header->count && first < 0; j++)
                if (strcmp(header->lines[j].key, key) == 0)
                    first = i;
        }
        if (first >= 0 && strcmp(key, header->lines[first].key) == 0 && seen++ > head) {
            part.count = i;
            break;
        }
    }
    return part;
}

static int64_t count_start_angles(const sm_interfile *header) {
    int64_t count = 0;
    for (int64_t i = 0; i < header->count; i++)
        count += strncmp(header->lines[i].key, "start angle", strlen("start angle")) == 0;
    return count;
}

/* How many frames the values' file has room for; 0 if that cannot be told. */
static double frames_in_file(sm_context *context, sm_interfile *header) {
    sm_context quiet = {0};
    const char *path = sm_interfile_text(header, "name of data file", 0)
                           ? sm_interfile_data_file(&quiet, &header->pool, header)
                           : NULL;
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
    struct stat facts;
    if (!path || stat(path, &facts) != 0)
        return 0;
    return (double)(facts.st_size - sm_interfile_data_offset(&quiet, header)) /
           (figure(header, "number of bytes per pixel", 0) * figure(header, "matrix size", 1) *
            sm_interfile_number(&quiet, header, "matrix size", 2, 1));
}

int64_t sm_interfile_heads(sm_context *context, sm_interfile *header) {
    const int64_t heads = count_of(header, "number of detector heads");
    if (heads == 1)
        return 1;
    double frames = figure(header, "total number of images", 0);
    if (isnan(frames) && count_start_angles(header) >= heads)
        return heads;
    if (isnan(frames))
        frames = frames_in_file(context, header);
    const double needed = (double)(heads * count_of(header, "number of energy windows")) *
                          figure(header, "number of projections", 0);
    return frames >= needed ? heads : 1;
}

static int sense_of(const sm_interfile *header) {
    const char *sense = sm_interfile_text(header, "direction of rotation", 0);
    if (sense && sm_same_word(sense, "CCW"))
        return 1;
    return sense && sm_same_word(sense, "CW") ? -1 : 0;
}

/* Of one of a head's `count` views. The head may spend some of the duration between views. */
static sm_time_frame time_of_view(const sm_interfile *header, double duration, int64_t view,
                                  int64_t count) {
    const double share = positive(figure(header, "time per projection (sec)", 0)) / duration;
    return (sm_time_frame){.start = (double)view / (double)count,
                           .duration = isnan(share) ? 1 / (double)count : share};
}

/* For a header whose projections count all heads, which follow one another in the file. */
static void read_times(sm_context *context, const sm_interfile *header, int64_t count,
                       sm_array *array) {
    const int64_t heads = count_of(header, "number of detector heads");
    const int64_t of_head = count % heads == 0 ? count / heads : count;
    double *duration = &array->acquisition.duration;
    if (*duration == figure(header, "time per projection (sec)", 0) * (double)count)
        *duration *= (double)of_head / (double)count;
    sm_time_frame *times = sm_new(context, &array->pool, count, sm_time_frame);
    if (!times)
        return;
    for (int64_t view = 0; view < count; view++)
        times[view] = time_of_view(header, *duration, view % of_head, of_head);
    array->camera.view_times = times;
    array->camera.view_count = count;
}

static void read_one_head(sm_context *context, sm_interfile *header, sm_array *array) {
    sm_camera_facts *camera = &array->camera;
    camera->first_angle = remainder(figure(header, "start angle", 0) + 180, 360);
    camera->extent = figure(header, "extent of rotation", 0);
    camera->sense = sense_of(header);
    int64_t count = 0;
    const double *radii =
        sm_interfile_list(context, header, sm_interfile_orbit_key(header), 0, &count);
    if (radii && (camera->radii = sm_new(context, &array->pool, count, double))) {
        memcpy(camera->radii, radii, (size_t)count * sizeof *radii);
        camera->radius_count = count;
    }
}

static double stated_start(sm_context *context, const sm_interfile *header, int64_t head) {
    const sm_interfile own = up_to_head(header, head);
    return sm_interfile_number(context, header, "start angle", (int)head + 1,
                               sm_interfile_number(context, &own, "start angle", 0, 0));
}

/* Two heads cannot be in one place, so an angle that an earlier head has is not this one's. */
static double start_of_head(sm_context *context, const sm_interfile *header, int64_t head,
                            int64_t heads, double arc) {
    const double start = stated_start(context, header, head);
    bool is_own = true;
    for (int64_t earlier = 0; earlier < head && is_own; earlier++)
        is_own = remainder(start - stated_start(context, header, earlier), 360) != 0;
    if (is_own)
        return start;
    if (fabs(fabs(arc) * (double)heads - 360) > 0.5)
        sm_bad_input(context, "it has no 'start angle' for head %" PRId64 ", or another head's",
                     head + 1);
    else
        sm_warn(context,
                "%s has one 'start angle' for several heads; they are taken as evenly spaced",
                header->path);
    return stated_start(context, header, 0) + (double)head * arc;
}

/* Returns the way that the head turns. */
static int list_head(sm_context *context, sm_interfile *header, int64_t head, int64_t heads,
                     int64_t count, double duration, sm_camera_view *views) {
    sm_interfile own = up_to_head(header, head);
    if (sm_interfile_text(&own, "direction of rotation", 0) && sense_of(&own) == 0)
        sm_bad_input(context, "its 'direction of rotation' is not CW or CCW");
    const int sense = sense_of(&own) > 0 ? 1 : -1;
    const double arc = sense * sm_interfile_length(context, header, "extent of rotation");
    if (isnan(arc))
        sm_bad_input(context, "it lacks 'extent of rotation'");
    const double start = start_of_head(context, header, head, heads, arc);
    const char *key = sm_interfile_orbit_key(&own);
    int64_t radius_count = 0;
    const double *radii = sm_interfile_list(context, &own, key, (int)head + 1, &radius_count);
    if (!radii)
        radii = sm_interfile_list(context, &own, key, 0, &radius_count);
    header->pool = own.pool;
    if (radii && radius_count != 1 && radius_count != count)
        sm_bad_input(context, "its '%s' must list one radius, or one for each view of a head", key);
    for (int64_t view = 0; view < count && sm_ok(context); view++)
        views[head * count + view] =
            (sm_camera_view){.frame = head * count + view,
                             .angle = start + 180 + arc * (double)view / (double)count,
                             .radius = radii ? radii[view % radius_count] : NAN,
                             .time = time_of_view(header, duration, view, count)};
    return sense;
}

/* Version 3.3 repeats these for each head, and one value is used for all. */
static void check_shared_keys(sm_context *context, const sm_interfile *header) {
    static const char *const keys[] = {"number of projections", "extent of rotation",
                                       "time per projection (sec)"};
    for (int k = 0; k < SM_COUNT(keys); k++) {
        const double last = figure(header, keys[k], 0);
        sm_interfile part = *header;
        for (part.count = 1; part.count <= header->count; part.count++)
            if (strcmp(header->lines[part.count - 1].key, keys[k]) == 0 &&
                fabs(figure(&part, keys[k], 0) - last) > 0)
                sm_bad_input(context, "its heads differ in their '%s'", keys[k]);
    }
}

static const sm_camera_view *read_heads(sm_context *context, sm_interfile *header, int64_t heads,
                                        int64_t count, sm_array *array) {
    sm_camera_view *views = sm_new(context, &header->pool, heads * count, sm_camera_view);
    if (!views)
        return NULL;
    check_shared_keys(context, header);
    const double duration = array->acquisition.duration;
    const int sense = list_head(context, header, 0, heads, count, duration, views);
    for (int64_t head = 1; head < heads && sm_ok(context); head++)
        if (list_head(context, header, head, heads, count, duration, views) != sense)
            sm_warn(context,
                    "%s: by its 'direction of rotation', head %" PRId64
                    " turns against head 1, and is taken so; the heads of one gantry cannot",
                    header->path, head + 1);
    if (sm_ok(context))
        sm_order_views(context, views, heads * count, sense, array);
    return views;
}

/* A file may hold one window of those that its header lists, and then does not say which. */
static const sm_energy_window *read_windows(sm_context *context, sm_interfile *header,
                                            int64_t count, const sm_acquisition *first) {
    sm_energy_window *windows = sm_new(context, &header->pool, count, sm_energy_window);
    if (!windows)
        return NULL;
    for (int i = 0; i < count; i++)
        windows[i] = (sm_energy_window){.low = figure(header, "energy window lower level", i + 1),
                                        .high = figure(header, "energy window upper level", i + 1)};
    if (count_of(header, "number of energy windows") == 1)
        windows[0] =
            (sm_energy_window){.low = first->energy_window[0], .high = first->energy_window[1]};
    else if (count == 1)
        windows[0] = (sm_energy_window){.low = NAN, .high = NAN};
    return windows;
}

/* 'matrix size' is that of one view. */
static bool read_shape(sm_context *context, const sm_interfile *header, int64_t *shape) {
    const double sizes[] = {sm_interfile_number(context, header, "number of projections", 0, 0),
                            sm_interfile_number(context, header, "matrix size", 2, 1),
                            sm_interfile_number(context, header, "matrix size", 1, 0)};
    for (int axis = 0; axis < 3; axis++) {
        if (sizes[axis] < 1 || sizes[axis] > INT32_MAX || sizes[axis] != floor(sizes[axis]))
            return sm_bad_input(
                context, "'number of projections' or 'matrix size' is missing, or is not a count");
        shape[axis] = (int64_t)sizes[axis];
    }
    return true;
}

bool sm_read_interfile_views(sm_context *context, const sm_source *source, sm_interfile *header,
                             sm_array *array) {
    int64_t shape[3];
    if (!read_shape(context, header, shape))
        return false;
    const int64_t heads = sm_interfile_heads(context, header), of_head = shape[0];
    int64_t windows = count_of(header, "number of energy windows");
    const double total = sm_interfile_number(context, header, "total number of images", 0, NAN);
    if (total > (double)(windows * heads * of_head))
        return sm_bad_input(context,
                            "its 'total number of images' is %g, for %" PRId64
                            " projections; state its 'number of detector heads' and 'number of "
                            "energy windows', or save one head and one window in each file",
                            total, of_head);
    if (windows > 1 && isnan(total) &&
        frames_in_file(context, header) < (double)(windows * heads * of_head))
        windows = 1;
    if (total == (double)(heads * of_head))
        windows = 1;
    shape[0] = windows * heads * of_head;

    array->geometry.orientation.position = sm_interfile_position(context, header);
    array->acquisition = sm_interfile_acquisition(header);
    array->meaning.corrected = sm_interfile_corrections(header);
    array->camera =
        (sm_camera_facts){.is_stated = true,
                          .bin_width = positive(figure(header, "scaling factor (mm/pixel)", 1)),
                          .row_height = positive(figure(header, "scaling factor (mm/pixel)", 2))};
    sm_array *all = sm_array_begin(context, array->name);
    sm_camera_frames frames = {.all = all, .window_count = windows};
    if (all && sm_read_interfile_values(context, header, 3, shape, false, all)) {
        if (heads > 1) {
            frames.views = read_heads(context, header, heads, of_head, array);
        } else {
            read_one_head(context, header, array);
            read_times(context, header, of_head, array);
        }
        frames.windows = read_windows(context, header, windows, &array->acquisition);
    }
    if (frames.windows && sm_ok(context))
        sm_take_photopeak(context, source, &frames, array);
    sysmat_array_free(all);
    return sm_ok(context);
}
