#include "io/dicom/attributes.h"

#include "sysmat/base/module.h"

#include <math.h>
#include <string.h>

#define DECIMAL "%.9g"

const char *sm_tag_name(sm_tag tag) {
#define NAME(name, group, element, representation) #name,
    static const char *const names[] = {SM_DICOM_TAGS(NAME)};
    return names[tag];
}

const sm_dicom_library *sm_load_dicom_library(sm_context *context) {
    char why[512];
    const sm_dicom_library *library = sm_open_module("dicom", why, sizeof why);
    if (!library)
        sm_bad_input(context,
                     "DICOM needs the module dicom.so, and %s; install DCMTK (libdcmtk-dev) and "
                     "build again, or use NIfTI or Interfile",
                     why);
    return library;
}

bool sm_check_library(sm_context *context, const sm_library_fault *fault, const char *doing) {
    if (fault->text[0])
        return sm_bad_input(context, "cannot %s: %s", doing, fault->text);
    return sm_ok(context);
}

sm_dicom_set sm_open_dicom(sm_context *context, sm_dicom_file *file, const char *path) {
    *file = (sm_dicom_file){.context = context};
    sm_dicom_set set = {.file = file};
    if (!sm_ok(context) || !(file->library = sm_load_dicom_library(context)))
        return set;
    sm_library_fault fault = {""};
    file->handle = file->library->open(path, &fault);
    sm_check_library(context, &fault, path ? "read it as DICOM; it may be damaged" : "begin it");
    if (file->handle)
        set.item = file->library->data_set(file->handle);
    return set;
}

void sm_close_dicom(sm_dicom_file *file) {
    if (file->handle)
        file->library->close(file->handle);
    sm_pool_free(&file->pool);
}

static bool is_usable(sm_dicom_set set) {
    return set.item && sm_ok(set.file->context);
}

static void check(sm_dicom_set set, sm_tag tag, const sm_library_fault *fault) {
    if (fault->text[0])
        sm_bad_input(set.file->context, "its %s: %s", sm_tag_name(tag), fault->text);
}

/* ---- Reading ---- */

sm_dicom_set sm_dicom_item(sm_dicom_set set, sm_tag sequence, int64_t index) {
    sm_library_fault fault = {""};
    sm_dicom_set found = {.file = set.file};
    if (is_usable(set))
        found.item = set.file->library->get_item(set.item, sequence, index, &fault);
    check(set, sequence, &fault);
    return found;
}

/* A copy that may be changed; NULL if it is absent. */
static char *copy_text(sm_dicom_set set, sm_tag tag) {
    if (!is_usable(set))
        return NULL;
    sm_dicom_file *file = set.file;
    sm_library_fault fault = {""};
    const char *text = file->library->get(file->handle, set.item, tag, &fault);
    check(set, tag, &fault);
    char *copy = text ? sm_print(file->context, &file->pool, "%s", text) : NULL;
    return copy ? sm_trim(copy) : NULL;
}

const char *sm_dicom_text(sm_dicom_set set, sm_tag tag) {
    const char *text = copy_text(set, tag);
    return text ? text : "";
}

bool sm_dicom_has_word(sm_dicom_set set, sm_tag tag, const char *word) {
    char *rest = copy_text(set, tag);
    while (rest)
        if (sm_same_word(sm_trim(strsep(&rest, "\\")), word))
            return true;
    return false;
}

const double *sm_dicom_numbers(sm_dicom_set set, sm_tag tag, int64_t *count) {
    *count = 0;
    char *rest = copy_text(set, tag);
    if (!rest || !rest[strspn(rest, "\\ ")])
        return NULL;
    int64_t length = 1;
    for (const char *at = rest; *at; at++)
        length += *at == '\\';
    double *values = sm_new(set.file->context, &set.file->pool, length, double);
    for (int64_t i = 0; values && rest; i++) {
        if (!sm_parse_number(sm_trim(strsep(&rest, "\\")), &values[i]) ||
            !(fabs(values[i]) < 1e38)) {
            sm_bad_input(set.file->context, "its %s holds something that is no number",
                         sm_tag_name(tag));
            return NULL;
        }
    }
    *count = values ? length : 0;
    return values;
}

const double *sm_dicom_vector(sm_dicom_set set, sm_tag tag, int64_t count) {
    int64_t found = 0;
    const double *values = sm_dicom_numbers(set, tag, &found);
    if (!values || found == count)
        return values;
    sm_bad_input(set.file->context, "its %s has %" PRId64 " values, and needs %" PRId64,
                 sm_tag_name(tag), found, count);
    return NULL;
}

double sm_dicom_number(sm_dicom_set set, sm_tag tag, double otherwise) {
    int64_t count = 0;
    const double *values = sm_dicom_numbers(set, tag, &count);
    return values ? values[0] : otherwise;
}

int64_t sm_dicom_count(sm_dicom_set set, sm_tag tag, int64_t otherwise) {
    double value = sm_dicom_number(set, tag, (double)otherwise);
    if (value >= 1 && value <= INT32_MAX && value == floor(value))
        return (int64_t)value;
    sm_bad_input(set.file->context, "its %s is missing, or is not a count", sm_tag_name(tag));
    return 1;
}

/* ---- Writing ---- */

void sm_dicom_put(sm_dicom_set set, sm_tag tag, const char *text) {
    sm_library_fault fault = {""};
    if (is_usable(set))
        set.file->library->put(set.item, tag, text, &fault);
    check(set, tag, &fault);
}

void sm_dicom_put_count(sm_dicom_set set, sm_tag tag, int64_t count) {
    sm_label label;
    sm_snprintf(label.text, sizeof label.text, "%" PRId64, count);
    sm_dicom_put(set, tag, label.text);
}

void sm_dicom_put_numbers(sm_dicom_set set, sm_tag tag, const double *values, int64_t count) {
    sm_text text = {0};
    for (int64_t i = 0; i < count; i++)
        sm_append(set.file->context, &text, "%s" DECIMAL, i > 0 ? "\\" : "", values[i] + 0.0);
    sm_dicom_put(set, tag, text.length > 0 ? text.buffer.bytes : "");
    sm_buffer_free(&text.buffer);
}

void sm_dicom_put_number(sm_dicom_set set, sm_tag tag, double value) {
    sm_dicom_put_numbers(set, tag, &value, 1);
}

double sm_dicom_rounded(double value) {
    sm_label label;
    sm_snprintf(label.text, sizeof label.text, DECIMAL, value);
    sm_parse_number(label.text, &value);
    return value;
}

sm_dicom_set sm_dicom_add_item(sm_dicom_set set, sm_tag sequence) {
    sm_library_fault fault = {""};
    sm_dicom_set added = {.file = set.file};
    if (is_usable(set))
        added.item = set.file->library->add_item(set.item, sequence, &fault);
    check(set, sequence, &fault);
    return added;
}

sm_dicom_set sm_dicom_add_code(sm_dicom_set set, sm_tag sequence, const char *scheme,
                               const char *code, const char *meaning) {
    sm_dicom_set item = sm_dicom_add_item(set, sequence);
    sm_dicom_put(item, SM_CodeValue, code);
    sm_dicom_put(item, SM_CodingSchemeDesignator, scheme);
    sm_dicom_put(item, SM_CodeMeaning, meaning);
    return item;
}
