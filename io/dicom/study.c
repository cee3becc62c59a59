#include "io/dicom/study.h"

#include "sysmat/base/hash.h"

#include <string.h>
#include <time.h>

#define BQ_PER_MBQ 1e6
#define MOST_MBQ 1e5

typedef enum {
    ALWAYS, /* written even if it is empty */
    IF_STATED,
    OF_FRAME,  /* only while the image is in the input's frame of reference */
    OF_SERIES, /* only from the image's own data, and not from a CT beside them */
    OF_PET_VALUES,
    OF_TRACER /* like OF_SERIES, in the radiopharmaceutical's item */
} carrying;

/* In the order of sm_study's `private_fields`, where a zero byte ends each. The dose is in Bq. */
static const struct {
    sm_tag tag;
    carrying how;
} carried[] = {{SM_SpecificCharacterSet, IF_STATED},
               {SM_PatientName, ALWAYS},
               {SM_PatientID, ALWAYS},
               {SM_IssuerOfPatientID, IF_STATED},
               {SM_PatientBirthDate, ALWAYS},
               {SM_PatientSex, ALWAYS},
               {SM_PatientAge, IF_STATED},
               {SM_PatientSize, IF_STATED},
               {SM_PatientWeight, IF_STATED},
               {SM_StudyInstanceUID, IF_STATED},
               {SM_StudyDate, ALWAYS},
               {SM_StudyTime, ALWAYS},
               {SM_StudyID, ALWAYS},
               {SM_StudyDescription, IF_STATED},
               {SM_AccessionNumber, ALWAYS},
               {SM_ReferringPhysicianName, ALWAYS},
               {SM_FrameOfReferenceUID, OF_FRAME},
               {SM_PositionReferenceIndicator, ALWAYS},
               {SM_SeriesDate, OF_SERIES},
               {SM_SeriesTime, OF_SERIES},
               {SM_Units, OF_PET_VALUES},
               {SM_DecayCorrection, OF_PET_VALUES},
               {SM_RadiopharmaceuticalStartTime, OF_TRACER},
               {SM_RadionuclideTotalDose, OF_TRACER}};

/* SNOMED's code, and the older one that many scanners still write. */
typedef struct {
    const char *code, *old_code, *meaning;
} concept;

/* A position is SM_HFS + 4 * entry + posture. */
static const concept entries[] = {{"102540008", "F-10470", "headfirst"},
                                  {"102541007", "F-10480", "feet-first"}};
static const concept postures[] = {{"40199007", "F-10340", "supine"},
                                   {"1240000", "F-10310", "prone"},
                                   {"102535000", "F-10317", "right lateral decubitus"},
                                   {"102536004", "F-10319", "left lateral decubitus"}};

static const struct {
    const char *word;
    size_t offset;
} corrections[] = {{"DECY", offsetof(sm_corrections_made, decay)},
                   {"ATTN", offsetof(sm_corrections_made, attenuation)},
                   {"SCAT", offsetof(sm_corrections_made, scatter)},
                   {"RAN", offsetof(sm_corrections_made, randoms)},
                   {"NORM", offsetof(sm_corrections_made, normalization)}};

static const char *const modality_words[] = {"", "CT", "PT", "NM"};
static const char *const unit_words[SM_VALUE_UNITS] = {
    [SM_UNSTATED_UNIT] = "PROPCNTS", [SM_COUNTS_PER_SECOND] = "CPS", [SM_BQ_PER_ML] = "BQML"};
/* The same in UCUM, for NM. */
static const char *const unit_codes[SM_VALUE_UNITS] = {[SM_UNSTATED_UNIT] = "{propcounts}",
                                                       [SM_COUNTS_PER_SECOND] = "{counts}/s",
                                                       [SM_BQ_PER_ML] = "Bq/ml"};

/* ---- Dates and times ---- */

/* Up to `count` digits, which are taken from the front of `text`. */
static int take_digits(const char **text, int count) {
    int value = 0;
    for (; count > 0 && **text >= '0' && **text <= '9'; count--)
        value = 10 * value + *(*text)++ - '0';
    return value;
}

double sm_dicom_moment(sm_dicom_set set, sm_tag date, sm_tag time) {
    const char *day = sm_dicom_text(set, date), *clock = sm_dicom_text(set, time);
    if (strlen(day) != 8 || !*clock || strchr(clock, ':'))
        return NAN;
    struct tm parts = {.tm_year = take_digits(&day, 4) - 1900};
    parts.tm_mon = take_digits(&day, 2) - 1;
    parts.tm_mday = take_digits(&day, 2);
    parts.tm_hour = take_digits(&clock, 2);
    parts.tm_min = take_digits(&clock, 2);
    double seconds = 0;
    if (*clock && !(sm_parse_number(clock, &seconds) && seconds >= 0 && seconds < 61))
        return NAN;
    return (double)timegm(&parts) + seconds;
}

void sm_dicom_put_moment(sm_dicom_set set, sm_tag date, sm_tag time, double seconds) {
    const double milliseconds = round(1000 * fmin(fmax(seconds, -3e10), 2e11));
    const time_t whole = (time_t)floor(milliseconds / 1000);
    struct tm parts = {0};
    gmtime_r(&whole, &parts);
    sm_label label;
    sm_snprintf(label.text, sizeof label.text, "%04d%02d%02d", parts.tm_year + 1900,
                parts.tm_mon + 1, parts.tm_mday);
    sm_dicom_put(set, date, label.text);
    sm_snprintf(label.text, sizeof label.text, "%02d%02d%02d.%03d", parts.tm_hour, parts.tm_min,
                parts.tm_sec, (int)(milliseconds - 1000 * (double)whole));
    sm_dicom_put(set, time, label.text);
}

/* ---- Reading ---- */

static uint64_t hash_of(const char *text) {
    return *text ? sm_fingerprint(0, text, strlen(text)) | 1 : 0;
}

/* -1 if it is none of them. */
static int find_concept(sm_dicom_set item, const concept *concepts, int count) {
    for (int i = 0; i < count; i++)
        if (sm_dicom_has_word(item, SM_CodeValue, concepts[i].code) ||
            sm_dicom_has_word(item, SM_CodeValue, concepts[i].old_code))
            return i;
    return -1;
}

static sm_patient_position read_position(sm_dicom_set set) {
    for (int position = SM_HFS; position < SM_POSITIONS; position++)
        if (sm_dicom_has_word(set, SM_PatientPosition, sm_position_words[position]))
            return (sm_patient_position)position;
    const sm_dicom_set lying = sm_dicom_item(set, SM_PatientOrientationCodeSequence, 0);
    int entry = find_concept(sm_dicom_item(set, SM_PatientGantryRelationshipCodeSequence, 0),
                             entries, SM_COUNT(entries));
    int posture = find_concept(sm_dicom_item(lying, SM_PatientOrientationModifierCodeSequence, 0),
                               postures, SM_COUNT(postures));
    if (entry < 0 || posture < 0)
        return SM_UNSTATED_POSITION;
    return (sm_patient_position)(SM_HFS + 4 * entry + posture);
}

/* The dose is in Bq in a PET image, and in MBq in NM and in enhanced PET. Some files have Bq
 * there too, which shows, as nobody is given so many MBq. Empty if it is no positive number. */
static sm_label dose_in_bq(sm_dicom_set set, sm_dicom_set tracer, sm_modality modality) {
    sm_label label = {""};
    double dose = 0;
    if (!sm_parse_number(sm_dicom_text(tracer, SM_RadionuclideTotalDose), &dose) || !(dose > 0) ||
        !isfinite(dose))
        return label;
    const bool is_enhanced = sm_dicom_item(set, SM_PerFrameFunctionalGroupsSequence, 0).item;
    if ((modality != SM_PET_IMAGE || is_enhanced) && dose < MOST_MBQ)
        dose *= BQ_PER_MBQ;
    sm_snprintf(label.text, sizeof label.text, "%.15g", dose);
    return label;
}

static void read_private_fields(sm_dicom_set set, sm_dicom_set tracer, sm_study *study) {
    const sm_label dose = dose_in_bq(set, tracer, study->modality);
    size_t used = 0;
    for (int i = 0; i < SM_COUNT(carried); i++) {
        const char *text =
            sm_dicom_text(carried[i].how == OF_TRACER ? tracer : set, carried[i].tag);
        if (carried[i].tag == SM_RadionuclideTotalDose)
            text = dose.text;
        /* Each later field needs a byte at least. */
        if (used + strlen(text) + (size_t)(SM_COUNT(carried) - i) > sizeof study->private_fields) {
            sm_warn(set.file->context, "a DICOM file's %s is too long, and is not carried over",
                    sm_tag_name(carried[i].tag));
            text = "";
        }
        memcpy(study->private_fields + used, text, strlen(text) + 1);
        used += strlen(text) + 1;
    }
}

static void read_meaning(sm_dicom_set set, sm_value_meaning *meaning) {
    const sm_dicom_set code = sm_dicom_item(sm_dicom_item(set, SM_RealWorldValueMappingSequence, 0),
                                            SM_MeasurementUnitsCodeSequence, 0);
    const bool has_units = *sm_dicom_text(set, SM_Units);
    for (int unit = 0; unit < SM_VALUE_UNITS; unit++)
        if (has_units ? sm_dicom_has_word(set, SM_Units, unit_words[unit])
                      : sm_dicom_has_word(code, SM_CodeValue, unit_codes[unit]))
            meaning->unit = (sm_value_unit)unit;
    for (int i = 0; i < SM_COUNT(corrections); i++)
        *(bool *)((char *)&meaning->corrected + corrections[i].offset) =
            sm_dicom_has_word(set, SM_CorrectedImage, corrections[i].word);
}

void sm_read_study(sm_dicom_set set, sm_array *array) {
    sm_study *study = &array->study;
    *study = (sm_study){.is_stated = true,
                        .patient_hash = hash_of(sm_dicom_text(set, SM_PatientID)),
                        .frame_hash = hash_of(sm_dicom_text(set, SM_FrameOfReferenceUID)),
                        .tube_voltage = sm_dicom_number(set, SM_KVP, 0),
                        .position = read_position(set)};
    for (int modality = SM_CT_IMAGE; modality <= SM_NM_IMAGE; modality++)
        if (sm_dicom_has_word(set, SM_Modality, modality_words[modality]))
            study->modality = (sm_modality)modality;
    const char *type = sm_dicom_text(set, SM_RescaleType);
    study->is_hounsfield = study->modality == SM_CT_IMAGE && (!*type || sm_same_word(type, "HU"));

    const sm_dicom_set tracer = sm_dicom_item(set, SM_RadiopharmaceuticalInformationSequence, 0);
    read_private_fields(set, tracer, study);
    read_meaning(set, &array->meaning);
    const double half_life = sm_dicom_number(tracer, SM_RadionuclideHalfLife, 0);
    if (half_life > 0)
        array->acquisition.half_life = half_life;
    const char *isotope =
        sm_dicom_text(sm_dicom_item(tracer, SM_RadionuclideCodeSequence, 0), SM_CodeMeaning);
    if (*isotope)
        sm_name_isotope(&array->acquisition, isotope);
    sm_make_printable(array->acquisition.isotope);
}

/* ---- Writing ---- */

static sm_dicom_set add_concept(sm_dicom_set set, sm_tag sequence, concept what) {
    return sm_dicom_add_code(set, sequence, "SCT", what.code, what.meaning);
}

static void write_position(sm_dicom_set set, const sm_array *image, sm_modality modality) {
    sm_patient_position position = image->geometry.orientation.position;
    if (image->study.modality && image->study.position)
        position = image->study.position;
    if (modality == SM_CT_IMAGE) {
        sm_dicom_put(set, SM_PatientPosition, sm_position_words[position]);
    } else if (position == SM_UNSTATED_POSITION) {
        sm_dicom_put(set, SM_PatientOrientationCodeSequence, "");
        sm_dicom_put(set, SM_PatientGantryRelationshipCodeSequence, "");
    } else {
        const concept recumbent = {.code = "102538003", .meaning = "recumbent"};
        add_concept(add_concept(set, SM_PatientOrientationCodeSequence, recumbent),
                    SM_PatientOrientationModifierCodeSequence, postures[(position - SM_HFS) % 4]);
        add_concept(set, SM_PatientGantryRelationshipCodeSequence,
                    entries[(position - SM_HFS) / 4]);
    }
}

static void write_meaning(sm_dicom_set set, const sm_value_meaning *meaning, sm_modality modality) {
    sm_label list = {""};
    for (int i = 0; i < SM_COUNT(corrections); i++) {
        const size_t used = strlen(list.text);
        if (*((const bool *)((const char *)&meaning->corrected + corrections[i].offset)))
            sm_snprintf(list.text + used, sizeof list.text - used, "%s%s", used > 0 ? "\\" : "",
                        corrections[i].word);
    }
    sm_dicom_put(set, SM_CorrectedImage, list.text);
    if (modality == SM_PET_IMAGE || meaning->unit != SM_UNSTATED_UNIT)
        sm_dicom_put(set, SM_Units, unit_words[meaning->unit]);
    if (modality == SM_PET_IMAGE) {
        sm_dicom_put(set, SM_DecayCorrection, meaning->corrected.decay ? "START" : "NONE");
        return;
    }
    const char *code = unit_codes[meaning->unit];
    sm_dicom_add_code(sm_dicom_item(set, SM_RealWorldValueMappingSequence, 0),
                      SM_MeasurementUnitsCodeSequence, "UCUM", code, code);
}

static sm_dicom_set write_tracer(sm_dicom_set set, const sm_acquisition *acquisition,
                                 sm_modality modality) {
    static const struct {
        const char *isotope;
        concept name;
    } isotopes[] = {{"C-11", {.code = "40565003", .meaning = "^11^Carbon"}},
                    {"N-13", {.code = "21576001", .meaning = "^13^Nitrogen"}},
                    {"O-15", {.code = "129504001", .meaning = "^15^Oxygen"}},
                    {"F-18", {.code = "77004003", .meaning = "^18^Fluorine"}},
                    {"Na-22", {.code = "71633006", .meaning = "^22^Sodium"}},
                    {"Cu-64", {.code = "3932008", .meaning = "^64^Copper"}},
                    {"Ga-68", {.code = "35337001", .meaning = "^68^Gallium"}},
                    {"Ge-68", {.code = "53315004", .meaning = "^68^Germanium"}},
                    {"Rb-82", {.code = "79197006", .meaning = "^82^Rubidium"}},
                    {"Zr-89", {.code = "63360001", .meaning = "^89^Zirconium"}},
                    {"I-124", {.code = "40937006", .meaning = "^124^Iodine"}},
                    {"Tc-99m", {.code = "72454006", .meaning = "^99m^Technetium"}},
                    {"In-111", {.code = "56609000", .meaning = "^111^Indium"}},
                    {"I-123", {.code = "21572004", .meaning = "^123^Iodine"}},
                    {"I-131", {.code = "1368003", .meaning = "^131^Iodine"}},
                    {"Lu-177", {.code = "447553000", .meaning = "^177^Lutetium"}},
                    {"Tl-201", {.code = "60057003", .meaning = "^201^Thallium"}}};
    const sm_dicom_set tracer = sm_dicom_add_item(set, SM_RadiopharmaceuticalInformationSequence);
    sm_dicom_put(tracer, SM_RadionuclideCodeSequence, "");
    for (int i = 0; i < SM_COUNT(isotopes); i++)
        if (strcmp(acquisition->isotope, isotopes[i].isotope) == 0)
            add_concept(tracer, SM_RadionuclideCodeSequence, isotopes[i].name);
    if (modality == SM_PET_IMAGE && acquisition->half_life > 0)
        sm_dicom_put_number(tracer, SM_RadionuclideHalfLife, acquisition->half_life);
    return tracer;
}

static bool is_carried(carrying how, const char *text, const sm_study *study,
                       sm_modality modality) {
    if (how == ALWAYS || !*text)
        return how == ALWAYS;
    if (how == OF_FRAME)
        return study->frame_hash != 0;
    if (how == OF_PET_VALUES && modality != SM_PET_IMAGE)
        return false;
    return how == IF_STATED || study->modality == modality;
}

static void write_dose(sm_dicom_set tracer, const char *in_bq, sm_modality modality) {
    double dose = 0;
    if (sm_parse_number(in_bq, &dose))
        sm_dicom_put_number(tracer, SM_RadionuclideTotalDose,
                            modality == SM_NM_IMAGE ? dose / BQ_PER_MBQ : dose);
}

void sm_write_study(sm_dicom_set set, const sm_array *image, sm_modality modality) {
    sm_dicom_put(set, SM_Modality, modality_words[modality]);
    write_position(set, image, modality);
    sm_dicom_set tracer = {.file = set.file};
    if (modality != SM_CT_IMAGE) {
        write_meaning(set, &image->meaning, modality);
        tracer = write_tracer(set, &image->acquisition, modality);
    }
    const char *text = image->study.private_fields;
    for (int i = 0; i < SM_COUNT(carried); i++) {
        const bool is_wanted = is_carried(carried[i].how, text, &image->study, modality);
        if (is_wanted && carried[i].tag == SM_RadionuclideTotalDose)
            write_dose(tracer, text, modality);
        else if (is_wanted)
            sm_dicom_put(carried[i].how == OF_TRACER ? tracer : set, carried[i].tag, text);
        text += strlen(text) + 1;
    }
}
