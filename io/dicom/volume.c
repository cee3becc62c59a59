#include "io/dicom/volume.h"

#include "io/dicom/study.h"
#include "io/file/attempt.h"

#include <stdlib.h>
#include <string.h>

/* Slices that are nearer than this, in mm, are at one place. */
#define SAME_PLACE 2e-3
/* The share of a step by which a slice may miss the even grid, as positions are rounded. */
#define MOST_STRAY 0.1

static const char *name_of(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

void sm_blame_member(sm_context *context, const char *path) {
    sm_blame(context, name_of(path));
}

static double dot(const double *a, const double *b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static void find_normal(const sm_dicom_slice *slice, double *normal) {
    const double *r = slice->along_row, *c = slice->down_column;
    for (int i = 0; i < 3; i++)
        normal[i] = r[(i + 1) % 3] * c[(i + 2) % 3] - r[(i + 2) % 3] * c[(i + 1) % 3];
}

/* ---- One file ---- */

static void read_place(sm_dicom_set set, sm_dicom_slice *slice) {
    const sm_dicom_set detector = sm_dicom_item(set, SM_DetectorInformationSequence, 0);
    const sm_dicom_set measures = sm_group_of_frame(set, SM_PixelMeasuresSequence, slice->frame);
    const double *position = sm_dicom_vector(
        sm_group_of_frame(set, SM_PlanePositionSequence, slice->frame), SM_ImagePositionPatient, 3);
    const double *directions =
        sm_dicom_vector(sm_group_of_frame(set, SM_PlaneOrientationSequence, slice->frame),
                        SM_ImageOrientationPatient, 6);
    if (!position)
        position = sm_dicom_vector(detector, SM_ImagePositionPatient, 3);
    if (!directions)
        directions = sm_dicom_vector(detector, SM_ImageOrientationPatient, 6);
    for (int i = 0; i < 3; i++) {
        slice->position[i] = position && directions ? position[i] : NAN;
        slice->along_row[i] = directions ? directions[i] : NAN;
        slice->down_column[i] = directions ? directions[3 + i] : NAN;
    }
    const double *spacing = sm_dicom_vector(measures, SM_PixelSpacing, 2);
    slice->height = spacing ? spacing[0] : NAN;
    slice->width = spacing ? spacing[1] : NAN;
    slice->thickness = sm_dicom_number(measures, SM_SliceThickness, NAN);
}

/* NM states the place of its first slice alone. Its other frames, such as those of a planar
 * series in time, have none. */
static void stack_frames(sm_dicom_set set, int64_t frames, sm_dicom_slice *slices) {
    const double *numbers = sm_dicom_vector(set, SM_SliceVector, frames);
    const double step = sm_dicom_number(set, SM_SpacingBetweenSlices, slices->thickness);
    const bool is_volume = numbers || sm_dicom_has_word(set, SM_ImageType, "RECON TOMO");
    double normal[3];
    find_normal(slices, normal);
    for (int64_t frame = 0; frame < frames; frame++) {
        const double steps = numbers ? numbers[frame] - 1 : (double)frame;
        for (int i = 0; i < 3; i++)
            slices[frame].position[i] += is_volume ? steps * step * normal[i] : NAN;
    }
}

void sm_read_slices(sm_dicom_set set, const char *path, sm_frame_sizes sizes,
                    sm_dicom_slice *slices) {
    sm_dicom_slice slice = {.path = path,
                            .rows = sizes.rows,
                            .columns = sizes.columns,
                            .start = sm_dicom_moment(set, SM_AcquisitionDate, SM_AcquisitionTime) -
                                     sm_dicom_moment(set, SM_SeriesDate, SM_SeriesTime),
                            .reference_time = sm_dicom_number(set, SM_FrameReferenceTime, 0) / 1000,
                            .duration = sm_dicom_number(set, SM_ActualFrameDuration, NAN) / 1000};
    const bool is_enhanced = sm_dicom_item(set, SM_PerFrameFunctionalGroupsSequence, 0).item;
    for (slice.frame = 0; slice.frame < sizes.frames; slice.frame++) {
        if (is_enhanced || slice.frame == 0)
            read_place(set, &slice);
        slices[slice.frame] = slice;
    }
    if (!is_enhanced && sizes.frames > 1)
        stack_frames(set, sizes.frames, slices);
}

/* ---- Their order ---- */

typedef struct {
    sm_context *context;
    sm_dicom_slice *slices; /* as the files have them */
    sm_dicom_slice **order; /* [place][time] */
    int64_t count, places, times;
    sm_array *array;
} series;

static bool check_grid(sm_context *context, const sm_dicom_slice *first,
                       const sm_dicom_slice *slice) {
    const char *name = name_of(slice->path);
    if (isnan(slice->position[0]))
        return sm_bad_input(context, "%s lacks ImagePositionPatient or ImageOrientationPatient",
                            name);
    if (!(slice->width > 0 && slice->height > 0))
        return sm_bad_input(context, "%s has no positive PixelSpacing", name);
    if (fabs(dot(slice->along_row, slice->along_row) - 1) > 0.01 ||
        fabs(dot(slice->down_column, slice->down_column) - 1) > 0.01 ||
        fabs(dot(slice->along_row, slice->down_column)) > 0.01)
        return sm_bad_input(
            context, "the ImageOrientationPatient of %s is not two directions at right angles",
            name);
    const char *other = NULL;
    if (slice->rows != first->rows || slice->columns != first->columns)
        other = "size";
    if (fabs(slice->width / first->width - 1) + fabs(slice->height / first->height - 1) > 1e-3)
        other = "PixelSpacing";
    for (int i = 0; i < 3; i++)
        if (fabs(slice->along_row[i] - first->along_row[i]) > 1e-3 ||
            fabs(slice->down_column[i] - first->down_column[i]) > 1e-3)
            other = "orientation";
    if (other)
        return sm_bad_input(context, "%s has another %s than %s, so they are not one volume", name,
                            other, name_of(first->path));
    return true;
}

static int compare_numbers(double a, double b) {
    return (a > b) - (a < b);
}

static int by_depth(const void *one, const void *other) {
    const sm_dicom_slice *a = *(sm_dicom_slice *const *)one, *b = *(sm_dicom_slice *const *)other;
    return a->depth != b->depth ? compare_numbers(a->depth, b->depth) : (a > b) - (a < b);
}

static int by_time(const void *one, const void *other) {
    const sm_dicom_slice *a = *(sm_dicom_slice *const *)one, *b = *(sm_dicom_slice *const *)other;
    const int order = compare_numbers(a->reference_time, b->reference_time);
    return order != 0 ? order : (a > b) - (a < b);
}

static int by_value(const void *one, const void *other) {
    return compare_numbers(*(const double *)one, *(const double *)other);
}

/* Each place must have one slice for each time. */
static bool check_place(const series *self, sm_dicom_slice **here, int64_t count) {
    qsort(here, (size_t)count, sizeof(sm_dicom_slice *), by_time);
    for (int64_t i = 1; i < count; i++)
        if (i >= self->times || here[i]->reference_time == here[i - 1]->reference_time)
            return sm_bad_input(self->context, "a slice is repeated: %s and %s both lie at %.6g mm",
                                name_of(here[i - 1]->path), name_of(here[i]->path), here[i]->depth);
    if (count < self->times)
        return sm_bad_input(self->context,
                            "a slice is missing: %" PRId64 " of its %" PRId64
                            " time frames have one at %.6g mm",
                            count, self->times, here[0]->depth);
    return true;
}

static bool sort_slices(series *self) {
    double normal[3];
    find_normal(self->slices, normal);
    for (int64_t i = 0; i < self->count; i++) {
        if (!check_grid(self->context, self->slices, &self->slices[i]))
            return false;
        self->slices[i].depth = dot(self->slices[i].position, normal);
        self->order[i] = &self->slices[i];
    }
    qsort(self->order, (size_t)self->count, sizeof(sm_dicom_slice *), by_depth);
    for (int64_t first = 0, end = 1; end <= self->count; end++) {
        if (end < self->count && self->order[end]->depth - self->order[first]->depth < SAME_PLACE)
            continue;
        if (!check_place(self, self->order + first, end - first))
            return false;
        first = end;
    }
    self->places = self->count / self->times;
    for (int64_t i = 0; i < self->count; i++)
        self->order[i]->plane = i % self->times * self->places + i / self->times;
    return true;
}

static const sm_dicom_slice *slice_at(const series *self, int64_t place) {
    return self->order[place * self->times];
}

static bool check_gaps(const series *self, sm_pool *scratch) {
    const int64_t count = self->places - 1;
    double *gaps = sm_new(self->context, scratch, count, double);
    if (!gaps)
        return false;
    for (int64_t i = 0; i < count; i++)
        gaps[i] = slice_at(self, i + 1)->depth - slice_at(self, i)->depth;
    qsort(gaps, (size_t)count, sizeof *gaps, by_value);
    const double usual = gaps[(count - 1) / 2];
    for (int64_t i = 0; i < count; i++) {
        const sm_dicom_slice *before = slice_at(self, i), *after = slice_at(self, i + 1);
        if (after->depth - before->depth > 1.75 * usual)
            return sm_bad_input(self->context,
                                "a slice is missing between %s at %.6g mm and %s at %.6g mm; the "
                                "others are %.6g mm apart",
                                name_of(before->path), before->depth, name_of(after->path),
                                after->depth, usual);
    }
    return true;
}

/* From one slice to the next. A tilted gantry makes that slant. */
static bool find_step(const series *self, sm_pool *scratch, double *step) {
    const sm_dicom_slice *first = slice_at(self, 0), *last = slice_at(self, self->places - 1);
    if (self->places == 1) {
        find_normal(first, step);
        for (int i = 0; i < 3 && first->thickness > 0; i++)
            step[i] *= first->thickness;
        return true;
    }
    if (!check_gaps(self, scratch))
        return false;
    for (int i = 0; i < 3; i++)
        step[i] = (last->position[i] - first->position[i]) / (double)(self->places - 1);
    for (int64_t place = 0; place < self->places; place++) {
        const sm_dicom_slice *slice = slice_at(self, place);
        double stray[3];
        for (int i = 0; i < 3; i++)
            stray[i] = slice->position[i] - first->position[i] - (double)place * step[i];
        if (sqrt(dot(stray, stray) / dot(step, step)) > MOST_STRAY)
            return sm_bad_input(self->context,
                                "its slices are not evenly spaced: %s lies %.3g mm off the grid",
                                name_of(slice->path), sqrt(dot(stray, stray)));
    }
    return true;
}

/* ---- The array ---- */

static void place_array(const sm_dicom_slice *first, const double *step, sm_array *array) {
    sm_affine affine;
    for (int i = 0; i < 3; i++) {
        affine.m[i][0] = first->along_row[i] * first->width;
        affine.m[i][1] = first->down_column[i] * first->height;
        affine.m[i][2] = step[i];
        affine.m[i][3] = first->position[i];
    }
    sm_image_geometry *geometry = &array->geometry;
    geometry->pixel[0] = first->width;
    geometry->pixel[1] = first->height;
    geometry->pixel[2] = sm_dicom_rounded(sm_affine_step(&affine, 2));
    geometry->anchor = SM_IN_PATIENT;
    geometry->has_sure_origin = true;
    sm_take_patient_affine(geometry, NULL, sm_swap_patient_axes(affine));
}

/* Scanners differ in which moment of a frame its reference time is, so the clock comes first. */
static void take_times(const series *self, sm_pool *scratch) {
    sm_time_frame *frames = sm_new(self->context, scratch, self->times, sm_time_frame);
    bool has_starts = true, has_durations = true;
    for (int64_t time = 0; time < self->times; time++) {
        const sm_dicom_slice *slice = self->order[time];
        has_starts &= time > 0 ? slice->start > self->order[time - 1]->start : !isnan(slice->start);
        has_durations &= slice->duration > 0;
    }
    if (!frames || !has_durations)
        return;
    for (int64_t time = 0; time < self->times; time++) {
        const sm_dicom_slice *slice = self->order[time];
        const double by_middle = fmax(slice->reference_time - slice->duration / 2, 0);
        frames[time] =
            (sm_time_frame){.start = has_starts ? round(1000 * slice->start) / 1000 : by_middle,
                            .duration = slice->duration};
    }
    sm_set_time_frames(self->context, self->array, frames, self->times);
}

/* Reads the files whose first frames are among those slices. */
static bool read_files(sm_context *context, void *user, int64_t first, int64_t end) {
    const series *self = user;
    for (int64_t i = first; i < end && sm_ok(context); i++) {
        const sm_dicom_slice *slices = &self->slices[i];
        if (slices->frame > 0)
            continue;
        sm_dicom_file file;
        const sm_dicom_pixels pixels =
            sm_decode_pixels(sm_open_dicom(context, &file, slices->path));
        const int64_t frames = pixels.sizes.frames;
        if (pixels.sizes.rows != slices->rows || pixels.sizes.columns != slices->columns ||
            i + frames > self->count)
            sm_bad_input(context, "it changed while it was read");
        for (int64_t frame = 0; frame < frames && sm_ok(context); frame++)
            sm_rescale_frame(&pixels, frame, (sm_reversal){0}, self->array, slices[frame].plane);
        sm_close_dicom(&file);
        if (frames < self->count)
            sm_blame_member(context, slices->path);
    }
    return sm_ok(context);
}

/* What holds for the whole series. Returns the count of slices that a PET series claims, or 0. */
static double read_series_facts(series *self) {
    sm_dicom_file file;
    const sm_dicom_set set = sm_open_dicom(self->context, &file, self->slices->path);
    sm_array *array = self->array;
    sm_read_study(set, array);
    array->geometry.is_spect = array->study.modality == SM_NM_IMAGE;
    if (array->study.modality != SM_CT_IMAGE)
        array->geometry.per = SM_PER_EITHER;
    double claimed = 0;
    if (array->study.modality == SM_PET_IMAGE && self->count > 1) {
        claimed = sm_dicom_number(set, SM_NumberOfSlices, 0);
        if (sm_dicom_number(set, SM_NumberOfTimeSlices, 0) > 1)
            self->times = sm_dicom_count(set, SM_NumberOfTimeSlices, 1);
    }
    if (self->count > 1 && sm_dicom_number(set, SM_NumberOfTimeSlots, 1) > 1)
        sm_bad_input(self->context, "it is gated; save each of its time slots as a series");
    sm_close_dicom(&file);
    return claimed;
}

/* One file that states no place is a plain stack of frames. */
static void take_as_stored(series *self) {
    self->places = self->count;
    self->times = 1;
    for (int64_t i = 0; i < self->count; i++)
        self->slices[i].plane = i;
    if (self->slices->width > 0 && self->slices->height > 0) {
        self->array->geometry.pixel[0] = self->slices->width;
        self->array->geometry.pixel[1] = self->slices->height;
        self->array->geometry.pixel[2] = self->slices->thickness > 0 ? self->slices->thickness : 0;
    }
}

static bool arrange(series *self, sm_pool *scratch) {
    const double claimed = read_series_facts(self);
    if (!sm_ok(self->context))
        return false;
    if (isnan(self->slices->position[0]) &&
        self->slices[self->count - 1].frame == self->count - 1) {
        take_as_stored(self);
        return true;
    }
    double step[3];
    if (!sort_slices(self) || !find_step(self, scratch, step))
        return false;
    if (claimed > (double)self->places)
        sm_warn(self->context,
                "%s: it has %" PRId64
                " of the %g slices that it states; some are missing at an end",
                self->array->name, self->places, claimed);
    place_array(slice_at(self, 0), step, self->array);
    take_times(self, scratch);
    return sm_ok(self->context);
}

bool sm_read_volume(sm_context *context, const sm_dicom_slice *slices, int64_t count,
                    bool is_precise, sm_array *array) {
    sm_pool scratch = {0};
    series self = {.context = context,
                   .slices = sm_new(context, &scratch, count, sm_dicom_slice),
                   .order = sm_new(context, &scratch, count, sm_dicom_slice *),
                   .count = count,
                   .times = 1,
                   .array = array};
    if (self.slices && self.order) {
        memcpy(self.slices, slices, (size_t)count * sizeof *slices);
        if (arrange(&self, &scratch)) {
            const int64_t shape[] = {self.times, self.places, slices->rows, slices->columns};
            const int rank = 2 + (count > 1) + (self.times > 1);
            if (sm_array_allocate(context, array, rank, shape + 4 - rank, is_precise) &&
                !sm_attempt_in_threads(context, count, count, read_files, &self))
                read_files(context, &self, 0, count);
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
