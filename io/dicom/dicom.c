/* Finds the series among DICOM files. Each is an item, and so is each file of projections. */
#include "io/dicom/dicom.h"

#include "io/dicom/projections.h"
#include "io/dicom/volume.h"
#include "io/dicom/write.h"
#include "sysmat/base/hash.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAGIC "DICM"
enum { MAGIC_AT = 128, MAGIC_BYTES = 4 };

/* ---- Recognising ---- */

/* Old files lack the magic word, and are known by their names alone. */
static bool has_dicom_name(const char *path) {
    return sm_ends_with(path, ".dcm") || sm_ends_with(path, ".ima");
}

static bool recognizes(const sm_source *source) {
    if (source->reading.raw_shape.is_given && !sm_ends_with(source->label, ".dcm"))
        return false;
    return memcmp(source->head + MAGIC_AT, MAGIC, MAGIC_BYTES) == 0 ||
           has_dicom_name(source->label);
}

static bool is_dicom_file(int folder, const char *name) {
    struct stat facts;
    if (fstatat(folder, name, &facts, 0) != 0 || !S_ISREG(facts.st_mode))
        return false;
    if (has_dicom_name(name))
        return true;
    const int descriptor = openat(folder, name, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    char word[MAGIC_BYTES];
    const bool is = pread(descriptor, word, sizeof word, MAGIC_AT) == sizeof word &&
                    memcmp(word, MAGIC, sizeof word) == 0;
    close(descriptor);
    return is;
}

bool sm_is_dicom(const char *path) {
    DIR *listing = opendir(path);
    if (!listing)
        return is_dicom_file(AT_FDCWD, path);
    bool has_dicom = false, has_tiff = false;
    for (const struct dirent *entry; !has_tiff && (entry = readdir(listing));) {
        if (entry->d_name[0] == '.')
            continue;
        has_tiff = sm_ends_with(entry->d_name, ".tif") || sm_ends_with(entry->d_name, ".tiff");
        has_dicom = has_dicom || (!has_tiff && is_dicom_file(dirfd(listing), entry->d_name));
    }
    closedir(listing);
    return has_dicom && !has_tiff;
}

/* ---- Listing ---- */

typedef struct {
    const char *path;
    uint64_t series; /* a hash of its UID */
    double series_number;
    sm_frame_sizes sizes;
    sm_dicom_slice *slices; /* NULL for projections */
    int64_t item;
} member;

typedef struct {
    member *members;
    int64_t count;
} catalogue;

static int by_name(const void *one, const void *other) {
    return strcmp(*(const char *const *)one, *(const char *const *)other);
}

/* Returns how many DICOM files the folder has, and leaves their paths in `paths`. */
static int64_t list_folder(sm_context *context, sm_source *source, sm_buffer *paths) {
    DIR *listing = opendir(source->path);
    if (!listing)
        return sm_fail_errno(context, "read it");
    int64_t count = 0;
    for (const struct dirent *entry; sm_ok(context) && (entry = readdir(listing));) {
        if (entry->d_name[0] == '.' || !is_dicom_file(dirfd(listing), entry->d_name))
            continue;
        const char *path = sm_print(context, &source->pool, "%s/%s", source->path, entry->d_name);
        const char **all = sm_reserve(context, paths, count + 1, const char *);
        if (all)
            all[count++] = path;
    }
    closedir(listing);
    if (count > 0)
        qsort(paths->bytes, (size_t)count, sizeof(const char *), by_name);
    return count;
}

/* Returns whether it holds pixels. A directory or a report does not. */
static bool read_member(sm_context *context, sm_source *source, const char *path, member *out) {
    sm_dicom_file file;
    const sm_dicom_set set = sm_open_dicom(context, &file, path);
    const bool has_pixels = *sm_dicom_text(set, SM_Rows);
    if (has_pixels) {
        const char *uid = sm_dicom_text(set, SM_SeriesInstanceUID);
        *out = (member){.path = path,
                        .series = sm_fingerprint(0, uid, strlen(uid)),
                        .series_number = sm_dicom_number(set, SM_SeriesNumber, 0),
                        .sizes = sm_dicom_sizes(set)};
        if (!sm_holds_projections(set))
            out->slices = sm_new(context, &source->pool, out->sizes.frames, sm_dicom_slice);
        if (out->slices)
            sm_read_slices(set, path, out->sizes, out->slices);
    }
    sm_close_dicom(&file);
    return has_pixels && sm_ok(context);
}

static bool is_name_taken(const sm_source *source, const char *name) {
    const sm_item *items = source->items.bytes;
    for (int i = 0; i < source->item_count; i++)
        if (strcmp(items[i].name, name) == 0)
            return true;
    return false;
}

/* A series is named by its number, as its UID and description are the study's own. */
static void add_to_item(sm_context *context, sm_source *source, member *members, int64_t index) {
    member *self = &members[index];
    sm_item *items = source->items.bytes;
    for (int i = 0; self->slices && i < source->item_count; i++) {
        const member *first = &members[items[i].handle];
        if (first->slices && first->series == self->series) {
            self->item = i;
            items[i].shape[0] += self->sizes.frames;
            return;
        }
    }
    sm_label name = {""};
    if (source->descriptor < 0)
        sm_snprintf(name.text, sizeof name.text, "series%.0f", self->series_number);
    if (is_name_taken(source, name.text))
        sm_snprintf(name.text, sizeof name.text, "series%.0f-%d", self->series_number,
                    source->item_count + 1);
    self->item = source->item_count;
    sm_item *item =
        sm_add_item(context, source, name.text, SM_DENSE, 3,
                    (int64_t[]){self->sizes.frames, self->sizes.rows, self->sizes.columns});
    if (item)
        item->handle = index;
}

static void list_files(sm_context *context, sm_source *source, const char *const *paths,
                       int64_t count) {
    catalogue *all = sm_new(context, &source->pool, 1, catalogue);
    member *members = sm_new(context, &source->pool, count, member);
    if (!all || !members)
        return;
    all->members = members;
    source->kept_part = all;
    for (int64_t i = 0; i < count && sm_ok(context); i++) {
        if (read_member(context, source, paths[i], &members[all->count]))
            add_to_item(context, source, members, all->count++);
        if (source->descriptor < 0)
            sm_blame_member(context, paths[i]);
    }
    if (all->count == 0)
        sm_bad_input(context, "it holds no DICOM image; give a series' own file or folder");
    else if (all->count < count && sm_ok(context))
        sm_note(context, "%s: %" PRId64 " of its DICOM files hold no image, and are left out",
                source->label, count - all->count);
}

static bool list(sm_context *context, sm_source *source) {
    if (!sm_load_dicom_library(context))
        return false;
    if (source->descriptor >= 0) {
        list_files(context, source, &source->path, 1);
        return sm_ok(context);
    }
    sm_buffer paths = {0};
    const int64_t count = list_folder(context, source, &paths);
    list_files(context, source, paths.bytes, count);
    sm_buffer_free(&paths);
    return sm_ok(context);
}

/* ---- Reading ---- */

static uint64_t stamp_members(sm_context *context, const sm_source *source, uint64_t stamp) {
    (void)context;
    const catalogue *all = source->kept_part;
    for (int64_t i = 0; source->descriptor < 0 && i < all->count; i++)
        stamp = sm_stamp_path(stamp, all->members[i].path);
    return stamp;
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    const catalogue *all = source->kept_part;
    const member *first = &all->members[item->handle];
    if (!first->slices)
        return sm_read_projection_file(context, source, first->path, array);
    sm_pool scratch = {0};
    sm_dicom_slice *slices = sm_new(context, &scratch, item->shape[0], sm_dicom_slice);
    int64_t count = 0;
    for (const member *at = first; slices && at < all->members + all->count; at++) {
        if (at->item != first->item || !at->slices)
            continue;
        memcpy(slices + count, at->slices, (size_t)at->sizes.frames * sizeof *slices);
        count += at->sizes.frames;
    }
    if (slices)
        sm_read_volume(context, slices, count, source->is_precise, array);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static bool check_name(sm_context *context, const char *path) {
    sm_load_dicom_library(context);
    sm_blame(context, path);
    return sm_ok(context);
}

const sm_format sm_dicom_format = {.name = "DICOM",
                                   .extensions = ".dcm",
                                   .keeps_geometry = true,
                                   .keeps_unit = true,
                                   .recognizes = recognizes,
                                   .list = list,
                                   .stamp = stamp_members,
                                   .read_dense = read_dense,
                                   .check_name = check_name,
                                   .check_shape = sm_check_dicom_shape,
                                   .write_dense = sm_write_dicom,
                                   .plan_series = sm_plan_dicom_series,
                                   .write_slice = sm_write_dicom_slice};
