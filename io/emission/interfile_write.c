/* Writes Interfile images (.hv and .v) and PET projection data (.hs and .s), with lengths in mm. */
#include "io/emission/interfile.h"
#include "io/emission/interfile_place.h"
#include "io/file/facts.h"
#include "io/file/value_facts.h"

#include <string.h>

static void describe_image(sm_context *context, sm_text *text, const sm_stir_image *image) {
    sm_append(context, text, "process status := Reconstructed\nnumber of dimensions := 3\n");
    for (int axis = 0; axis < 3; axis++)
        sm_append(
            context, text,
            "matrix axis label [%d] := %c\n!matrix size [%d] := %" PRId64 "\n"
            "scaling factor (mm/pixel) [%d] := %.10g\nfirst pixel offset (mm) [%d] := %.10g\n",
            axis + 1, "xyz"[axis], axis + 1, image->sizes[axis], axis + 1,
            image->geometry.pixel[axis], axis + 1, sm_first_pixel_offset(image, axis) + 0.0);
}

static void describe_projections(sm_context *context, sm_text *text, const sm_array *array) {
    const sm_scan *scan = array->scan;
    const sm_cylinder *cylinder = &scan->cylinder;
    sm_append(context, text,
              "!PET data type := Emission\napplied corrections := {%s}\n"
              "number of dimensions := %d\n",
              cylinder->is_arc_corrected ? "arc correction" : "None", array->rank + 1);
    /* STIR works out the order of the axes when it meets the ring differences. */
    if (array->rank == 4)
        sm_append(context, text,
                  "matrix axis label [5] := timing positions\n!matrix size [5] := %" PRId64 "\n",
                  array->shape[0]);
    sm_append(context, text,
              "matrix axis label [4] := segment\n!matrix size [4] := %d\n"
              "matrix axis label [2] := view\n!matrix size [2] := %d\n"
              "matrix axis label [1] := tangential coordinate\n!matrix size [1] := %d\n"
              "matrix axis label [3] := axial coordinate\n",
              cylinder->segment_count, scan->shape.views, scan->shape.bins);
    const char *lists[] = {"!matrix size [3]", "minimum ring difference per segment",
                           "maximum ring difference per segment"};
    for (int list = 0; list < SM_COUNT(lists); list++) {
        sm_append(context, text, "%s := {", lists[list]);
        for (int i = 0; i < cylinder->segment_count; i++) {
            const sm_segment *at = &cylinder->segments[i];
            sm_append(context, text, "%s%d", i ? "," : " ",
                      list == 0   ? at->sinograms
                      : list == 1 ? at->least
                                  : at->most);
        }
        sm_append(context, text, "}\n");
    }
    if (array->rank == 4)
        sm_append(context, text, "TOF mashing factor := 1\n");
    sm_append(context, text, "Scanner parameters :=\n");
    if (array->rank == 4)
        sm_append(context, text,
                  "Maximum number of (unmashed) TOF time bins := %" PRId64
                  "\nSize of unmashed TOF time bins (ps) := %.12g\n"
                  "TOF timing resolution (ps) := %.12g\n",
                  array->shape[0], array->ring.time_width / SM_HALF_LIGHT,
                  array->time_fwhm / SM_HALF_LIGHT);
    if (array->acquisition.energy_resolution > 0)
        sm_append(context, text, "Energy resolution := %.10g\nReference energy (in keV) := 511\n",
                  array->acquisition.energy_resolution);
    sm_append(context, text,
              "Scanner type := Userdefined\nNumber of rings := %d\n"
              "Number of detectors per ring := %d\nInner ring diameter (cm) := %.12g\n"
              "Average depth of interaction (cm) := 0\nDistance between rings (cm) := %.12g\n"
              "Default bin size (cm) := %.12g\nView offset (degrees) := %.12g\n"
              "Maximum number of non-arc-corrected bins := %d\nDefault number of arc-corrected "
              "bins := %d\n"
              "end scanner parameters :=\neffective central bin size (cm) := %.12g\n",
              cylinder->rings, cylinder->detectors, cylinder->radius / 5,
              scan->setup.lengths.ring_pitch / 10, cylinder->bin_width / 10, cylinder->tilt,
              scan->shape.bins, scan->shape.bins, cylinder->bin_width / 10);
}

static const char *without_folder(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

bool sm_check_interfile_name(sm_context *context, const char *path) {
    const char *name = without_folder(path);
    if (strpbrk(name, ";\r\n") || *name == ' ' || *name == '\t')
        return sm_bad_usage(context,
                            "%s: an Interfile header cannot name a file that begins with a space, "
                            "or has ';' or a line break in it",
                            path);
    sm_pool scratch = {0};
    const char *companion = sm_interfile_companion(context, &scratch, path);
    if (companion)
        sm_check_writable(context, companion);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static void begin_header(sm_context *context, sm_text *text, const char *companion, bool is_spect,
                         sm_patient_position position) {
    sm_append(context, text,
              "!INTERFILE :=\n!imaging modality := %s\nname of data file := %s\n"
              "!version of keys := STIR4.0\n!GENERAL DATA :=\n",
              is_spect ? "nucmed" : "PT", without_folder(companion));
    sm_append_interfile_position(context, text, position);
    sm_append(context, text,
              "!GENERAL IMAGE DATA :=\n!type of data := %s\nimagedata byte order := %sENDIAN\n"
              "!%s STUDY (General) :=\n!number format := float\n"
              "!number of bytes per pixel := 4\n",
              is_spect ? "Tomographic" : "PET", sm_is_big_endian() ? "BIG" : "LITTLE",
              is_spect ? "SPECT" : "PET");
}

/* Returns the values in the header's order. */
static const float *prepare_image(sm_context *context, sm_pool *pool, sm_text *text,
                                  const char *companion, const sm_array *array) {

    int64_t sizes[3];
    sm_image_sizes(array, sizes);
    sm_image_geometry own = array->geometry;
    if (own.per == SM_PER_OWN_LENGTH)
        own.per = SM_PER_EITHER;
    sm_stir_image image = sm_as_stir_image(&own, sizes);
    begin_header(context, text, companion, own.is_spect, image.geometry.orientation.position);
    if (!own.is_spect)
        sm_append(context, text, "!PET data type := Image\n");
    describe_image(context, text, &image);
    sm_append(context, text, "; %s\n", sm_write_facts(&own).text);
    if (image.turning.is_oblique)
        sm_warn(
            context,
            "%s lies at a slant, which other readers of Interfile will not see; keep it as NIfTI",
            array->name);
    if (!sm_turns_anything(image.turning))
        return array->values;
    float *turned = sm_new(context, pool, sm_array_count(array), float);
    if (turned)
        sm_turn_values(image.turning, sizes, sizeof(float), array->values, turned);
    return turned;
}

bool sm_check_interfile_shape(sm_context *context, const char *path, const sm_array *array) {
    if (!sm_ends_with(path, ".hs"))
        return array->rank <= 3 ||
               sm_bad_input(context, "an .hv file holds an image of up to 3 axes");
    if (!array->scan && array->is_data && array->rank == 4 &&
        array->meaning.frame_count == array->shape[0])
        return sm_bad_input(context, "an .hs file has no axis for --frames; write them as .h5, or "
                                     "each by itself with --frame START:END");
    if (!array->scan && array->is_data)
        return sm_bad_input(context,
                            "an .hs file is written only from a matrix's scanner, as by project or "
                            "bin, and a header is not copied; write these data as .npy");
    if (!array->scan || !array->scan->shape.is_pet)
        return sm_bad_input(context,
                            "an .hs file holds a PET scanner's data, and an .hv file an image");
    if (array->scan->crystals.count)
        return sm_bad_input(
            context, "an .hs file holds a cylinder's sinograms; write those of --crystals as .npy");
    return true;
}

static void prepare_projections(sm_context *context, sm_text *text, const char *companion,
                                const sm_array *array) {
    begin_header(context, text, companion, false, array->geometry.orientation.position);
    describe_projections(context, text, array);
}

static void describe_isotope(sm_context *context, sm_text *text, const sm_acquisition *facts) {
    if (facts->isotope[0] && !strpbrk(facts->isotope, ";\\\r\n"))
        sm_append(context, text, "radionuclide name[1] := %s\n", facts->isotope);
    if (facts->half_life > 0)
        sm_append(context, text, "radionuclide halflife (sec)[1] := %.10g\n", facts->half_life);
    if (facts->branching > 0)
        sm_append(context, text, "radionuclide branching factor[1] := %.10g\n", facts->branching);
}

/* STIR takes 'quantification units' for a number, and knows no other key for the unit. */
static void describe_values(sm_context *context, sm_text *text, const sm_array *array) {
    const sm_value_meaning *meaning = &array->meaning;
    if (meaning->frame_count == 1)
        sm_append(context, text,
                  "image relative start time (sec)[1] := %.10g\nimage duration (sec)[1] := %.10g\n",
                  meaning->frames[0].start, meaning->frames[0].duration);
    const sm_value_facts facts = sm_write_value_facts(array);
    if (array->is_data || facts.text[0])
        describe_isotope(context, text, &array->acquisition);
    if (array->is_data && array->acquisition.calibration > 0)
        sm_append(context, text, "calibration factor := %.10g\n", array->acquisition.calibration);
    const double *window = array->acquisition.energy_window;
    if (array->is_data && window[0] > 0 && window[1] > 0)
        sm_append(context, text,
                  "number of energy windows := 1\nenergy window lower level[1] := %.10g\n"
                  "energy window upper level[1] := %.10g\n",
                  window[0], window[1]);
    if (array->is_data || !facts.text[0])
        return;
    if (meaning->unit != SM_UNSTATED_UNIT)
        sm_append(context, text, "; values are in %s\n", sm_value_unit_words[meaning->unit]);
    sm_append(context, text, "; %s\n", facts.text);
}

bool sm_write_interfile(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    const char *companion = sm_interfile_companion(context, &output->pool, path);
    if (!companion || !sm_check_interfile_name(context, path))
        return false;
    sm_text text = {0};
    const float *values = array->values;
    if (sm_ends_with(path, ".hs"))
        prepare_projections(context, &text, companion, array);
    else
        values = prepare_image(context, &output->pool, &text, companion, array);
    sm_append(context, &text, "number of time frames := 1\n");
    describe_values(context, &text, array);
    sm_append(context, &text, "!END OF INTERFILE :=\n");
    /* Both files are on the disk before either gets its name. */
    sm_output file = {0};
    if (sm_output_print(context, output, text.buffer.bytes) && sm_output_flush(context, output) &&
        sm_output_open(context, &file, companion))
        sm_output_write(context, &file, values, (size_t)sm_array_count(array) * sizeof(float));
    sm_buffer_free(&text.buffer);
    return sm_output_close(context, &file);
}
