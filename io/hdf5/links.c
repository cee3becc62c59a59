#include "io/hdf5/links.h"

#include "io/file/hdf5_filters.h"
#include "io/hdf5/sparse_groups.h"
#include "sysmat/base/hash.h"

#include <string.h>

typedef struct walk {
    sm_context *context;
    sm_source *source;
    const char *path; /* of this group, with a final slash unless it is the root */
    int64_t identity;
    int depth;
    const struct walk *parent;
    int64_t *links; /* seen in all */
} walk;

typedef struct {
    char text[4096];
} file_name;

static file_name file_of(hid_t object) {
    file_name name = {""};
    H5Fget_name(object, name.text, sizeof name.text);
    return name;
}

/* The same for every name of an object. */
static int64_t identity_of(hid_t object) {
    H5G_stat_t facts = {0};
    H5Gget_objinfo(object, ".", true, &facts);
    file_name file = file_of(object);
    uint64_t hash = sm_fingerprint(0, facts.objno, sizeof facts.objno);
    return (int64_t)(sm_fingerprint(hash, file.text, strlen(file.text)) >> 1);
}

static void add_lost(const walk *self, hid_t group, const char *name, const char *path,
                     const H5L_info_t *link) {
    sm_context *context = self->context;
    sm_pool *pool = &self->source->pool;
    const char *file = NULL, *target = NULL;
    unsigned flags = 0;
    char *value =
        link->type == H5L_TYPE_HARD ? NULL : sm_new(context, pool, link->u.val_size + 1, char);
    if (value && H5Lget_val(group, name, value, link->u.val_size, H5P_DEFAULT) >= 0 &&
        link->type == H5L_TYPE_EXTERNAL)
        H5Lunpack_elink_val(value, link->u.val_size, &flags, &file, &target);
    const char *remark =
        file ? sm_print(context, pool, "a link to %s in %s, which is missing or cannot be read",
                        target, file)
        : value
            ? sm_print(context, pool, "a link to %s, which is missing", value)
            : "damaged, or written by a newer HDF5 than sysmat's; save it with libver='earliest'";
    sm_item *item = sm_add_item(context, self->source, path, SM_UNUSABLE, 0, NULL);
    if (item) {
        item->remark = remark;
        item->is_lost = link->type != H5L_TYPE_SOFT;
    }
}

static void add_dataset(const walk *self, hid_t object, const char *path) {
    sm_source *source = self->source;
    sm_dataset dataset = sm_hdf5_dataset(object, ".");
    sm_item *item =
        sm_add_item(self->context, source, path, dataset.remark ? SM_UNUSABLE : SM_DENSE,
                    dataset.rank, dataset.shape);
    sm_hdf5_close(dataset.id);
    if (!item)
        return;
    item->remark = dataset.remark ? dataset.remark : item->remark;
    const bool is_complex = dataset.remark && sm_hdf5_is_complex(object);
    if (!dataset.remark || is_complex)
        sm_allow_streaming(item, dataset.rank, is_complex);
    item->handle = identity_of(object);
    for (const sm_item *other = source->items.bytes; other < item && item->rank > 0; other++)
        item->is_alias |= other->handle == item->handle;
}

static herr_t visit_link(hid_t group, const char *name, const H5L_info_t *link, void *user);

static void visit_group(walk *self, hid_t group) {
    self->identity = identity_of(group);
    for (const walk *above = self->parent; above; above = above->parent)
        if (above->identity == self->identity)
            return;
    if (self->depth > SM_MOST_NESTING)
        sm_bad_input(self->context, "its groups lie more than %d deep", SM_MOST_NESTING);
    else if (H5Aexists(group, "OCTAVE_NEW_FORMAT") > 0)
        sm_bad_input(self->context, "Octave's own HDF5 layout is not read; save with -v7");
    else if (H5Literate(group, H5_INDEX_NAME, H5_ITER_INC, NULL, visit_link, self) < 0)
        sm_bad_input(self->context, "the HDF5 file is damaged");
    else
        sm_hdf5_list_sparse(self->context, self->source, group, self->path);
}

static herr_t visit_link(hid_t group, const char *name, const H5L_info_t *link, void *user) {
    const walk *self = user;
    char path[SM_NAME_BYTES];
    if (++*self->links > 4 * (int64_t)SM_MOST_ITEMS)
        sm_bad_input(self->context, "it holds too many links");
    hid_t object = H5Oopen(group, name, H5P_DEFAULT);
    H5I_type_t type = object >= 0 ? H5Iget_type(object) : H5I_BADID;
    sm_snprintf(path, sizeof path, "%s%s%s", self->path, name, type == H5I_GROUP ? "/" : "");
    if (object < 0)
        add_lost(self, group, name, path, link);
    else if (type == H5I_DATASET)
        add_dataset(self, object, path);
    else if (type == H5I_GROUP)
        visit_group(
            &(walk){self->context, self->source, path, 0, self->depth + 1, self, self->links},
            object);
    sm_hdf5_close(object);
    return sm_ok(self->context) ? 0 : -1;
}

bool sm_hdf5_list(sm_context *context, sm_source *source, hid_t file) {
    int64_t links = 0;
    visit_group(&(walk){context, source, "", .links = &links}, file);
    return sm_ok(context);
}

/* A visit to the sources of a virtual dataset, and to theirs in turn. */
typedef struct {
    sm_context *context;
    uint64_t stamp; /* of the files that were found */
    bool needs_all; /* a missing source is an error */
} source_walk;

static void visit_sources(source_walk *self, hid_t dataset, int depth);

/* The file that holds a dataset, and the dataset's place in it. */
static uint64_t stamp_holder(uint64_t stamp, hid_t dataset) {
    H5G_stat_t facts = {0};
    H5Gget_objinfo(dataset, ".", true, &facts);
    return sm_stamp_path(sm_fingerprint(stamp, facts.objno, sizeof facts.objno),
                         file_of(dataset).text);
}

/* Returns whether it is there. HDF5 looks beside the file that holds the virtual dataset, and in
 * the working folder. */
static bool visit_source(source_walk *self, hid_t holder, const char *name, const char *part,
                         int depth) {
    sm_context *context = self->context;
    sm_pool scratch = {0};
    file_name own = file_of(holder);
    const char *base = strrchr(name, '/') ? strrchr(name, '/') + 1 : name;
    const char *places[] = {sm_path_beside(context, &scratch, own.text, name), name,
                            sm_path_beside(context, &scratch, own.text, base)};
    hid_t file = strcmp(name, ".") == 0 ? H5Iget_file_id(holder) : -1;
    for (int i = 0; i < SM_COUNT(places) && file < 0 && sm_ok(context); i++)
        file = H5Fopen(places[i], H5F_ACC_RDONLY, H5P_DEFAULT);
    hid_t source = file >= 0 ? H5Dopen2(file, part, H5P_DEFAULT) : -1;
    bool is_found = source >= 0 && depth <= 4;
    if (is_found) {
        self->stamp = stamp_holder(self->stamp, source);
        visit_sources(self, source, depth + 1);
    }
    sm_hdf5_close(source);
    sm_hdf5_close(file);
    sm_pool_free(&scratch);
    return is_found;
}

/* In the name of a source, %b stands for the number of a block. */
static file_name numbered(const char *pattern, int block) {
    file_name name = {""};
    for (const char *mark; (mark = strstr(pattern, "%b")); pattern = mark + 2) {
        size_t used = strlen(name.text);
        sm_snprintf(name.text + used, sizeof name.text - used, "%.*s%d", (int)(mark - pattern),
                    pattern, block);
    }
    size_t used = strlen(name.text);
    sm_snprintf(name.text + used, sizeof name.text - used, "%s", pattern);
    return name;
}

static void visit_mapping(source_walk *self, hid_t dataset, const char *name, const char *part,
                          int depth) {
    if (strstr(name, "%b") || strstr(part, "%b")) {
        /* Such a dataset simply ends at the first source that is missing. */
        for (int block = 0; block < SM_MOST_ITEMS; block++)
            if (!visit_source(self, dataset, numbered(name, block).text, numbered(part, block).text,
                              depth))
                break;
    } else if (!visit_source(self, dataset, name, part, depth) && self->needs_all) {
        sm_bad_input(
            self->context,
            "it is a virtual dataset, and its source %s in %s is missing or cannot be read", part,
            name);
    }
}

static void visit_sources(source_walk *self, hid_t dataset, int depth) {
    hid_t creation = H5Dget_create_plist(dataset);
    sm_hdf5_provide_filters(creation);
    size_t count = 0;
    if (H5Pget_layout(creation) == H5D_VIRTUAL)
        H5Pget_virtual_count(creation, &count);
    file_name name = {""}, part = {""}, last_name = {""}, last_part = {""};
    for (size_t i = 0; i < count && sm_ok(self->context); i++, last_name = name, last_part = part) {
        H5Pget_virtual_filename(creation, i, name.text, sizeof name.text - 1);
        H5Pget_virtual_dsetname(creation, i, part.text, sizeof part.text - 1);
        if (strcmp(name.text, last_name.text) != 0 || strcmp(part.text, last_part.text) != 0)
            visit_mapping(self, dataset, name.text, part.text, depth);
    }
    sm_hdf5_close(creation);
}

bool sm_hdf5_check_sources(sm_context *context, hid_t dataset) {
    visit_sources(&(source_walk){.context = context, .needs_all = true}, dataset, 0);
    return sm_ok(context);
}

uint64_t sm_hdf5_stamp(sm_context *context, const sm_source *source, hid_t file, uint64_t stamp) {
    source_walk self = {.context = context, .stamp = stamp};
    const sm_item *items = source->items.bytes;
    for (const sm_item *at = items; at < items + source->item_count; at++) {
        hid_t dataset = at->kind == SM_DENSE ? H5Dopen2(file, at->name, H5P_DEFAULT) : -1;
        if (dataset < 0)
            continue;
        /* An unpacked copy is new in each run; the packed file stands for it. */
        if (strcmp(file_of(dataset).text, source->path) != 0)
            self.stamp = stamp_holder(self.stamp, dataset);
        visit_sources(&self, dataset, 0);
        sm_hdf5_close(dataset);
    }
    return self.stamp;
}
