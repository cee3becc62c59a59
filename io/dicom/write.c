#include "io/dicom/write.h"

#include "io/dicom/study.h"
#include "sysmat/base/hash.h"

#include <string.h>
#include <sys/stat.h>

/* 1900-01-01. PET needs a date, and this one cannot be taken for a true one. */
#define UNKNOWN_MOMENT (-2208988800.0)
/* An image with values below this has air in Hounsfield units, as attenuation is never so low. */
#define BELOW_LUNG (-900)

typedef struct {
    float least, most; /* of the finite values and 0 */
    bool has_fractions, has_faults;
    uint64_t hash;
} survey;

typedef struct {
    const sm_array *image;
    int64_t sizes[3], times;
    sm_affine affine; /* to DICOM's left, back and head */
    double normal[3];
    double step;    /* from slice to slice along the normal, with its sign */
    survey *planes; /* [time][slice] */
    survey whole;   /* its hash is of all that the files say, and makes their UIDs */
    sm_modality modality;
    bool is_signed;
} series;

static sm_modality modality_of(const sm_array *image) {
    if (image->study.modality != SM_UNSTATED_MODALITY)
        return image->study.modality;
    if (image->geometry.is_spect)
        return SM_NM_IMAGE;
    const bool is_pet = image->geometry.orientation.axes != SM_SAMPLE_AXES ||
                        image->meaning.unit != SM_UNSTATED_UNIT;
    return is_pet ? SM_PET_IMAGE : SM_CT_IMAGE;
}

bool sm_check_dicom_shape(sm_context *context, const char *path, const sm_array *image) {
    (void)path;
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    if (image->is_data || image->rank < 2)
        return sm_bad_usage(context, "DICOM is written of images alone, with rows and columns");
    if (sizes[0] > UINT16_MAX || sizes[1] > UINT16_MAX || sizes[2] > UINT16_MAX / 2 ||
        sm_array_count(image) >= INT32_MAX)
        return sm_bad_usage(context, "%s is too large for a DICOM file",
                            sm_array_label(image).text);
    const int64_t most_frames = modality_of(image) == SM_NM_IMAGE ? sizes[2] : 1;
    if (sm_array_count(image) > most_frames * sizes[1] * sizes[0])
        return sm_bad_usage(
            context, "this image needs a DICOM file for each slice; name them as NAME_%%03d.dcm");
    return true;
}

/* ---- What the files share ---- */

static survey survey_plane(const float *values, int64_t count) {
    survey found = {.hash = sm_fingerprint(0, values, (size_t)count * sizeof *values)};
    for (int64_t i = 0; i < count; i++) {
        const float value = isfinite(values[i]) ? values[i] : 0;
        found.has_faults |= !isfinite(values[i]);
        found.has_fractions |= value != floorf(value);
        found.least = SM_MIN(found.least, value);
        found.most = SM_MAX(found.most, value);
    }
    return found;
}

static void survey_image(sm_context *context, series *self) {
    const sm_array *image = self->image;
    const int64_t area = self->sizes[0] * self->sizes[1], planes = self->times * self->sizes[2];
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t plane = 0; plane < planes; plane++)
        self->planes[plane] = survey_plane(image->values + plane * area, area);
    survey *whole = &self->whole;
    whole->hash = sm_fingerprint(self->modality + 4 * (uint64_t)image->meaning.unit, &self->affine,
                                 sizeof self->affine);
    whole->hash = sm_fingerprint(whole->hash, image->study.private_fields,
                                 sizeof image->study.private_fields);
    for (const survey *plane = self->planes; plane < self->planes + planes; plane++) {
        whole->least = SM_MIN(whole->least, plane->least);
        whole->most = SM_MAX(whole->most, plane->most);
        whole->has_fractions |= plane->has_fractions;
        whole->has_faults |= plane->has_faults;
        whole->hash = sm_fingerprint(whole->hash, &plane->hash, sizeof plane->hash);
    }
}

/* The cosine between the directions of two of the array's axes. */
static double cosine_between(const sm_affine *affine, int one, int other) {
    double sum = 0;
    for (int i = 0; i < 3; i++)
        sum += affine->m[i][one] * affine->m[i][other];
    return sum / (sm_affine_step(affine, one) * sm_affine_step(affine, other));
}

static bool place_series(sm_context *context, series *self) {
    self->affine = sm_swap_patient_axes(sm_patient_affine(&self->image->geometry, self->sizes));
    const sm_affine *a = &self->affine;
    for (int i = 0; i < 3; i++) {
        const int j = (i + 1) % 3, k = (i + 2) % 3;
        self->normal[i] = (a->m[j][0] * a->m[k][1] - a->m[k][0] * a->m[j][1]) /
                          (sm_affine_step(a, 0) * sm_affine_step(a, 1));
        self->step += self->normal[i] * a->m[i][2];
    }
    if (!(fabs(cosine_between(a, 0, 1)) < 1e-3 && fabs(self->step) > 0))
        return sm_bad_input(context, "DICOM needs rows and columns at right angles; write NIfTI");
    return true;
}

const void *sm_plan_dicom_series(sm_context *context, sm_pool *pool, const sm_array *image) {
    series *self = sm_new(context, pool, 1, series);
    if (!self)
        return NULL;
    self->image = image;
    self->modality = modality_of(image);
    sm_image_sizes(image, self->sizes);
    self->times = image->rank == 4 ? image->shape[0] : 1;
    self->planes = sm_new(context, pool, self->times * self->sizes[2], survey);
    if (self->modality == SM_PET_IMAGE && self->times * self->sizes[2] > UINT16_MAX)
        sm_bad_usage(context, "a PET series holds 65535 slices at most; write NIfTI");
    if (!self->planes || !sm_ok(context) || !place_series(context, self))
        return NULL;
    survey_image(context, self);
    self->is_signed = self->modality == SM_CT_IMAGE || self->whole.least < 0;
    if (self->whole.has_faults)
        sm_warn(context, "DICOM holds no NaN or infinity, so those are written as 0");
    if (self->modality == SM_CT_IMAGE && !image->study.modality && image->geometry.is_from_file)
        sm_note(context, "%s is written as CT; --modality pet or nm says otherwise", image->name);
    if (image->geometry.has_no_unit || !(image->geometry.pixel[0] > 0))
        sm_note(context, "the image has no unit of length, and DICOM's is the mm");
    return self;
}

/* ---- One file ---- */

/* The frames of a file: so many slices of one time. Several stand in order along the normal. */
typedef struct {
    int64_t time, first, count;
} frames;

static int64_t slice_of_frame(const series *self, frames which, int64_t frame) {
    return which.first + (self->step > 0 ? frame : which.count - 1 - frame);
}

/* UIDs come from the contents, so that the same image always gives the same files. */
static void put_uid(sm_dicom_set set, sm_tag tag, const series *self, int64_t number) {
    const uint64_t parts[] = {self->whole.hash, (uint64_t)tag, (uint64_t)number};
    sm_label uid;
    sm_snprintf(uid.text, sizeof uid.text, "2.25.%" PRIu64 "%018" PRIu64,
                sm_fingerprint(1, parts, sizeof parts) | 1,
                sm_fingerprint(2, parts, sizeof parts) % UINT64_C(1000000000000000000));
    sm_dicom_put(set, tag, uid.text);
}

static void put_identity(sm_dicom_set set, const series *self, frames which) {
    static const char *const classes[] = {[SM_CT_IMAGE] = "1.2.840.10008.5.1.4.1.1.2",
                                          [SM_PET_IMAGE] = "1.2.840.10008.5.1.4.1.1.128",
                                          [SM_NM_IMAGE] = "1.2.840.10008.5.1.4.1.1.20"};
    /* Only PET has time frames within a series. */
    const int64_t part = self->modality == SM_PET_IMAGE ? 0 : which.time;
    const int64_t plane = which.time * self->sizes[2] + which.first;
    sm_dicom_put(set, SM_SOPClassUID, classes[self->modality]);
    put_uid(set, SM_SOPInstanceUID, self, plane + (which.count << 32));
    put_uid(set, SM_SeriesInstanceUID, self, part + (which.count << 32));
    put_uid(set, SM_StudyInstanceUID, self, 0);
    put_uid(set, SM_FrameOfReferenceUID, self, 0);
    sm_dicom_put_count(set, SM_SeriesNumber, 1000 + part);
    sm_dicom_put_count(set, SM_InstanceNumber, plane - part * self->sizes[2] + 1);
    sm_dicom_put(set, SM_SeriesDescription, "sysmat");
    sm_dicom_put(set, SM_Manufacturer, "sysmat");
    sm_dicom_put(set, SM_SoftwareVersions, SYSMAT_VERSION);
    sm_dicom_put(set, SM_Laterality, "");
}

static void put_place(sm_dicom_set set, const series *self, int64_t slice) {
    const sm_affine *affine = &self->affine;
    double position[3], directions[6];
    for (int i = 0; i < 3; i++) {
        position[i] = affine->m[i][3] + (double)slice * affine->m[i][2];
        directions[i] = affine->m[i][0] / sm_affine_step(affine, 0);
        directions[3 + i] = affine->m[i][1] / sm_affine_step(affine, 1);
    }
    sm_dicom_put_numbers(set, SM_ImagePositionPatient, position, 3);
    sm_dicom_put_numbers(set, SM_ImageOrientationPatient, directions, 6);
}

/* PET has a slope for each slice, and the others one for all. Whole numbers stay as they are. */
static double slope_of(const series *self, frames which) {
    const survey *values = &self->whole;
    if (self->modality == SM_PET_IMAGE)
        values = &self->planes[which.time * self->sizes[2] + which.first];
    const double steps = self->is_signed ? INT16_MAX : UINT16_MAX;
    const double greatest = fmaxf(values->most, -values->least);
    if (!values->has_fractions && greatest <= steps)
        return 1;
    return sm_dicom_rounded(greatest / steps);
}

static void put_pixels(sm_dicom_set set, const series *self, frames which, double slope) {
    sm_dicom_put_count(set, SM_Rows, self->sizes[1]);
    sm_dicom_put_count(set, SM_Columns, self->sizes[0]);
    const double spacing[] = {sm_affine_step(&self->affine, 1), sm_affine_step(&self->affine, 0)};
    sm_dicom_put_numbers(set, SM_PixelSpacing, spacing, 2);
    sm_dicom_put_number(set, SM_SliceThickness, fabs(self->step));
    sm_dicom_put_count(set, SM_SamplesPerPixel, 1);
    sm_dicom_put(set, SM_PhotometricInterpretation, "MONOCHROME2");
    sm_dicom_put_count(set, SM_BitsAllocated, 16);
    sm_dicom_put_count(set, SM_BitsStored, 16);
    sm_dicom_put_count(set, SM_HighBit, 15);
    sm_dicom_put_count(set, SM_PixelRepresentation, self->is_signed);
    sm_dicom_put_number(set, SM_RescaleSlope, slope);
    sm_dicom_put_number(set, SM_RescaleIntercept, 0);

    sm_dicom_file *file = set.file;
    const int64_t area = self->sizes[0] * self->sizes[1];
    uint16_t *numbers = sm_new(file->context, &file->pool, which.count * area, uint16_t);
    if (!numbers)
        return;
    for (int64_t frame = 0; frame < which.count; frame++) {
        const int64_t plane = which.time * self->sizes[2] + slice_of_frame(self, which, frame);
        const float *values = self->image->values + plane * area;
        for (int64_t i = 0; i < area; i++)
            numbers[frame * area + i] =
                isfinite(values[i]) ? (uint16_t)lrint(values[i] / slope) : 0;
    }
    sm_library_fault fault = {""};
    file->library->put_pixels(file->handle, numbers, which.count * area, &fault);
    sm_check_library(file->context, &fault, "store its pixels");
}

static void put_ct(sm_dicom_set set, const series *self) {
    const sm_study *study = &self->image->study;
    const bool is_hounsfield = study->is_hounsfield || self->whole.least < BELOW_LUNG;
    sm_dicom_put(set, SM_ImageType, "DERIVED\\SECONDARY\\AXIAL");
    sm_dicom_put(set, SM_RescaleType, is_hounsfield ? "HU" : "US");
    sm_dicom_put(set, SM_AcquisitionNumber, "");
    sm_dicom_put_numbers(set, SM_KVP, &study->tube_voltage, study->tube_voltage > 0 ? 1 : 0);
}

/* The series' own time is time 0, to which any decay is corrected. */
static void put_pet_times(sm_dicom_set set, const series *self, int64_t time) {
    double zero = sm_dicom_moment(set, SM_SeriesDate, SM_SeriesTime);
    if (isnan(zero)) {
        zero = sm_dicom_moment(set, SM_StudyDate, SM_StudyTime);
        if (isnan(zero))
            zero = UNKNOWN_MOMENT;
        sm_dicom_put_moment(set, SM_SeriesDate, SM_SeriesTime, zero);
    }
    const sm_value_meaning *meaning = &self->image->meaning;
    const double half_life = self->image->acquisition.half_life;
    double decay_factor = 1;
    if (meaning->frame_count == self->times &&
        meaning->frames[time].duration < INT32_MAX / 1000.0) {
        const sm_time_frame frame = meaning->frames[time];
        sm_dicom_put_moment(set, SM_AcquisitionDate, SM_AcquisitionTime, zero + frame.start);
        sm_dicom_put_count(set, SM_ActualFrameDuration, llrint(1000 * frame.duration));
        sm_dicom_put_number(set, SM_FrameReferenceTime, 1000 * (frame.start + frame.duration / 2));
        if (half_life > 0)
            decay_factor = sm_decay_factor(half_life, frame);
    } else {
        sm_dicom_put(set, SM_AcquisitionDate, "");
        sm_dicom_put(set, SM_AcquisitionTime, "");
        sm_dicom_put(set, SM_ActualFrameDuration, "");
        sm_dicom_put_count(set, SM_FrameReferenceTime, time); /* which only gives their order */
    }
    if (!sm_dicom_has_word(set, SM_DecayCorrection, "NONE"))
        sm_dicom_put_number(set, SM_DecayFactor, decay_factor);
}

static void put_pet(sm_dicom_set set, const series *self, frames which) {
    const int64_t slices = self->sizes[2];
    const int64_t along_normal = self->step > 0 ? which.first : slices - 1 - which.first;
    sm_dicom_put(set, SM_ImageType, "DERIVED\\PRIMARY");
    sm_dicom_put(set, SM_SeriesType, self->times > 1 ? "DYNAMIC\\IMAGE" : "STATIC\\IMAGE");
    sm_dicom_put(set, SM_CountsSource, "EMISSION");
    sm_dicom_put(set, SM_CollimatorType, "");
    sm_dicom_put_count(set, SM_NumberOfSlices, slices);
    if (self->times > 1)
        sm_dicom_put_count(set, SM_NumberOfTimeSlices, self->times);
    sm_dicom_put_count(set, SM_ImageIndex, which.time * slices + along_normal + 1);
    put_pet_times(set, self, which.time);
}

/* The standard's own way to give NM a slope. sm_write_study adds the unit. */
static void put_value_mapping(sm_dicom_set set, double slope) {
    const sm_dicom_set mapping = sm_dicom_add_item(set, SM_RealWorldValueMappingSequence);
    sm_dicom_put(mapping, SM_LUTLabel, "VALUES");
    sm_dicom_put(mapping, SM_LUTExplanation, "The image's values");
    sm_dicom_put_count(mapping, SM_RealWorldValueFirstValueMapped, 0);
    sm_dicom_put_count(mapping, SM_RealWorldValueLastValueMapped, UINT16_MAX);
    sm_dicom_put_number(mapping, SM_RealWorldValueSlope, slope);
    sm_dicom_put_number(mapping, SM_RealWorldValueIntercept, 0);
}

static void put_nm(sm_dicom_set set, const series *self, frames which) {
    sm_context *context = set.file->context;
    if (which.count > 1 && fabs(self->step) < 0.9999 * sm_affine_step(&self->affine, 2))
        sm_bad_usage(context,
                     "its slices slant, so each needs a file; name them as NAME_%%03d.dcm");
    sm_dicom_put(set, SM_ImageType, "DERIVED\\PRIMARY\\RECON TOMO\\EMISSION");
    sm_dicom_put_count(set, SM_NumberOfFrames, which.count);
    sm_dicom_put_count(set, SM_NumberOfSlices, which.count);
    sm_dicom_put(set, SM_FrameIncrementPointer, "(0054,0080)");
    double *numbers = sm_new(context, &set.file->pool, which.count, double);
    for (int64_t i = 0; numbers && i < which.count; i++)
        numbers[i] = (double)i + 1;
    if (numbers)
        sm_dicom_put_numbers(set, SM_SliceVector, numbers, which.count);
    sm_dicom_put_number(set, SM_SpacingBetweenSlices, fabs(self->step));
    sm_dicom_put(set, SM_CountsAccumulated, "");
    sm_dicom_put_count(set, SM_NumberOfRotations, 1);
    sm_dicom_put(set, SM_RotationInformationSequence, "");
    sm_dicom_put_count(set, SM_NumberOfDetectors, 1);
    const sm_dicom_set detector = sm_dicom_add_item(set, SM_DetectorInformationSequence);
    sm_dicom_put(detector, SM_CollimatorType, "PARA");
    put_place(detector, self, slice_of_frame(self, which, 0));
    sm_dicom_put_count(set, SM_NumberOfEnergyWindows, 1);
    const sm_dicom_set window = sm_dicom_add_item(set, SM_EnergyWindowInformationSequence);
    const double *limits = self->image->acquisition.energy_window;
    if (limits[0] > 0 && limits[1] > 0) {
        const sm_dicom_set range = sm_dicom_add_item(window, SM_EnergyWindowRangeSequence);
        sm_dicom_put_number(range, SM_EnergyWindowLowerLimit, limits[0]);
        sm_dicom_put_number(range, SM_EnergyWindowUpperLimit, limits[1]);
    }
}

static void save(sm_dicom_file *file, const sm_output *output, int64_t least_bytes) {
    if (!sm_ok(file->context))
        return;
    sm_library_fault fault = {""};
    file->library->save(file->handle, output->temporary, &fault);
    /* The library does not see a fault in its last write, so the file is read back. */
    struct stat facts;
    if (!fault.text[0] && (stat(output->temporary, &facts) != 0 || facts.st_size < least_bytes))
        sm_snprintf(fault.text, sizeof fault.text, "it was cut short");
    if (!fault.text[0])
        file->library->close(file->library->open(output->temporary, &fault));
    if (fault.text[0])
        sm_set_error(file->context, SYSMAT_ERROR_FILE, "cannot write it: %s", fault.text);
}

static bool write_file(sm_context *context, const sm_output *output, const series *self,
                       frames which) {
    sm_dicom_file file;
    const sm_dicom_set set = sm_open_dicom(context, &file, NULL);
    const double slope = slope_of(self, which);
    put_identity(set, self, which);
    if (self->modality == SM_NM_IMAGE)
        put_value_mapping(set, slope);
    sm_write_study(set, self->image, self->modality);
    put_place(set, self, slice_of_frame(self, which, 0));
    put_pixels(set, self, which, slope);
    if (self->modality == SM_CT_IMAGE)
        put_ct(set, self);
    else if (self->modality == SM_PET_IMAGE)
        put_pet(set, self, which);
    else
        put_nm(set, self, which);
    save(&file, output, 2 * which.count * self->sizes[0] * self->sizes[1]);
    sm_close_dicom(&file);
    return sm_ok(context);
}

bool sm_write_dicom_slice(sm_context *context, sm_output *output, const void *plan, int64_t slice) {
    const series *self = plan;
    const frames one = {
        .time = slice / self->sizes[2], .first = slice % self->sizes[2], .count = 1};
    return write_file(context, output, self, one);
}

bool sm_write_dicom(sm_context *context, sm_output *output, const char *path,
                    const sm_array *image) {
    (void)path;
    sm_pool scratch = {0};
    const series *self = sm_plan_dicom_series(context, &scratch, image);
    if (self)
        write_file(context, output, self, (frames){.count = self->sizes[2]});
    sm_pool_free(&scratch);
    return sm_ok(context);
}
