#include "io/dicom/pixels.h"

sm_frame_sizes sm_dicom_sizes(sm_dicom_set set) {
    sm_frame_sizes sizes = {.rows = sm_dicom_count(set, SM_Rows, 0)};
    sizes.columns = sm_dicom_count(set, SM_Columns, 0);
    sizes.frames = sm_dicom_count(set, SM_NumberOfFrames, 1);
    /* The limit of the standard is 4 GiB, and that of NM's vectors 65535 frames. */
    if (sizes.frames > UINT16_MAX ||
        (double)sizes.frames * (double)sizes.rows * (double)sizes.columns > UINT32_MAX) {
        sm_bad_input(set.file->context, "it claims more pixels than a DICOM file can hold");
        return (sm_frame_sizes){1, 1, 1};
    }
    return sizes;
}

sm_dicom_set sm_group_of_frame(sm_dicom_set set, sm_tag group, int64_t frame) {
    sm_dicom_set own =
        sm_dicom_item(sm_dicom_item(set, SM_PerFrameFunctionalGroupsSequence, frame), group, 0);
    if (own.item)
        return own;
    sm_dicom_set shared =
        sm_dicom_item(sm_dicom_item(set, SM_SharedFunctionalGroupsSequence, 0), group, 0);
    return shared.item ? shared : set;
}

sm_dicom_pixels sm_decode_pixels(sm_dicom_set set) {
    sm_dicom_file *file = set.file;
    sm_context *context = file->context;
    sm_dicom_pixels pixels = {.set = set, .sizes = sm_dicom_sizes(set)};
    const int64_t allocated = sm_dicom_count(set, SM_BitsAllocated, 0);
    const int64_t stored = sm_dicom_count(set, SM_BitsStored, allocated);
    const double highest = sm_dicom_number(set, SM_HighBit, (double)stored - 1);
    if (sm_dicom_count(set, SM_SamplesPerPixel, 1) != 1)
        sm_bad_input(context, "it is a picture in colour, and holds no measured values");
    if (allocated != 8 && allocated != 16)
        sm_bad_input(context, "its pixels have %" PRId64 " bits, and 8 or 16 are read", allocated);
    if (highest >= (double)allocated || highest + 1 < (double)stored)
        sm_bad_input(context, "its BitsStored and HighBit do not fit its BitsAllocated");
    if (sm_dicom_item(set, SM_ModalityLUTSequence, 0).item)
        sm_bad_input(context, "a table gives its values, and only a slope and intercept are read");
    pixels.is_signed = sm_dicom_number(set, SM_PixelRepresentation, 0) != 0;
    if (!sm_ok(context))
        return pixels;
    pixels.size = (int)allocated / 8;
    pixels.bits = (int)stored;
    pixels.shift = (int)highest + 1 - pixels.bits;
    const int64_t needed =
        pixels.sizes.frames * pixels.sizes.rows * pixels.sizes.columns * pixels.size;
    if (!sm_require_memory(context, (double)needed, "its pixels"))
        return pixels;
    sm_library_fault fault = {""};
    int64_t bytes = 0;
    const void *numbers = file->library->get_pixels(file->handle, pixels.size, &bytes, &fault);
    sm_check_library(context, &fault, "read its pixels");
    if (!numbers || bytes < needed)
        sm_bad_input(context, "it has %" PRId64 " bytes of pixels, and its sizes need %" PRId64,
                     bytes, needed);
    if (sm_ok(context))
        pixels.numbers = numbers;
    return pixels;
}

static int32_t number_at(const sm_dicom_pixels *pixels, int64_t index) {
    const int32_t word = pixels->size == 1 ? ((const uint8_t *)pixels->numbers)[index]
                                           : ((const uint16_t *)pixels->numbers)[index];
    const int32_t range = 1 << pixels->bits, number = (word >> pixels->shift) & (range - 1);
    return pixels->is_signed && number >= range / 2 ? number - range : number;
}

typedef struct {
    double slope, intercept;
} rescaling;

/* NM has no slope of its own, so some files give it as a mapping to real values. */
static rescaling rescaling_of(sm_dicom_set set, int64_t frame) {
    const sm_dicom_set own = sm_group_of_frame(set, SM_PixelValueTransformationSequence, frame);
    const sm_dicom_set mapping = sm_dicom_item(set, SM_RealWorldValueMappingSequence, 0);
    rescaling found = {.slope = sm_dicom_number(own, SM_RescaleSlope, NAN),
                       .intercept = sm_dicom_number(own, SM_RescaleIntercept, 0)};
    if (isnan(found.slope) && mapping.item)
        return (rescaling){.slope = sm_dicom_number(mapping, SM_RealWorldValueSlope, 1),
                           .intercept = sm_dicom_number(mapping, SM_RealWorldValueIntercept, 0)};
    if (isnan(found.slope))
        found.slope = 1;
    return found;
}

void sm_rescale_frame(const sm_dicom_pixels *pixels, int64_t frame, sm_reversal reversed,
                      sm_array *array, int64_t plane) {
    const rescaling scale = rescaling_of(pixels->set, frame);
    if (!pixels->numbers || !sm_ok(pixels->set.file->context))
        return;
    const int64_t rows = pixels->sizes.rows, columns = pixels->sizes.columns;
    for (int64_t row = 0; row < rows; row++) {
        const int64_t from = (frame * rows + (reversed.rows ? rows - 1 - row : row)) * columns;
        const int64_t to = (plane * rows + row) * columns;
        for (int64_t column = 0; column < columns; column++) {
            const int64_t index = from + (reversed.columns ? columns - 1 - column : column);
            const double value = number_at(pixels, index) * scale.slope + scale.intercept;
            if (array->precise)
                array->precise[to + column] = value;
            else
                array->values[to + column] = (float)value;
        }
    }
}
