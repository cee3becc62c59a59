/* Single-file NIfTI-1 and NIfTI-2, plain or gzipped. Values are taken in their stored order, as
 * [k, j, i]. The header comes from nifti_clib, whose own reader would print, and would pad a short
 * file with zeros. */
#include "io/arrays/nifti_place.h"
#include "io/file/facts.h"
#include "io/file/format.h"
#include "io/file/value_facts.h"

#include <errno.h>
#include <nifti2_io.h>
#include <string.h>
#include <zlib.h>

/* What either version's header says. */
typedef struct {
    int64_t sizes[8], offset;
    int64_t bytes;                /* of the header itself */
    double first_time, time_step; /* in the unit of `time_units` */
    double pixel[3], slope, intercept;
    sm_affine sform, qform;
    int sform_code, qform_code;
    bool has_our_habits; /* its spare fields are as sysmat leaves them */
    char description[81];
    int type, units, time_units;
    bool is_swapped;
} facts;

static bool read_bytes(sm_context *context, void *file, void *bytes, size_t count) {
    return gzread(file, bytes, (unsigned)count) == (int)count ||
           sm_bad_input(context, "the NIfTI file is cut short or damaged");
}

#define TAKE_HEADER(out, h)                                                                        \
    do {                                                                                           \
        for (int i = 0; i < 8; i++)                                                                \
            (out)->sizes[i] = (h).dim[i];                                                          \
        for (int i = 0; i < 3; i++)                                                                \
            (out)->pixel[i] = fabs((double)(h).pixdim[i + 1]);                                     \
        nifti_dmat44 turn = nifti_quatern_to_dmat44(                                               \
            (h).quatern_b, (h).quatern_c, (h).quatern_d, (h).qoffset_x, (h).qoffset_y,             \
            (h).qoffset_z, (out)->pixel[0], (out)->pixel[1], (out)->pixel[2], (h).pixdim[0]);      \
        for (int i = 0; i < 4; i++) {                                                              \
            double stated[] = {(h).srow_x[i], (h).srow_y[i], (h).srow_z[i]};                       \
            for (int j = 0; j < 3; j++) {                                                          \
                (out)->sform.m[j][i] = stated[j];                                                  \
                (out)->qform.m[j][i] = turn.m[j][i];                                               \
            }                                                                                      \
        }                                                                                          \
        (out)->sform_code = (h).sform_code;                                                        \
        (out)->qform_code = (h).qform_code;                                                        \
        memcpy((out)->description, (h).descrip, sizeof(h).descrip);                                \
        (out)->offset = (h).vox_offset >= 0 && (h).vox_offset < 1e9 ? (int64_t)(h).vox_offset : 0; \
        (out)->slope = (h).scl_slope;                                                              \
        (out)->intercept = (h).scl_inter;                                                          \
        (out)->type = (h).datatype;                                                                \
        (out)->time_units = XYZT_TO_TIME((h).xyzt_units);                                          \
        (out)->first_time = (h).toffset;                                                           \
        (out)->time_step = (h).pixdim[4];                                                          \
        (out)->units = XYZT_TO_SPACE((h).xyzt_units);                                              \
    } while (0)

static bool read_header(sm_context *context, gzFile file, facts *out) {
    union {
        nifti_1_header one;
        nifti_2_header two;
    } header;
    if (!read_bytes(context, file, &header, sizeof header.one))
        return false;
    int size = header.one.sizeof_hdr;
    out->is_swapped = size != sizeof header.one && size != sizeof header.two;
    if (out->is_swapped)
        nifti_swap_4bytes(1, &size);
    bool is_two = size == sizeof header.two;
    if (is_two && !read_bytes(context, file, (char *)&header + sizeof header.one,
                              sizeof header.two - sizeof header.one))
        return false;
    if (memcmp(is_two ? header.two.magic : header.one.magic, is_two ? "n+2" : "n+1", 4) != 0)
        return sm_bad_input(context,
                            "it is not a single-file NIfTI image; save it as .nii or .nii.gz");
    if (out->is_swapped)
        swap_nifti_header(&header, is_two ? 2 : 1);
    if (is_two)
        TAKE_HEADER(out, header.two);
    else
        TAKE_HEADER(out, header.one);
    out->has_our_habits = !is_two && out->type == DT_FLOAT32 && header.one.regular == 0 &&
                          header.one.pixdim[7] == 1 && header.one.xyzt_units == out->units &&
                          out->sform_code == NIFTI_XFORM_SCANNER_ANAT &&
                          out->qform_code == NIFTI_XFORM_SCANNER_ANAT;
    out->bytes = size;
    out->offset = SM_MAX(out->offset, size + 4);
    return true;
}

static sm_number_type type_of(const facts *header) {
    static const struct {
        int code, size;
        char kind;
    } types[] = {{DT_UINT8, 1, 'u'},   {DT_INT8, 1, 'i'},   {DT_UINT16, 2, 'u'}, {DT_INT16, 2, 'i'},
                 {DT_UINT32, 4, 'u'},  {DT_INT32, 4, 'i'},  {DT_UINT64, 8, 'u'}, {DT_INT64, 8, 'i'},
                 {DT_FLOAT32, 4, 'f'}, {DT_FLOAT64, 8, 'f'}};
    for (int i = 0; i < SM_COUNT(types); i++)
        if (types[i].code == header->type)
            return (sm_number_type){types[i].kind, types[i].size, header->is_swapped};
    return (sm_number_type){0};
}

static bool read_values(sm_context *context, const sm_source *source, gzFile file,
                        const facts *header, sm_array *array) {
    sm_number_type type = type_of(header);
    int64_t rank = header->sizes[0], shape[7];
    if (type.size == 0 || rank < 1 || rank > 7)
        return sm_bad_input(context, "it is complex or colour, or its header is damaged");
    while (rank > 3 && header->sizes[rank] == 1)
        rank--;
    for (int axis = 0; axis < rank; axis++)
        shape[axis] = header->sizes[rank - axis];
    char last = 0;
    if (!sm_check_claim(context, (int)SM_MIN(rank, SM_MOST_AXES), shape, type.size, source->size,
                        !gzdirect(file)) ||
        !sm_array_allocate(context, array, (int)rank, shape, source->is_precise))
        return false;
    if (gzseek(file, header->offset, SEEK_SET) < 0 ||
        !sm_array_fill(context, array, type, read_bytes, file) || gzread(file, &last, 1) < 0)
        return sm_bad_input(context, "the NIfTI file is cut short or damaged");
    bool scales = isfinite(header->slope) && header->slope != 0 && isfinite(header->intercept);
    for (int64_t i = 0, count = scales ? sm_array_count(array) : 0; i < count; i++) {
        double value = header->slope * sm_array_at(array, i) + header->intercept;
        sm_array_store(array, i, (sm_number_type){'f', sizeof value, false}, &value, 1);
    }
    return true;
}

/* The sform, or else the qform, in the file's unit. False if neither places the voxels. */
static bool find_affine(sm_context *context, const char *name, const facts *header,
                        sm_affine *out) {
    if (!header->sform_code && !header->qform_code)
        return false;
    *out = header->sform_code ? header->sform : header->qform;
    bool is_usable = sm_affine_determinant(*out) != 0;
    for (int i = 0; i < 12; i++)
        is_usable &= fabs(out->m[i / 4][i % 4]) < 1e20;
    if (!is_usable)
        sm_warn(context, "%s: its affine places no voxel, and is ignored", name);
    else if (header->qform_code &&
             sm_affine_determinant(*out) * sm_affine_determinant(header->qform) < 0)
        sm_warn(context, "%s: its qform is the mirror image of its sform, which is used", name);
    return is_usable;
}

/* Without a unit the voxels' size is kept in `direction`, and is not held against a matrix. */
static void take_geometry(sm_context *context, const facts *header, sm_array *array) {
    double unit = 1;
    if (header->units == NIFTI_UNITS_METER)
        unit = 1000;
    if (header->units == NIFTI_UNITS_MICRON)
        unit = 1e-3;
    sm_nifti_place place = {.description = header->description,
                            .has_our_habits = header->has_our_habits};
    place.has_affine = find_affine(context, array->name, header, &place.affine);
    for (int i = 0; i < 12; i++)
        place.affine.m[i / 4][i % 4] *= unit;
    bool has_size =
        header->units != NIFTI_UNITS_UNKNOWN || (!place.has_affine && header->pixel[0] != 1);
    for (int axis = 0; axis < 3; axis++)
        if (has_size && header->pixel[axis] < 1e30)
            array->geometry.pixel[axis] = unit * header->pixel[axis];
    sm_take_nifti_place(&place, array);
}

/* Ours is the first extension, after four bytes that say there is one, its size and its code. */
static void read_extension(sm_context *context, gzFile file, const facts *header,
                           sm_value_facts *out) {
    enum { BEFORE = 12 };
    const int64_t room = header->offset - header->bytes - BEFORE;
    char before[BEFORE];
    if (room > 0 && read_bytes(context, file, before, sizeof before))
        read_bytes(context, file, out->text, (size_t)SM_MIN(room, (int64_t)sizeof out->text - 1));
}

/* Another program's header can state even steps. */
static void take_even_times(sm_context *context, const facts *header, sm_array *array) {
    double unit = 0;
    if (header->time_units == NIFTI_UNITS_SEC)
        unit = 1;
    if (header->time_units == NIFTI_UNITS_MSEC)
        unit = 1e-3;
    const double step = unit * header->time_step, first = unit * header->first_time;
    if (array->rank != 4 || !(step > 0) || !isfinite(first + step))
        return;
    sm_time_frame *frames = sm_new(context, &array->pool, array->shape[0], sm_time_frame);
    if (!frames)
        return;
    for (int64_t i = 0; i < array->shape[0]; i++)
        frames[i] = (sm_time_frame){.start = first + (double)i * step, .duration = step};
    array->meaning.frames = frames;
    array->meaning.frame_count = array->shape[0];
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    (void)item;
    gzFile file = gzopen(source->path, "rb");
    if (!file)
        return sm_fail_errno(context, "open it");
    facts header = {0};
    sm_value_facts meaning = {""};
    if (read_header(context, file, &header))
        read_extension(context, file, &header, &meaning);
    if (sm_ok(context) && read_values(context, source, file, &header, array)) {
        take_geometry(context, &header, array);
        sm_read_value_facts(context, meaning.text, array);
        if (array->meaning.frame_count == 0)
            take_even_times(context, &header, array);
    }
    gzclose(file);
    return sm_ok(context);
}

/* The qform says what the sform does, but for any shear. */
static void place(const sm_array *array, nifti_1_header *header) {
    nifti_dmat44 to_world = {{{0}}};
    float *rows[] = {header->srow_x, header->srow_y, header->srow_z};
    int64_t sizes[3];
    sm_image_sizes(array, sizes);
    sm_affine affine = sm_patient_affine(&array->geometry, sizes);
    for (int i = 0; i < 12; i++)
        rows[i / 4][i % 4] = (float)(to_world.m[i / 4][i % 4] = affine.m[i / 4][i % 4]);
    double q[10];
    nifti_dmat44_to_quatern(to_world, q, q + 1, q + 2, q + 3, q + 4, q + 5, q + 6, q + 7, q + 8,
                            q + 9);
    float *fields[] = {&header->quatern_b, &header->quatern_c, &header->quatern_d,
                       &header->qoffset_x, &header->qoffset_y, &header->qoffset_z};
    for (int i = 0; i < SM_COUNT(fields); i++)
        *fields[i] = (float)q[i];
    for (int axis = 0; axis < 3; axis++)
        header->pixdim[axis + 1] = (float)q[6 + axis];
    header->pixdim[0] = (float)q[9];
    sm_snprintf(header->descrip, sizeof header->descrip, "%s",
                sm_write_short_facts(&array->geometry).text);
    header->qform_code = header->sform_code = NIFTI_XFORM_SCANNER_ANAT;
    header->xyzt_units = array->geometry.pixel[0] > 0 && !array->geometry.has_no_unit
                             ? NIFTI_UNITS_MM
                             : NIFTI_UNITS_UNKNOWN;
}

/* The header has room for even steps only. */
static void state_times(const sm_value_meaning *meaning, nifti_1_header *header) {
    const sm_time_frame *frames = meaning->frames;
    bool are_even = true;
    for (int64_t i = 1; i < meaning->frame_count; i++)
        are_even &= fabs(frames[i].duration - frames[0].duration) < 1e-6 &&
                    fabs(frames[i].start - frames[i - 1].start - frames[0].duration) < 1e-6;
    header->xyzt_units = (char)(header->xyzt_units | NIFTI_UNITS_SEC);
    header->toffset = (float)frames[0].start;
    header->pixdim[4] = are_even ? (float)frames[0].duration : 0;
}

/* All that comes before the values. The extension is a comment, with the keys of a BIDS sidecar. */
typedef struct {
    nifti_1_header header;
    char has_extension[4];
    int32_t extension_bytes, extension_code;
    sm_value_facts meaning;
} preamble;

_Static_assert(offsetof(preamble, meaning) == sizeof(nifti_1_header) + 12, "it has no gaps");

/* Returns how many of its bytes are used. */
static size_t make_preamble(const sm_array *array, preamble *out) {
    nifti_1_header header = {.sizeof_hdr = sizeof header,
                             .datatype = DT_FLOAT32,
                             .bitpix = 32,
                             .vox_offset = sizeof header + 4,
                             .scl_slope = 1,
                             .magic = "n+1"};
    header.dim[0] = (short)SM_MAX(array->rank, 1);
    for (int i = 1; i < 8; i++) {
        header.dim[i] = (short)sysmat_array_size(array, array->rank - i);
        header.pixdim[i] = 1;
    }
    const sm_codes coding = sm_codes_of(array, 1);
    if (coding.greatest > 0) {
        header.datatype = coding.bytes == 1 ? DT_UINT8 : DT_UINT16;
        header.bitpix = (short)(8 * coding.bytes);
        header.scl_slope = (float)sm_code_step(coding);
        header.scl_inter = header.cal_min = (float)coding.low;
        header.cal_max = (float)coding.high;
    }
    place(array, &header);
    if (array->rank == 4 && array->meaning.frame_count == array->shape[0])
        state_times(&array->meaning, &header);
    *out = (preamble){.header = header, .meaning = sm_write_value_facts(array)};
    const size_t length = strlen(out->meaning.text);
    if (length > 0) {
        sm_snprintf(out->header.intent_name, sizeof header.intent_name, "%s",
                    sm_value_unit_words[array->meaning.unit]);
        out->has_extension[0] = 1;
        out->extension_bytes = (int32_t)(16 * sm_divide_up(8 + (int64_t)length + 1, 16));
        out->extension_code = NIFTI_ECODE_COMMENT;
        out->header.vox_offset += (float)out->extension_bytes;
    }
    return (size_t)out->header.vox_offset;
}

static bool check_shape(sm_context *context, const char *path, const sm_array *array) {
    (void)path;
    for (int axis = 0; axis < array->rank; axis++)
        if (array->shape[axis] > INT16_MAX)
            return sm_bad_input(context, "NIfTI-1 holds at most 32767 values along an axis");
    return true;
}

static int64_t lay_out(sm_context *context, sm_output *output, const char *path,
                       const sm_array *array) {
    preamble first;
    (void)path;
    const size_t bytes = make_preamble(array, &first);
    sm_output_write(context, output, &first, bytes);
    return (int64_t)bytes;
}

static bool write_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    preamble first;
    const size_t bytes = make_preamble(array, &first);
    const sm_codes coding = sm_codes_of(array, 1);
    sm_pool scratch = {0};
    void *stored = array->values;
    if (coding.greatest > 0) {
        stored = sm_new(context, &scratch, sm_array_count(array) * coding.bytes, char);
        if (!stored)
            return false;
        sm_encode(context, coding, array->values, sm_array_count(array), stored);
    }
    errno = 0;
    gzFile file = gzopen(output->temporary, sm_ends_with(path, ".gz") ? "wb1" : "wbT");
    size_t count = (size_t)sm_array_count(array);
    bool is_fine = file && gzfwrite(&first, bytes, 1, file) == 1 &&
                   gzfwrite(stored, (size_t)coding.bytes, count, file) == count;
    is_fine &= file && gzclose(file) == Z_OK;
    if (!is_fine)
        sm_set_errno_error(context, "write it");
    sm_pool_free(&scratch);
    return is_fine;
}

static bool recognizes(const sm_source *source) {
    return memcmp(source->head + 344, "n+1", 4) == 0 || memcmp(source->head + 344, "ni1", 4) == 0 ||
           memcmp(source->head + 4, "n+2", 4) == 0 || sm_ends_with(source->path, ".nii.gz") ||
           sm_ends_with(source->path, ".nii");
}

const sm_format sm_nifti_format = {.name = "NIfTI",
                                   .extensions = ".nii .nii.gz",
                                   .keeps_geometry = true,
                                   .keeps_unit = true,
                                   .least_code_bytes = 1,
                                   .recognizes = recognizes,
                                   .read_dense = read_dense,
                                   .check_shape = check_shape,
                                   .lay_out = lay_out,
                                   .write_dense = write_dense};
