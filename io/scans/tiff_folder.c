/* A folder of TIFF files. Each series of names in it is an item. */
#include "io/arrays/tiff_stack.h"
#include "io/scans/folder_angles.h"
#include "io/scans/folder_roles.h"

#include <string.h>
#include <unistd.h>

/* The source keeps one for each of its items. */
typedef struct {
    const char **paths;
    int64_t count;
    sm_tiff_stack counted;
} series;

static const series *series_of(const sm_source *source, const sm_item *item) {
    return (const series *)source->kept_part + item->handle;
}

/* A scan's folder may hold no more than its flats and darks, and a folder with the projections. */
static void enter_projections(sm_context *context, sm_source *source, sm_folder *files) {
    sm_label names[SM_MOST_SERIES];
    int count = sm_list_series(*files, names);
    if (count > SM_MOST_SERIES || (count > 0 && (source->name || source->reading.frames)))
        return;
    for (int i = 0; i < count; i++)
        if (sm_role_of(names[i].text) == SM_PROJECTIONS)
            return;
    const char *choices = NULL;
    const char *inner = sm_find_projections(context, &source->pool, source->path, &choices);
    sm_folder frames = inner ? sm_read_folder(context, &source->pool, inner) : (sm_folder){0};
    if (frames.count > files->count) {
        sm_note(context, "%s: taking the frames in %s", source->label, inner);
        source->path = inner;
        *files = frames;
    } else if (count == 0) {
        sm_bad_input(context, "it is a folder, with no TIFF files in it%s%s",
                     choices ? "; name one of " : "", choices ? choices : "");
    }
}

static void add_series(sm_context *context, sm_source *source, sm_folder files, const char *name,
                       series *self) {
    self->paths = sm_series_paths(context, &source->pool, source->path, files, name, &self->count);
    if (self->paths)
        sm_stack_tiff_files(context, self->paths, self->count, false, &self->counted);
    const sm_tiff_stack *counted = &self->counted;
    if (sm_is_hyperstack(&counted->description) && counted->pages > self->count)
        sm_warn(context, "%s: its channels, slices and times are read as pages, in turn",
                counted->first_name);
    const int64_t shape[] = {counted->pages, counted->size[SM_TIFF_ROWS],
                             counted->size[SM_TIFF_COLUMNS]};
    int skipped = counted->pages == 1;
    sm_item *item = sm_add_item(context, source, name, SM_DENSE, 3 - skipped, shape + skipped);
    if (item)
        item->handle = source->item_count - 1;
}

static bool list(sm_context *context, sm_source *source) {
    if (access(source->path, R_OK | X_OK) != 0)
        return sm_fail_errno(context, "open it");
    sm_folder files = sm_read_folder(context, &source->pool, source->path);
    enter_projections(context, source, &files);
    sm_label names[SM_MOST_SERIES];
    int count = sm_list_series(files, names);
    if (count > SM_MOST_SERIES)
        return sm_bad_input(context, "its files' names form more than %d series; number them",
                            SM_MOST_SERIES);
    series *all = sm_new(context, &source->pool, count, series);
    source->kept_part = all;
    for (int i = 0; i < count && sm_ok(context); i++)
        add_series(context, source, files, names[i].text, &all[i]);
    return sm_ok(context);
}

/* Evenly numbered frames with a gap have lost one, and every later angle would be wrong. */
static void check_numbers(sm_context *context, const series *frames) {
    const char *names[3] = {0};
    double numbers[3] = {0};
    for (int64_t i = 0; i < frames->count; i++) {
        const char *name = strrchr(frames->paths[i], '/') + 1, *digits = strrchr(name, '.');
        while (digits > name && digits[-1] >= '0' && digits[-1] <= '9')
            digits--;
        memmove(names, names + 1, 2 * sizeof *names);
        memmove(numbers, numbers + 1, 2 * sizeof *numbers);
        names[2] = name;
        numbers[2] = digits > name && digits[-1] == '.' ? NAN : sm_to_double(digits, &digits);
        for (int k = 0; names[0] && k < 2; k++)
            if (numbers[2 - k] - numbers[1 - k] == 1 && numbers[k + 1] - numbers[k] > 1)
                sm_bad_input(
                    context,
                    "a frame is missing between %s and %s; if that is meant, give --angles",
                    names[k], names[k + 1]);
    }
}

static bool describe(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    const sm_item *items = source->items.bytes, *chosen = NULL;
    int candidates = 0;
    for (const sm_item *at = items; at < items + source->item_count; at++) {
        sm_frame_kind role = source->item_count > 1 ? sm_role_of(at->name) : SM_PROJECTIONS;
        if (source->name ? strcmp(source->name, at->name) == 0 : role == SM_PROJECTIONS) {
            chosen = at;
            candidates++;
        } else if (role != SM_PROJECTIONS) {
            sm_add_frames(context, &source->pool,
                          role == SM_FLATS ? &facts->white_file : &facts->dark_file, source->path,
                          at->name);
            *(role == SM_FLATS ? &facts->flats : &facts->darks) +=
                series_of(source, at)->counted.pages;
        }
    }
    if (candidates != 1)
        return sm_ok(context);
    const series *frames = series_of(source, chosen);
    source->name = chosen->name;
    facts->kind = "folder of TIFF files";
    const char *parent = sm_find_references(context, &source->pool, source->path, facts);
    sm_name_tiff_pixel(context, source, &frames->counted, facts);
    sm_find_folder_angles(context, source, frames->paths, frames->count, frames->counted.pages,
                          parent, facts);
    if (!facts->angle_file && !facts->angles && source->reading.needs_every_frame)
        check_numbers(context, frames);
    return sm_ok(context);
}

static uint64_t stamp_frames(sm_context *context, const sm_source *source, uint64_t stamp) {
    (void)context;
    const series *all = source->kept_part;
    for (const series *at = all; at < all + source->item_count; at++)
        for (int64_t i = 0; i < at->count; i++)
            stamp = sm_stamp_path(stamp, at->paths[i]);
    return stamp;
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    const series *frames = series_of(source, item);
    return sm_read_tiff_files(context, source, item, frames->paths, frames->count, false, array);
}

const sm_format sm_tiff_folder_format = {.name = "TIFF",
                                         .reads_parts = true,
                                         .list = list,
                                         .describe = describe,
                                         .stamp = stamp_frames,
                                         .read_dense = read_dense};
