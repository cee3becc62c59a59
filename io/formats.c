#include "io/formats.h"

#include "io/dicom/dicom.h"
#include "io/file/gzip.h"
#include "io/file/text_file.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* In the order in which they are tried: the ones with a magic number come first. */
#define FORMATS(ROW)                                                                               \
    ROW(sm_smx_format)                                                                             \
    ROW(sm_npy_format)                                                                             \
    ROW(sm_npz_format)                                                                             \
    ROW(sm_mat73_format)                                                                           \
    ROW(sm_hdf5_format)                                                                            \
    ROW(sm_dicom_format) /* which may begin as TIFF does */                                        \
    ROW(sm_tiff_format)                                                                            \
    ROW(sm_png_format)                                                                             \
    ROW(sm_nifti_format)                                                                           \
    ROW(sm_mrc_format)                                                                             \
    ROW(sm_raw_format)                                                                             \
    ROW(sm_mat_format)                                                                             \
    ROW(sm_market_format)                                                                          \
    ROW(sm_octave_format)                                                                          \
    ROW(sm_interfile_format)                                                                       \
    ROW(sm_nikon_format)                                                                           \
    ROW(sm_skyscan_format)                                                                         \
    ROW(sm_recipe_format)                                                                          \
    ROW(sm_table_format)

#define DECLARE(format) extern const sm_format format;
FORMATS(DECLARE)
#define ADDRESS(format) &(format),
static const sm_format *const formats[] = {FORMATS(ADDRESS)};
extern const sm_format sm_tiff_folder_format;

const char *sm_split_source(sm_context *context, sm_pool *pool, const char *text,
                            const char **name) {
    char *path = sm_print(context, pool, "%s", text);
    *name = NULL;
    if (!path || access(path, F_OK) == 0)
        return path;
    for (char *colon = strrchr(path, ':'); colon; colon = strrchr(path, ':')) {
        *colon = '\0';
        if (access(path, F_OK) == 0) {
            *name = colon[1] ? sm_print(context, pool, "%s", text + (colon + 1 - path)) : NULL;
            return path;
        }
    }
    return sm_print(context, pool, "%s", text);
}

static bool read_head(sm_context *context, sm_source *source) {
    if (source->descriptor >= 0)
        close(source->descriptor); /* the packed file, whose copy is read from here on */
    source->descriptor = sm_open_input(context, source->path, &source->size);
    if (source->descriptor < 0)
        return false;
    size_t count = (size_t)SM_MIN(source->size, SM_HEAD_BYTES);
    memset(source->head, 0, sizeof source->head);
    sm_read_at(context, source->descriptor, 0, source->head, count);
    if (count == 0)
        return sm_bad_input(context, "the file is empty");
    source->head_text = sm_decode_text(context, &source->pool, source->head, count, true);
    return sm_ok(context);
}

/* Those of Interfile's and CASToR's data files. */
static bool has_ending_of_bare_values(const char *path) {
    return sm_ends_with(path, ".l") || sm_ends_with(path, ".s") || sm_ends_with(path, ".v") ||
           sm_ends_with(path, ".cdf");
}

static bool recognize(sm_context *context, sm_source *source) {
    struct stat facts;
    if (stat(source->path, &facts) == 0 && S_ISDIR(facts.st_mode)) {
        source->format = sm_is_dicom(source->path) ? &sm_dicom_format : &sm_tiff_folder_format;
        return true;
    }
    if (!read_head(context, source))
        return false;
    bool is_packed = memcmp(source->head, "\x1f\x8b\x08", 3) == 0 &&
                     !sm_ends_with(source->path, ".nii.gz") &&
                     (sm_ends_with(source->path, ".gz") || !sm_raw_format.recognizes(source));
    if (is_packed && !(sm_unpack_source(context, source) && read_head(context, source)))
        return false;
    for (int i = 0; !source->format && i < SM_COUNT(formats); i++)
        if (formats[i]->recognizes(source))
            source->format = formats[i];
    if (!source->format && memcmp(source->head, "Octave-1-", 9) == 0)
        return sm_bad_input(context, "Octave's own binary format is not read; save with -v7");
    if (!source->format && has_ending_of_bare_values(source->path))
        return sm_bad_input(context,
                            "such a file holds the values that a header describes; give that "
                            "header (.hdr, .hs, .hv or .cdh), or --raw-shape and --raw-type");
    if (!source->format)
        return sm_bad_input(context, "it is damaged, or in no format that sysmat reads; for bare "
                                     "numbers, give --raw-shape and --raw-type");
    return sm_ok(context);
}

sm_source *sm_source_open(sm_context *context, const char *text, const sm_reading *reading) {
    sm_source *source = sm_new_owner(context, sm_source);
    if (!source)
        return NULL;
    source->descriptor = -1;
    /* So that a loop over the items of an empty file starts from a pointer. */
    sm_reserve(context, &source->items, 1, sm_item);
    source->reading = *reading;
    source->label = source->path = sm_split_source(context, &source->pool, text, &source->name);
    if (sm_ok(context) && recognize(context, source)) {
        if (source->format->list)
            source->format->list(context, source);
        else
            sm_add_item(context, source, "", SM_DENSE, 0, NULL);
    }
    if (sm_ok(context))
        return source;
    sm_source_close(source);
    return NULL;
}

void sm_source_close(sm_source *source) {
    if (!source)
        return;
    if (source->kept)
        source->forget(source->kept);
    if (source->descriptor >= 0)
        close(source->descriptor);
    if (source->is_temporary)
        unlink(source->path);
    sm_buffer_free(&source->items);
    sm_pool_free(&source->pool);
}

uint64_t sm_source_stamp(sm_context *context, const sm_source *source, uint64_t seed) {
    /* A folder's own dates change whenever an output is written into it. */
    uint64_t stamp = source->descriptor >= 0 ? sm_stamp_path(seed, source->label) : seed;
    return source->format->stamp ? source->format->stamp(context, source, stamp) : stamp;
}

static int count_long_axes(const sm_item *item) {
    int long_axes = 0;
    for (int axis = 0; axis < item->rank; axis++)
        long_axes += item->shape[axis] > 1;
    return long_axes;
}

/* Scalars and text are settings, not data; and a matrix has two axes longer than 1. */
static bool is_candidate(const sm_item *item, bool wants_matrix) {
    if (item->is_alias || item->is_complex)
        return false;
    if (item->kind != SM_DENSE)
        return item->kind == SM_SPARSE && wants_matrix;
    return wants_matrix ? count_long_axes(item) == 2 && item->rank == 2 : count_long_axes(item) > 0;
}

static bool is_usable(const sm_item *item, bool wants_matrix) {
    if (wants_matrix)
        return item->kind != SM_UNUSABLE || item->only_streams;
    return item->kind != SM_UNUSABLE && !item->is_complex;
}

static const char *remark_of(const sm_item *item) {
    return item->is_complex ? SM_COMPLEX_REMARK : item->remark;
}

/* A matrix that is complex or has more axes is taken only from a file with no plainer one. Returns
 * how many there are. */
static int find_other_matrices(const sm_source *source, const sm_item **found) {
    const sm_item *items = source->items.bytes;
    int count = 0;
    for (const sm_item *item = items; item < items + source->item_count; item++) {
        if (is_usable(item, true) && !item->is_alias &&
            (item->kind == SM_SPARSE || count_long_axes(item) > 1)) {
            *found = item;
            count++;
        }
    }
    return count;
}

static bool is_inside(const sm_item *item, const char *name) {
    size_t length = strlen(name);
    return strncmp(item->name, name, length) == 0 && item->name[length] &&
           strchr(".{(/", item->name[length]);
}

/* Sets an error that lists the items inside `parent` (or all), candidates first. */
static void refuse(sm_context *context, const sm_source *source, const char *problem,
                   const char *parent, bool wants_matrix) {
    enum { MOST_LISTED = 16 };
    const sm_item *items = source->items.bytes;
    sm_text list = {0};
    int count = 0;
    for (int round = 0; round < 2 && !(count > 0 && !source->name); round++) {
        for (const sm_item *item = items; item < items + source->item_count; item++) {
            if (is_candidate(item, wants_matrix) == round || (parent && !is_inside(item, parent)) ||
                count++ >= MOST_LISTED)
                continue;
            const sm_label shape = sm_shape_label(item->rank, item->shape);
            const char *what = shape.text;
            if (!is_usable(item, wants_matrix) && remark_of(item))
                what = remark_of(item);
            else if (item->kind == SM_SPARSE && item->shape[0] == 0 && item->shape[1] == 0)
                what = "no stated shape,";
            sm_append(context, &list, "%s%.80s (%s%s)", count > 1 ? ", " : "", item->name, what,
                      item->kind == SM_SPARSE ? " sparse" : "");
        }
    }
    sm_bad_input(context, "%s; it holds %s%s", problem,
                 count ? (char *)list.buffer.bytes : "nothing",
                 count > MOST_LISTED ? ", and more that `sysmat info` lists" : "");
    sm_buffer_free(&list.buffer);
}

static const sm_item *find_named(sm_context *context, const sm_source *source, const char *name,
                                 bool wants_matrix) {
    const sm_item *items = source->items.bytes;
    bool has_members = false;
    name += *name == '/';
    for (const sm_item *item = items; item < items + source->item_count; item++) {
        if (strcmp(item->name, name) == 0 && is_usable(item, wants_matrix))
            return item;
        if (strcmp(item->name, name) == 0 ||
            (item->kind == SM_UNUSABLE && strncmp(name, item->name, strlen(item->name)) == 0 &&
             strchr("./", name[strlen(item->name)]))) {
            sm_bad_input(context, "%s is %s", item->name, remark_of(item));
            return NULL;
        }
        has_members |= is_inside(item, name);
    }
    if (!has_members && source->unnamed_remark)
        sm_bad_input(context, "%s is missing, or is %s", name, source->unnamed_remark);
    if (!items[0].name[0])
        sm_bad_input(context, "a %s file has no named parts", source->format->name);
    refuse(context, source,
           has_members ? "that is a struct, cell or group, so name a field"
                       : "the file has no such variable",
           has_members ? name : NULL, wants_matrix);
    return NULL;
}

const sm_item *sm_source_choose(sm_context *context, const sm_source *source, bool wants_matrix) {
    const sm_item *items = source->items.bytes, *found = NULL, *sparse = NULL;
    if (source->item_count == 0) {
        sm_bad_input(context, "the file holds no variables");
        return NULL;
    }
    if (source->format->names_columns)
        return items;
    if (source->name || source->preferred)
        return find_named(context, source, source->name ? source->name : source->preferred,
                          wants_matrix);
    if (source->item_count == 1 && is_usable(items, wants_matrix) && !strpbrk(items->name, ".{"))
        return items;
    int candidates = 0, sparse_candidates = 0;
    for (const sm_item *item = items; item < items + source->item_count; item++) {
        if (!is_candidate(item, wants_matrix))
            continue;
        candidates++;
        found = item;
        sparse_candidates += item->kind == SM_SPARSE;
        sparse = item->kind == SM_SPARSE ? item : sparse;
    }
    if (candidates == 0 && wants_matrix)
        candidates = find_other_matrices(source, &found);
    for (const sm_item *item = items; item < items + source->item_count; item++) {
        if (item->is_lost && (candidates != 1 || found->rank < 2))
            sm_bad_input(context, "%s is %s", item->name, item->remark);
        else if (item->is_lost)
            sm_warn(context, "%s: %s is %s; if it is not needed, say %s:%s", source->label,
                    item->name, item->remark, source->label, found->name);
    }
    if (!sm_ok(context))
        return NULL;
    if (candidates == 1 || sparse_candidates == 1) {
        found = sparse ? sparse : found;
        sm_note(context, "%s: taking %s", source->label,
                found->name[0] ? found->name : "its root group");
        return found;
    }
    refuse(context, source,
           candidates     ? "say which one to use, as FILE:NAME"
           : wants_matrix ? "there is no matrix in it"
                          : "there is no real array in it",
           NULL, wants_matrix);
    return NULL;
}

const sm_item *sm_find_complex_item(const sm_source *source) {
    const sm_item *items = source->items.bytes, *found = NULL;
    if (!source->format->stream || source->item_count == 0)
        return NULL;
    if (!source->format->list)
        return source->name ? NULL : items;
    const char *name = source->name ? source->name + (*source->name == '/') : NULL;
    int count = 0;
    for (const sm_item *item = items; item < items + source->item_count; item++) {
        if (!item->is_complex || !item->only_streams)
            continue;
        if (name ? strcmp(item->name, name) == 0 : !item->is_alias && count_long_axes(item) > 0) {
            found = item;
            count++;
        }
    }
    return count == 1 ? found : NULL;
}

const sm_format *sm_format_to_write(sm_context *context, const char *path, bool is_matrix) {
    sm_text known = {0};
    const sm_format *found = NULL;
    for (int i = 0; i < SM_COUNT(formats); i++) {
        const sm_format *format = formats[i];
        if (is_matrix ? !format->write_sparse && format != &sm_smx_format
                      : !format->write_dense && !format->lay_out)
            continue;
        sm_append(context, &known, " %s", format->extensions);
        sm_label list;
        sm_snprintf(list.text, sizeof list.text, "%s", format->extensions);
        char *rest = NULL;
        for (char *one = strtok_r(list.text, " ", &rest); one; one = strtok_r(NULL, " ", &rest))
            found = sm_ends_with(path, one) ? format : found;
    }
    if (!found && sm_ok(context))
        sm_bad_usage(context, "%s: the extension chooses the format; %s is written as one of%s",
                     path, is_matrix ? "a matrix" : "an array", (char *)known.buffer.bytes);
    sm_buffer_free(&known.buffer);
    return sm_ok(context) ? found : NULL;
}

bool sm_is_interfile(const char *path) {
    sm_context quiet = {0};
    sm_source source = {.path = path, .descriptor = -1};
    bool is = sm_ends_with(path, ".hs") ||
              (read_head(&quiet, &source) && sm_interfile_format.recognizes(&source));
    if (source.descriptor >= 0)
        close(source.descriptor);
    sm_pool_free(&source.pool);
    return is;
}

bool sm_names_dicom(const char *text) {
    sm_context quiet = {0};
    sm_pool scratch = {0};
    const char *name = NULL, *path = sm_split_source(&quiet, &scratch, text, &name);
    const bool is = sm_is_dicom(path ? path : text);
    sm_pool_free(&scratch);
    return is;
}
