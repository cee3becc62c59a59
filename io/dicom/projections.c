#include "io/dicom/projections.h"

#include "io/dicom/pixels.h"
#include "io/dicom/study.h"
#include "io/emission/camera_views.h"

#define RADIANS (SM_PI / 180)
/* In degrees. Less moves nothing within a body by a millimetre. */
#define LEAST_TILT 0.2

/* What a frame is counted by, slowest first. */
enum { WINDOW, HEAD, ROTATION, VIEW, COUNTERS };

typedef struct {
    sm_context *context;
    sm_dicom_set set;
    const char *name;
    sm_frame_sizes sizes;
    int64_t counts[COUNTERS];
    double width, height; /* of a pixel; NaN if unstated */
} acquisition;

bool sm_holds_projections(sm_dicom_set set) {
    if (sm_dicom_has_word(set, SM_ImageType, "TOMO") ||
        sm_dicom_has_word(set, SM_ImageType, "GATED TOMO"))
        return true;
    return sm_dicom_item(set, SM_RotationInformationSequence, 0).item &&
           !*sm_dicom_text(set, SM_SliceVector) &&
           !sm_dicom_has_word(set, SM_ImageType, "RECON TOMO");
}

static sm_dicom_set head_of(const acquisition *self, int64_t head) {
    return sm_dicom_item(self->set, SM_DetectorInformationSequence, head);
}

static sm_dicom_set rotation_of(const acquisition *self, int64_t rotation) {
    return sm_dicom_item(self->set, SM_RotationInformationSequence, rotation);
}

/* ---- Which frame is which ---- */

/* The greatest of a vector's numbers, which count from 1. */
static int64_t greatest_of(const acquisition *self, sm_tag tag, const double *numbers) {
    double most = 1;
    for (int64_t frame = 0; frame < self->sizes.frames; frame++) {
        const double number = numbers[frame];
        if (number < 1 || number > (double)self->sizes.frames || number != floor(number))
            sm_bad_input(self->context, "its %s has a number that fits no frame", sm_tag_name(tag));
        else
            most = fmax(most, number);
    }
    return (int64_t)most;
}

/* For each frame, its place in [window][head][rotation][view]. */
static const int64_t *place_frames(acquisition *self) {
    static const sm_tag vectors[] = {SM_EnergyWindowVector, SM_DetectorVector, SM_RotationVector,
                                     SM_AngularViewVector};
    static const sm_tag totals[] = {SM_NumberOfEnergyWindows, SM_NumberOfDetectors,
                                    SM_NumberOfRotations, SM_NumberOfFramesInRotation};
    sm_context *context = self->context;
    const int64_t frames = self->sizes.frames, *counts = self->counts;
    const double *numbers[COUNTERS];
    double needed = 1;
    for (int i = 0; i < COUNTERS; i++) {
        numbers[i] = sm_dicom_vector(self->set, vectors[i], frames);
        if (numbers[i])
            self->counts[i] = greatest_of(self, vectors[i], numbers[i]);
        else
            self->counts[i] =
                sm_dicom_count(i == VIEW ? rotation_of(self, 0) : self->set, totals[i], 1);
        needed *= (double)counts[i];
    }
    if (sm_dicom_number(self->set, SM_NumberOfTimeSlots, 1) > 1)
        sm_bad_input(context, "it is gated; save each of its time slots in a file");
    if (needed != (double)frames)
        sm_bad_input(context,
                     "a view or an energy window is missing or repeated: it has %" PRId64
                     " frames for %" PRId64 " windows, %" PRId64 " heads, %" PRId64
                     " rotations and %" PRId64 " views",
                     frames, counts[WINDOW], counts[HEAD], counts[ROTATION], counts[VIEW]);
    int64_t *places = sm_new(context, &self->set.file->pool, frames, int64_t);
    bool *is_taken = sm_new(context, &self->set.file->pool, frames, bool);
    for (int64_t frame = 0; places && is_taken && frame < frames; frame++) {
        int64_t stride = 1;
        for (int i = COUNTERS - 1; i >= 0; i--) {
            const int64_t index =
                numbers[i] ? (int64_t)numbers[i][frame] - 1 : frame / stride % counts[i];
            places[frame] += index * stride;
            stride *= counts[i];
        }
        if (is_taken[places[frame]])
            sm_bad_input(context, "frame %" PRId64 " repeats the view of an earlier one",
                         frame + 1);
        is_taken[places[frame]] = true;
    }
    return sm_ok(context) ? places : NULL;
}

/* ---- Where the heads are. Angles here are DICOM's: 0 at the back, and 90 at the left. ---- */

static const double *directions_of(const acquisition *self, int64_t head) {
    return sm_dicom_vector(head_of(self, head), SM_ImageOrientationPatient, 6);
}

/* The angle from which a camera would see rows run in that direction, with the head at the top. */
static double angle_seen_from(const double *directions) {
    return atan2(directions[1], -directions[0]) / RADIANS;
}

static double step_of(const acquisition *self, int64_t rotation) {
    const sm_dicom_set item = rotation_of(self, rotation);
    const double arc = sm_dicom_number(item, SM_ScanArc, NAN);
    const double step = sm_dicom_number(item, SM_AngularStep, arc / (double)self->counts[VIEW]);
    const bool is_clockwise = sm_dicom_has_word(item, SM_RotationDirection, "CW");
    if (!(fabs(step) > 0))
        sm_bad_input(self->context, "it lacks AngularStep");
    if (!is_clockwise && !sm_dicom_has_word(item, SM_RotationDirection, "CC") &&
        !sm_dicom_has_word(item, SM_RotationDirection, "CCW"))
        sm_bad_input(self->context, "its RotationDirection is missing, or is not CW or CC");
    return is_clockwise ? -fabs(step) : fabs(step);
}

/* NaN if it has none. Two heads cannot be in one place, so an earlier head's is not its own. */
static double own_start_of(const acquisition *self, int64_t head) {
    const double own = sm_dicom_number(head_of(self, head), SM_StartAngle, NAN);
    for (int64_t earlier = 0; earlier < head; earlier++)
        if (remainder(own - sm_dicom_number(head_of(self, earlier), SM_StartAngle, NAN), 360) == 0)
            return NAN;
    return own;
}

/* In the first rotation. A head's own start comes before the rotation's. */
static double start_of(const acquisition *self, int64_t head) {
    const double own = own_start_of(self, head);
    if (!isnan(own))
        return own;
    if (head == 0) {
        const double start = sm_dicom_number(rotation_of(self, 0), SM_StartAngle, NAN);
        if (isnan(start))
            sm_bad_input(self->context, "it lacks StartAngle");
        return start;
    }
    const double *first = directions_of(self, 0), *later = directions_of(self, head);
    const double turn = first && later ? angle_seen_from(later) - angle_seen_from(first) : 0;
    if (fabs(remainder(turn, 360)) > 1)
        return start_of(self, 0) + turn;
    const double arc = step_of(self, 0) * (double)self->counts[VIEW];
    if (fabs(fabs(arc) * (double)self->counts[HEAD] - 360) > 0.5)
        sm_bad_input(self->context, "it has no StartAngle for head %" PRId64 ", or another head's",
                     head + 1);
    else
        sm_warn(self->context,
                "%s has no StartAngle for head %" PRId64
                ", or another head's; its heads are taken as evenly spaced",
                self->name, head + 1);
    return start_of(self, 0) + (double)head * arc;
}

/* One for all views, or one for each; or NULL. */
static const double *radii_of(const acquisition *self, int64_t head, int64_t rotation,
                              int64_t *count) {
    const double *radii = sm_dicom_numbers(head_of(self, head), SM_RadialPosition, count);
    /* Mediso gives each head an item among the rotations. */
    if (!radii && self->counts[ROTATION] == 1)
        radii = sm_dicom_numbers(rotation_of(self, head), SM_RadialPosition, count);
    if (!radii)
        radii = sm_dicom_numbers(rotation_of(self, rotation), SM_RadialPosition, count);
    if (!radii || *count == 1 || *count == self->counts[VIEW])
        return radii;
    sm_warn(self->context,
            "%s: its RadialPosition has %" PRId64 " values for %" PRId64 " views, and is ignored",
            self->name, *count, self->counts[VIEW]);
    return NULL;
}

static void list_rotation(const acquisition *self, int64_t head, int64_t rotation,
                          sm_camera_view *views) {
    const sm_dicom_set first = rotation_of(self, 0), item = rotation_of(self, rotation);
    if (sm_dicom_number(item, SM_TableTraverse, 0) != sm_dicom_number(first, SM_TableTraverse, 0))
        sm_bad_input(self->context,
                     "its rotations are at several bed positions; save each in a file");
    const double start = start_of(self, head) + sm_dicom_number(item, SM_StartAngle, 0) -
                         sm_dicom_number(first, SM_StartAngle, 0);
    const double step = step_of(self, rotation);
    int64_t count = 0;
    const double *radii = radii_of(self, head, rotation, &count);
    const int64_t before = (head * self->counts[ROTATION] + rotation) * self->counts[VIEW];
    for (int64_t view = 0; view < self->counts[VIEW]; view++)
        views[before + view] = (sm_camera_view){.frame = before + view,
                                                .angle = start + (double)view * step + 180,
                                                .radius = radii ? radii[view % count] : NAN};
}

/* All heads count at once, and each view follows the last with no pause. Returns the duration of
 * them all; NaN if the file is silent, and then the views are taken as equally long. */
static double time_views(const acquisition *self, sm_camera_view *views) {
    const int64_t *counts = self->counts, of_head = counts[ROTATION] * counts[VIEW];
    const bool is_stated = sm_dicom_number(rotation_of(self, 0), SM_ActualFrameDuration, 0) > 0;
    double clock = 0;
    for (int64_t rotation = 0; rotation < counts[ROTATION]; rotation++) {
        const double stated =
            sm_dicom_number(rotation_of(self, rotation), SM_ActualFrameDuration, 0);
        if ((stated > 0) != is_stated)
            sm_bad_input(self->context, "only some of its rotations have an ActualFrameDuration");
        const double dwell = stated > 0 ? stated / 1000 : 1;
        for (int64_t view = 0; view < counts[VIEW]; view++) {
            views[rotation * counts[VIEW] + view].time = (sm_time_frame){clock, dwell};
            clock += dwell;
        }
    }
    for (int64_t view = 0; view < of_head; view++) {
        const sm_time_frame time = views[view].time;
        for (int64_t head = 0; head < counts[HEAD]; head++)
            views[head * of_head + view].time =
                (sm_time_frame){time.start / clock, time.duration / clock};
    }
    return is_stated ? clock : NAN;
}

static void check_head(const acquisition *self, int64_t head) {
    const sm_dicom_set item = head_of(self, head);
    const char *type = sm_dicom_text(item, SM_CollimatorType);
    if (*type && !sm_same_word(type, "PARA") && !sm_same_word(type, "UNKN"))
        sm_bad_input(self->context, "its CollimatorType is not PARA, and only parallel holes are "
                                    "modelled");
    const double tilt = sm_dicom_number(item, SM_GantryDetectorTilt,
                                        sm_dicom_number(self->set, SM_GantryDetectorTilt, 0));
    if (fabs(tilt) > LEAST_TILT)
        sm_warn(self->context,
                "%s: the GantryDetectorTilt of head %" PRId64
                ", %g degrees, is ignored; the model's heads are parallel to the axis",
                self->name, head + 1, tilt);
    const double offset = sm_dicom_number(item, SM_CenterOfRotationOffset, 0);
    if (offset != 0 && !sm_dicom_has_word(self->set, SM_CorrectedImage, "COR"))
        sm_warn(self->context,
                "%s: the CenterOfRotationOffset of head %" PRId64
                ", %g mm, is ignored; --center moves the axis",
                self->name, head + 1, offset);
}

/* A frame is taken as the camera sees it, with the head at the top, unless it says that the feet
 * are. The direction of its rows alone is no guide, as many files give one for any angle. */
static sm_reversal reversal_of(const acquisition *self, int64_t head) {
    const double *directions = directions_of(self, head);
    if (!directions || fabs(directions[5]) < 0.9)
        return (sm_reversal){0};
    const double agreement = cos((angle_seen_from(directions) - start_of(self, head)) * RADIANS);
    if (directions[5] > 0)
        return (sm_reversal){.rows = true, .columns = agreement < 0.9};
    if (agreement < -0.9)
        sm_note(self->context,
                "%s: the ImageOrientationPatient of head %" PRId64
                " does not fit its StartAngle; its frames are taken as the camera sees them",
                self->name, head + 1);
    return (sm_reversal){0};
}

/* The middle of the image, in the patient. The first pixel of the first frame tells its height, but
 * makers differ in how far from the axis they put that frame. */
static void find_isocenter(const acquisition *self, const sm_camera_view *first, double *centre) {
    const double *corner = sm_dicom_vector(head_of(self, 0), SM_ImagePositionPatient, 3);
    const double *directions = directions_of(self, 0);
    if (!corner || (corner[0] == 0 && corner[1] == 0 && corner[2] == 0) || isnan(self->width))
        return;
    const double half = (double)(self->sizes.columns - 1) / 2 * self->width;
    const double length = (double)(self->sizes.rows - 1) * self->height;
    centre[2] = corner[2] + (reversal_of(self, 0).rows ? length : -length) / 2;
    if (corner[0] == 0 && corner[1] == 0) { /* as GE writes it */
        centre[1] = -sm_dicom_number(rotation_of(self, 0), SM_TableHeight, 0);
        return;
    }
    const double along_x = directions ? directions[0] : 1, along_y = directions ? directions[1] : 0;
    const double x = corner[0] + half * along_x, y = corner[1] + half * along_y;
    const double angle = (first->angle - 180) * RADIANS;
    enum { THROUGH_AXIS, AT_FACE, AT_EDGE };
    const double readings[][2] = {
        [THROUGH_AXIS] = {x, y},
        [AT_FACE] = {x - first->radius * sin(angle), y - first->radius * cos(angle)},
        [AT_EDGE] = {corner[0] + half, corner[1] + half}}; /* as Siemens writes it */
    int chosen = along_x > 0.9 && corner[1] != 0 ? AT_EDGE : THROUGH_AXIS;
    for (int i = 0; i < SM_COUNT(readings); i++)
        if (hypot(readings[i][0], readings[i][1]) < self->width / 10)
            chosen = i;
    centre[0] = readings[chosen][0];
    centre[1] = readings[chosen][1];
}

/* ---- The array ---- */

/* Ranges that touch are one range. */
static sm_energy_window read_window(sm_dicom_set item) {
    sm_energy_window whole = {.low = NAN, .high = NAN};
    double widths = 0, middles = 0;
    int64_t count = 0;
    for (; sm_dicom_item(item, SM_EnergyWindowRangeSequence, count).item; count++) {
        const sm_dicom_set range = sm_dicom_item(item, SM_EnergyWindowRangeSequence, count);
        const double low = sm_dicom_number(range, SM_EnergyWindowLowerLimit, NAN);
        const double high = sm_dicom_number(range, SM_EnergyWindowUpperLimit, NAN);
        if (!(high > low))
            break;
        whole.low = fmin(whole.low, low);
        whole.high = fmax(whole.high, high);
        widths += high - low;
        middles += (low + high) / 2;
    }
    if (widths < 0.99 * (whole.high - whole.low))
        whole.joined_energy = middles / (double)count;
    return whole;
}

static const sm_energy_window *list_windows(const acquisition *self) {
    sm_energy_window *windows =
        sm_new(self->context, &self->set.file->pool, self->counts[WINDOW], sm_energy_window);
    for (int64_t i = 0; windows && i < self->counts[WINDOW]; i++)
        windows[i] = read_window(sm_dicom_item(self->set, SM_EnergyWindowInformationSequence, i));
    return windows;
}

/* As [window][head][rotation][view], with the head at the top. */
static sm_array *read_frames(const acquisition *self, const int64_t *places) {
    const sm_dicom_pixels pixels = sm_decode_pixels(self->set);
    const sm_frame_sizes sizes = self->sizes;
    sm_array *all =
        sm_array_new(self->context, 3, (int64_t[]){sizes.frames, sizes.rows, sizes.columns});
    sm_reversal *reversals =
        sm_new(self->context, &self->set.file->pool, self->counts[HEAD], sm_reversal);
    if (!all || !reversals)
        return all;
    for (int64_t head = 0; head < self->counts[HEAD]; head++)
        reversals[head] = reversal_of(self, head);
    const int64_t of_head = self->counts[ROTATION] * self->counts[VIEW];
    for (int64_t frame = 0; frame < sizes.frames; frame++)
        sm_rescale_frame(&pixels, frame, reversals[places[frame] / of_head % self->counts[HEAD]],
                         all, places[frame]);
    return all;
}

static void read_acquisition(acquisition *self, const sm_source *source, sm_array *array) {
    sm_context *context = self->context;
    const int64_t *places = place_frames(self), *counts = self->counts;
    if (!places)
        return;
    const int64_t view_count = self->sizes.frames / counts[WINDOW];
    sm_camera_view *views = sm_new(context, &self->set.file->pool, view_count, sm_camera_view);
    if (!views)
        return;
    for (int64_t head = 0; head < counts[HEAD]; head++) {
        check_head(self, head);
        for (int64_t rotation = 0; rotation < counts[ROTATION]; rotation++)
            list_rotation(self, head, rotation, views);
    }
    sm_read_study(self->set, array);
    array->acquisition.duration = time_views(self, views);
    array->geometry.orientation.position = SM_HFS;
    find_isocenter(self, views, array->geometry.orientation.isocenter);
    array->camera =
        (sm_camera_facts){.is_stated = true, .bin_width = self->width, .row_height = self->height};
    const int sense = step_of(self, 0) > 0 ? 1 : -1;
    if (!sm_ok(context) || !sm_order_views(context, views, view_count, sense, array))
        return;
    sm_array *all = read_frames(self, places);
    const sm_camera_frames frames = {
        .all = all, .windows = list_windows(self), .window_count = counts[WINDOW], .views = views};
    if (all && frames.windows && sm_ok(context))
        sm_take_photopeak(context, source, &frames, array);
    sysmat_array_free(all);
}

bool sm_read_projection_file(sm_context *context, const sm_source *source, const char *path,
                             sm_array *array) {
    sm_dicom_file file;
    acquisition self = {
        .context = context, .set = sm_open_dicom(context, &file, path), .name = source->label};
    self.sizes = sm_dicom_sizes(self.set);
    const double *spacing = sm_dicom_vector(self.set, SM_PixelSpacing, 2);
    const bool has_spacing = spacing && spacing[0] > 0 && spacing[1] > 0;
    self.height = has_spacing ? spacing[0] : NAN;
    self.width = has_spacing ? spacing[1] : NAN;
    read_acquisition(&self, source, array);
    sm_close_dicom(&file);
    return sm_ok(context);
}
