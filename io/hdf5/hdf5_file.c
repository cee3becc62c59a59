/* HDF5 files. Arrays are written in the Data Exchange layout. */
#include "io/file/facts.h"
#include "io/file/value_facts.h"
#include "io/hdf5/input.h"
#include "io/hdf5/links.h"
#include "io/hdf5/scans.h"
#include "io/hdf5/sparse_groups.h"

#include <string.h>
#include <unistd.h>

static bool list(sm_context *context, sm_source *source) {
    sm_hdf5_lock();
    if (sm_hdf5_open_source(context, source) && source->item_count > 0)
        sm_hdf5_find_scan(source);
    sm_hdf5_unlock();
    return sm_ok(context);
}

/* A context for work under HDF5's lock, which holds its notes back until that is released. */
typedef struct {
    sm_context context;
    char notes[SM_WARNING_BYTES]; /* each a byte for its kind, and then a string */
    size_t used;
} locked_work;

static void hold_note(void *user, sysmat_note_kind kind, const char *text) {
    locked_work *work = user;
    size_t bytes = strlen(text) + 1;
    if (work->used + 1 + bytes > sizeof work->notes)
        return;
    work->notes[work->used] = (char)kind;
    memcpy(work->notes + work->used + 1, text, bytes);
    work->used += 1 + bytes;
}

static sm_context *begin_work(locked_work *work, const sm_context *outer) {
    *work = (locked_work){.context = {.status = outer->status,
                                      .note = hold_note,
                                      .user = work,
                                      .threads = outer->threads,
                                      .communicator = outer->communicator}};
    sm_hdf5_lock();
    return &work->context;
}

static bool end_work(const locked_work *work, sm_context *outer) {
    sm_hdf5_unlock();
    for (size_t at = 0; at < work->used; at += 2 + strlen(work->notes + at + 1))
        sm_tell(outer, (sysmat_note_kind)work->notes[at], "%s", work->notes + at + 1);
    if (!sm_ok(&work->context))
        sm_set_error(outer, (sysmat_status)work->context.status, "%s", work->context.message);
    return sm_ok(outer);
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    locked_work work;
    sm_hdf5_read_item(begin_work(&work, context), source, item, array);
    return end_work(&work, context);
}

static void close_object(hid_t object) {
    sm_hdf5_lock();
    sm_hdf5_close(object);
    sm_hdf5_unlock();
}

static bool stream(sm_context *context, sm_source *source, const sm_item *item,
                   sm_value_sink *sink) {
    sm_hdf5_lock();
    sm_dataset dataset = sm_hdf5_dataset(sm_hdf5_file_of(source), item->name);
    if (dataset.id >= 0 && sm_hdf5_check_sources(context, dataset.id))
        sm_hdf5_check_size(context, &dataset);
    sm_hdf5_unlock();
    if (sm_ok(context))
        sm_hdf5_stream(context, &dataset, false, sink);
    close_object(dataset.id);
    return sm_ok(context);
}

static bool read_sparse(sm_context *context, sm_source *source, const sm_item *item,
                        sm_collector *collector) {
    static const char *const members[] = {"data", "indices", "indptr", "row", "col"};
    sm_hdf5_lock();
    hid_t group = H5Gopen2(sm_hdf5_file_of(source), item->name[0] ? item->name : "/", H5P_DEFAULT);
    if (group < 0)
        sm_bad_input(context, "%s is damaged", item->name);
    for (int i = 0; i < SM_COUNT(members) && sm_ok(context); i++) {
        sm_dataset member = sm_hdf5_dataset(group, members[i]);
        if (member.id >= 0)
            sm_hdf5_check_sources(context, member.id);
        sm_hdf5_close(member.id);
    }
    sm_hdf5_unlock();
    if (sm_ok(context))
        sm_hdf5_play_group(context, source, item, group, collector);
    close_object(group);
    return sm_ok(context);
}

static bool describe(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    locked_work work;
    sm_hdf5_describe_scan(begin_work(&work, context), source, facts);
    return end_work(&work, context);
}

static uint64_t stamp_linked_files(sm_context *context, const sm_source *source, uint64_t stamp) {
    sm_hdf5_lock();
    stamp = sm_hdf5_stamp(context, source, sm_hdf5_file_of(source), stamp);
    sm_hdf5_unlock();
    return stamp;
}

static void state_numbers(hid_t group, const char *name, int count, const double *values) {
    hid_t space = H5Screate_simple(count > 1, (hsize_t[]){(hsize_t)count}, NULL);
    hid_t attribute = H5Acreate_by_name(group, "data", name, H5T_NATIVE_DOUBLE, space, H5P_DEFAULT,
                                        H5P_DEFAULT, H5P_DEFAULT);
    H5Awrite(attribute, H5T_NATIVE_DOUBLE, values);
    sm_hdf5_close(attribute);
    sm_hdf5_close(space);
}

/* As Fiji and ilastik read it. */
static void state_voxel(hid_t group, const double *pixel) {
    state_numbers(group, "element_size_um", 3,
                  (double[]){1e3 * pixel[2], 1e3 * pixel[1], 1e3 * pixel[0]});
}

/* By netCDF's names. */
static void state_window(hid_t group, sm_codes coding) {
    state_numbers(group, "scale_factor", 1, (double[]){sm_code_step(coding)});
    state_numbers(group, "add_offset", 1, &coding.low);
}

static hid_t stored_type(const sm_array *array) {
    if (array->code_bits == 0)
        return H5T_NATIVE_FLOAT;
    return array->code_bits == 8 ? H5T_NATIVE_UINT8 : H5T_NATIVE_UINT16;
}

static void fill_file(sm_context *context, hid_t file, const sm_array *array) {
    hid_t creation = H5Pcreate(H5P_GROUP_CREATE), text = H5Tcopy(H5T_C_S1);
    H5Pset_obj_track_times(creation, false);
    H5Tset_size(text, sizeof "exchange");
    hid_t group = H5Gcreate2(file, "exchange", H5P_DEFAULT, creation, H5P_DEFAULT);
    sm_hdf5_write(context, file, "implements", 0, NULL, text, "exchange");
    sm_hdf5_write(context, group, "data", array->rank, array->shape, stored_type(array),
                  array->values);
    if (array->code_bits > 0 && sm_ok(context))
        state_window(group, sm_codes_of(array, 1));
    sm_facts facts = sm_write_facts_and_window(array);
    if (facts.text[0])
        sm_hdf5_annotate(context, group, "data", "sysmat", facts.text);
    const sm_value_facts meaning = sm_write_value_facts(array);
    if (meaning.text[0])
        sm_hdf5_annotate(context, group, "data", "sysmat_values", meaning.text);
    if (array->meaning.unit != SM_UNSTATED_UNIT)
        sm_hdf5_annotate(context, group, "data", "units", sm_value_unit_words[array->meaning.unit]);
    if (array->geometry.pixel[0] > 0 && !array->geometry.has_no_unit && sm_ok(context))
        state_voxel(group, array->geometry.pixel);
    if (array->angles)
        sm_hdf5_write(context, group, "theta", 1, &array->angle_count, H5T_NATIVE_DOUBLE,
                      array->angles);
    sm_hdf5_close(group);
    sm_hdf5_close(text);
    sm_hdf5_close(creation);
}

static bool write_dense(sm_context *context, sm_output *output, const char *path,
                        const sm_array *array) {
    (void)path;
    sm_hdf5_lock();
    hid_t file = sm_hdf5_create(context, NULL);
    if (file >= 0) {
        fill_file(context, file, array);
        sm_hdf5_finish(context, file, output);
    }
    sm_hdf5_unlock();
    return sm_ok(context);
}

static int64_t write_headers(sm_context *context, const char *path, const sm_array *array) {
    hid_t file = sm_hdf5_create(context, path);
    if (file < 0)
        return -1;
    fill_file(context, file, array);
    sm_dataset data = sm_hdf5_dataset(file, "exchange/data");
    haddr_t offset = data.id >= 0 ? H5Dget_offset(data.id) : HADDR_UNDEF;
    sm_hdf5_close(data.id);
    if (H5Fclose(file) < 0 || offset == HADDR_UNDEF)
        sm_set_errno_error(context, "write it");
    return (int64_t)(offset & INT64_MAX);
}

static int64_t lay_out(sm_context *context, sm_output *output, const char *path,
                       const sm_array *array) {
    (void)path;
    sm_array outline = *array;
    outline.values = NULL;
    sm_hdf5_lock();
    int64_t offset = write_headers(context, output->temporary, &outline);
    sm_hdf5_unlock();
    return offset;
}

/* The signature follows a user block of 0, 512, 1024, 2048, ... bytes. */
static bool recognizes(const sm_source *source) {
    char bytes[8];
    for (int64_t offset = 0; offset < source->size; offset = SM_MAX(2 * offset, 512))
        if (pread(source->descriptor, bytes, 8, offset) == 8 &&
            memcmp(bytes, "\x89HDF\r\n\x1a\n", 8) == 0)
            return true;
    return false;
}

const sm_format sm_hdf5_format = {.name = "HDF5",
                                  .extensions = ".h5 .hdf5",
                                  .recognizes = recognizes,
                                  .reads_parts = true,
                                  .keeps_geometry = true,
                                  .keeps_unit = true,
                                  .least_code_bytes = 1,
                                  .list = list,
                                  .describe = describe,
                                  .stamp = stamp_linked_files,
                                  .read_dense = read_dense,
                                  .read_sparse = read_sparse,
                                  .stream = stream,
                                  .lay_out = lay_out,
                                  .write_dense = write_dense};
