/* STIR's y points down, and its offsets along x and y are those of the first voxel. Along z, its
 * projectors put the middle of the image at the scanner's centre plus the offset. */
#include "io/emission/interfile_place.h"

#include "io/file/facts.h"

#include <string.h>

/* A position is SM_HFS + 4 * orientation + rotation. */
static const char *const orientations[] = {"head_in", "feet_in"};
static const char *const rotations[] = {"supine", "prone", "right", "left"};

/* -1 if the key is absent, or says that it does not know. */
static int choose_word(sm_context *context, const sm_interfile *header, const char *key,
                       const char *const *words, int count) {
    const char *text = sm_interfile_text(header, key, 0);
    if (!text || sm_same_word(text, "unknown"))
        return -1;
    sm_label word;
    sm_snprintf(word.text, sizeof word.text, "%s", text);
    for (char *at = word.text; (at = strchr(at, ' '));)
        *at = '_';
    for (int i = 0; i < count; i++)
        if (sm_same_word(word.text, words[i]))
            return i;
    sm_warn(context, "%s: its '%s' of '%.20s' is ignored; --patient-position states one",
            header->path, key, text);
    return -1;
}

static sm_patient_position position_by_code(sm_context *context, const sm_interfile *header,
                                            const char *key) {
    int code = choose_word(context, header, key, sm_position_words + SM_HFS, SM_POSITIONS - SM_HFS);
    return code < 0 ? SM_UNSTATED_POSITION : (sm_patient_position)(SM_HFS + code);
}

static sm_patient_position position_by_words(sm_context *context, const sm_interfile *header) {
    int orientation =
        choose_word(context, header, "patient orientation", orientations, SM_COUNT(orientations));
    int rotation = choose_word(context, header, "patient rotation", rotations, SM_COUNT(rotations));
    if (orientation < 0 && rotation < 0)
        return SM_UNSTATED_POSITION;
    /* The standard's defaults are head first and supine. */
    return (sm_patient_position)(SM_HFS + 4 * SM_MAX(orientation, 0) + SM_MAX(rotation, 0));
}

sm_patient_position sm_interfile_position(sm_context *context, const sm_interfile *header) {
    const sm_patient_position stated[] = {position_by_code(context, header, "%patient orientation"),
                                          position_by_words(context, header),
                                          position_by_code(context, header, "patient position")};
    sm_patient_position first = SM_UNSTATED_POSITION;
    for (int i = 0; i < SM_COUNT(stated); i++) {
        if (first == SM_UNSTATED_POSITION)
            first = stated[i];
        else if (stated[i] != SM_UNSTATED_POSITION && stated[i] != first)
            sm_warn(context,
                    "%s: its keys say that the patient lay %s, which is used, and %s; "
                    "--patient-position states one",
                    header->path, sm_position_words[first], sm_position_words[stated[i]]);
    }
    return first;
}

void sm_append_interfile_position(sm_context *context, sm_text *text,
                                  sm_patient_position position) {
    if (position != SM_UNSTATED_POSITION)
        sm_append(context, text, "patient orientation := %s\npatient rotation := %s\n",
                  orientations[(position - SM_HFS) / 4], rotations[(position - SM_HFS) % 4]);
}

bool sm_interfile_is_castor(const sm_interfile *header) {
    const char *version = sm_interfile_text(header, "version of keys", 0);
    return sm_interfile_text(header, "castor version", 0) ||
           (version && strcasestr(version, "CASToR"));
}

/* STIR's axes, with the position that leaves the scanner's coordinates as they are, if one does. */
static sm_orientation stir_orientation(const sm_image_geometry *geometry) {
    sm_orientation orientation = {SM_STIR_AXES, geometry->orientation.position};
    if (geometry->anchor == SM_IN_PATIENT ||
        sm_same_orientation(orientation, geometry->orientation))
        return orientation;
    for (int position = SM_HFS; position < SM_POSITIONS; position++) {
        sm_orientation tried = {SM_STIR_AXES, (sm_patient_position)position};
        if (sm_same_orientation(tried, geometry->orientation))
            return tried;
    }
    return orientation;
}

sm_stir_image sm_as_stir_image(const sm_image_geometry *geometry, const int64_t *sizes) {
    sm_image_geometry own = *geometry;
    if (own.anchor == SM_UNPLACED)
        own.orientation.axes = SM_STIR_AXES;
    own.patient_origin = 0;
    memset(own.orientation.isocenter, 0, sizeof own.orientation.isocenter);
    sm_stir_image out = {.geometry = {.orientation = stir_orientation(&own)}};
    sm_affine in_scanner = sm_affine_product(
        sm_affine_inverse(sm_to_patient(out.geometry.orientation)), sm_patient_affine(&own, sizes));
    const sm_affine y_down = {{{1, 0, 0}, {0, -1, 0}, {0, 0, 1}}};
    sm_affine in_stir = sm_affine_product(y_down, in_scanner);
    out.turning = sm_nearest_turning(&in_stir);
    sm_turned_sizes(out.turning, sizes, out.sizes);
    for (int axis = 0; axis < 3; axis++) {
        out.geometry.pixel[axis] = sm_affine_step(&in_scanner, out.turning.from[axis]);
        out.geometry.offset[axis] = in_scanner.m[axis][3];
        for (int i = 0; i < 3; i++)
            out.geometry.offset[axis] += in_scanner.m[axis][i] * (double)(sizes[i] - 1) / 2;
    }
    return out;
}

double sm_first_pixel_offset(const sm_stir_image *image, int axis) {
    double centre = image->geometry.offset[axis];
    if (axis == 2)
        return centre;
    double half = image->geometry.pixel[axis] * (double)(image->sizes[axis] - 1) / 2;
    return (axis == 0 ? centre : -centre) - half;
}

static void read_pixels(sm_context *context, const sm_interfile *header, double *pixel) {
    for (int axis = 0; axis < 3; axis++) {
        pixel[axis] =
            sm_interfile_number(context, header, "scaling factor (mm/pixel)", axis + 1, 0);
        if (pixel[axis] < 0 || pixel[axis] > 1e12)
            sm_bad_input(context, "its 'scaling factor (mm/pixel) [%d]' is %g, which is no size",
                         axis + 1, pixel[axis]);
    }
    /* The standard itself gives the third in units of the other two. */
    const char *keys[] = {"centre-centre slice separation (pixels)", "slice thickness (pixels)"};
    for (int i = 0; i < SM_COUNT(keys); i++)
        if (pixel[2] == 0)
            pixel[2] = fabs(sm_interfile_number(context, header, keys[i], 0, 0)) *
                       (pixel[0] + pixel[1]) / 2;
}

static double read_offset(sm_context *context, const sm_interfile *header, int axis,
                          double otherwise) {
    double value =
        sm_interfile_number(context, header, "first pixel offset (mm)", axis + 1, otherwise);
    if (fabs(value) > 1e15)
        sm_bad_input(context, "its 'first pixel offset (mm) [%d]' is impossible", axis + 1);
    return value;
}

static void read_stir_place(sm_context *context, const sm_interfile *header, const int64_t *sizes,
                            sm_image_geometry *out) {
    out->orientation.axes = SM_STIR_AXES;
    bool is_usual = true;
    for (int axis = 0; axis < 2; axis++) {
        double pixel = out->pixel[axis], usual = -floor((double)sizes[axis] / 2) * pixel;
        double first = read_offset(context, header, axis, usual);
        is_usual &= fabs(first - usual) <= 0.01 * pixel;
        double centre = first + pixel * (double)(sizes[axis] - 1) / 2;
        out->offset[axis] = axis == 0 ? centre : -centre;
    }
    out->offset[2] = read_offset(context, header, 2, 0);
    if (!is_usual || header->facts)
        return;
    if (out->is_spect)
        out->offset[0] = out->offset[1] = 0;
    else
        out->has_stir_centre = true;
}

/* CASToR's rows run along y. Its castor-proj reads the offset as that of the image's centre, and
 * so do we. But castor-recon writes there what it added to the lines, which is the opposite. */
static void read_castor_place(sm_context *context, const sm_interfile *header,
                              sm_image_geometry *out) {
    out->orientation.axes = SM_CASTOR_AXES;
    for (int axis = 0; axis < 3; axis++) {
        out->direction[axis][axis] = 1;
        out->offset[axis] = read_offset(context, header, axis, 0);
    }
    if (out->offset[0] != 0 || out->offset[1] != 0 || out->offset[2] != 0)
        sm_warn(context,
                "%s: its centre is taken to lie at its 'first pixel offset (mm)', %gx%gx%g; if it "
                "came from castor-recon -off, it lies opposite, and --mu-offset moves a mu-map",
                header->path, out->offset[0], out->offset[1], out->offset[2]);
}

static bool is_stated_as(const sm_image_geometry *stated, const sm_image_geometry *written) {
    for (int axis = 0; axis < 3; axis++)
        if (fabs(stated->pixel[axis] - written->pixel[axis]) +
                fabs(stated->offset[axis] - written->offset[axis]) >
            1e-3 * written->pixel[axis])
            return false;
    return stated->orientation.position == written->orientation.position;
}

/* Our comment has the geometry from before the image was written. It counts only while the keys
 * are still those that it gives, as someone may have edited them. */
static bool restore(sm_context *context, sm_array *image, sm_image_geometry first) {
    int64_t sizes[3], first_sizes[3];
    sm_image_sizes(image, sizes);
    sm_turning back = sm_undo_turning(sm_as_stir_image(&first, sizes).turning);
    sm_turned_sizes(back, sizes, first_sizes);
    sm_centre_offset(&first, first_sizes);
    sm_stir_image written = sm_as_stir_image(&first, first_sizes);
    if (!is_stated_as(&image->geometry, &written.geometry))
        return true;
    first.is_from_interfile = first.anchor == SM_IN_SCANNER;
    image->geometry = first;
    if (!sm_turns_anything(back))
        return true;
    sm_pool scratch = {0};
    size_t bytes = image->precise ? sizeof(double) : sizeof(float),
           count = (size_t)sm_array_count(image);
    void *values = image->precise ? (void *)image->precise : (void *)image->values;
    void *copy = sm_allocate(context, &scratch, count, bytes);
    if (copy) {
        sm_turn_values(back, sizes, bytes, memcpy(copy, values, count * bytes), values);
        image->rank = 3;
        for (int axis = 0; axis < 3; axis++)
            image->shape[2 - axis] = first_sizes[axis];
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

bool sm_read_interfile_place(sm_context *context, const sm_interfile *header, sm_array *image) {
    const char *modality = sm_interfile_text(header, "imaging modality", 0);
    sm_image_geometry *out = &image->geometry;
    *out = (sm_image_geometry){.anchor = SM_IN_SCANNER,
                               .orientation.position = sm_interfile_position(context, header),
                               .per = SM_PER_CM,
                               .is_spect = modality && (sm_same_word(modality, "nucmed") ||
                                                        sm_same_word(modality, "NM") ||
                                                        sm_same_word(modality, "SPECT")),
                               .is_from_interfile = true};
    int64_t sizes[3];
    sm_image_sizes(image, sizes);
    read_pixels(context, header, out->pixel);
    if (sm_interfile_is_castor(header))
        read_castor_place(context, header, out);
    else
        read_stir_place(context, header, sizes, out);
    sm_image_geometry first = {0};
    sm_facts_kind kind = sm_read_facts(header->facts, &first);
    if (kind != SM_NO_FACTS)
        out->per = first.per;
    out->may_be_early = kind == SM_FACTS_WITHOUT_PLACE;
    return sm_ok(context) && (kind != SM_FACTS_WITH_PLACE || restore(context, image, first));
}
