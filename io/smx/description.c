/* The JSON section of an .smx file. */
#include "io/smx/smx.h"

#include "sysmat/base/json.h"

#include <string.h>

static const char *const layouts[] = {"csr", "csc", "both"};

/* As the lengths of runs of pixels, which lie outside and inside by turns. */
static void describe_support(sm_context *context, cJSON *root, const sm_matrix *matrix) {
    const int64_t pixels = sm_columns(&matrix->shape);
    cJSON *runs = sm_json_array(context, root, "support");
    uint8_t is_inside = 0;
    for (int64_t first = 0, end = 0; first < pixels && sm_ok(context); first = end) {
        while (end < pixels && matrix->support[end] == is_inside)
            end++;
        sm_json_number(context, runs, NULL, (double)(end - first));
        is_inside = !is_inside;
    }
}

char *sm_print_description(sm_context *context, sm_pool *pool, const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    const sm_fold *fold = &matrix->fold;
    int members = 0;
    for (int i = 0; i < fold->order; i++)
        members |= 1 << fold->elements[i];
    const struct {
        const char *name;
        int64_t value;
    } counts[] = {{"nx", shape->image[0]},
                  {"ny", shape->image[1]},
                  {"nz", shape->image[2]},
                  {"image_rank", shape->image_rank},
                  {"views", shape->views},
                  {"detector_rows", shape->rows},
                  {"bins", shape->bins},
                  {"data_rank", shape->data_rank},
                  {"nonzeros", matrix->nonzeros},
                  {"stored_rows", fold->rows},
                  {"blocks", matrix->block_count},
                  {"precision", matrix->precision},
                  {"group", members},
                  {"mirrors", fold->mirrors},
                  {"shift_planes", fold->shift_planes},
                  {"padding", fold->padding}};
    cJSON *root = sm_json_object(context, NULL, NULL);
    for (int i = 0; i < SM_COUNT(counts); i++)
        sm_json_number(context, root, counts[i].name, (double)counts[i].value);
    sm_json_text(context, root, "layout", layouts[matrix->layout]);
    sm_json_flag(context, root, "sinograms_first", shape->is_pet);
    sm_json_flag(context, root, "normalize_columns", matrix->normalizes_columns);
    sm_json_flag(context, root, "column_major", matrix->is_column_major);
    if (matrix->has_file_axes)
        sm_json_flag(context, root, "file_axes", true);
    sm_json_flag(context, root, "negative_weights", matrix->has_negative_weights);
    if (matrix->shows_grid)
        sm_json_flag(context, root, "shows_grid", true);
    if (matrix->is_complex)
        sm_json_flag(context, root, "complex", true);
    if (matrix->support)
        describe_support(context, root, matrix);
    if (matrix->is_in_mm)
        sm_json_flag(context, root, "in_mm", true);
    cJSON *pose = matrix->has_frame_pose ? sm_json_array(context, root, "frame_pose") : NULL;
    for (int i = 0; pose && i < SM_POSE_ANGLES; i++)
        sm_json_number(context, pose, NULL, matrix->frame_pose[i]);
    sm_json_flag(context, root, "rounded", matrix->is_rounded);
    if (matrix->scan)
        sm_describe_recipe(context, root, matrix->recipe);
    char *text = sm_json_print(context, pool, root);
    cJSON_Delete(root);
    return text;
}

static int64_t read_count(sm_context *context, const cJSON *root, const char *name, int64_t least,
                          int64_t most) {
    double value = sm_json_get(root, name);
    if (value >= (double)least && value <= (double)most && value == floor(value))
        return (int64_t)value;
    sm_bad_input(context,
                 "the file is damaged, or over a limit: \"%s\" is not from %" PRId64 " to %" PRId64,
                 name, least, most);
    return least;
}

static void read_frame_pose(sm_context *context, const cJSON *root, sm_matrix *matrix) {
    const cJSON *pose = cJSON_GetObjectItemCaseSensitive(root, "frame_pose");
    matrix->has_frame_pose = pose != NULL;
    for (int i = 0; pose && i < SM_POSE_ANGLES; i++) {
        matrix->frame_pose[i] = cJSON_GetNumberValue(cJSON_GetArrayItem(pose, i));
        if (!(fabs(matrix->frame_pose[i]) <= 360))
            sm_bad_input(context, "the file is damaged: its frame_pose is not three angles");
    }
}

static bool read_flag(const cJSON *root, const char *name) {
    return cJSON_IsTrue(cJSON_GetObjectItemCaseSensitive(root, name));
}

static void read_shape(sm_context *context, const cJSON *root, sm_shape *shape) {
    /* Only stored rows and columns need 32-bit numbers. */
    int64_t most = sm_json_get(root, "blocks") == 0 ? INT64_C(1) << 53 : INT32_MAX;
    *shape = (sm_shape){.pixel = {1, 1, 1}, .is_pet = read_flag(root, "sinograms_first")};
    shape->image[0] = (int)read_count(context, root, "nx", 1, INT32_MAX);
    shape->image[1] = (int)read_count(context, root, "ny", 1, INT32_MAX / shape->image[0]);
    shape->image[2] =
        (int)read_count(context, root, "nz", 1, SM_MIN(most / sm_plane(shape), INT32_MAX));
    shape->image_rank = (int)read_count(context, root, "image_rank", 1, 3);
    shape->data_rank = (int)read_count(context, root, "data_rank", shape->is_pet ? 3 : 1, 3);
    shape->views = (int)read_count(context, root, "views", 1, INT32_MAX);
    shape->bins =
        (int)read_count(context, root, "bins", 1,
                        shape->data_rank > 1 ? SM_MIN(most / shape->views, INT32_MAX) : 1);
    shape->rows = (int)read_count(
        context, root, "detector_rows", 1,
        shape->data_rank > 2 ? SM_MIN(most / shape->views / shape->bins, INT32_MAX) : 1);
    if (shape->image_rank == 2 && shape->image[2] > 1)
        sm_bad_input(context, "the file is damaged: a 2D image has planes");
}

static void read_fold(sm_context *context, const cJSON *root, sm_matrix *matrix) {
    sm_fold *fold = &matrix->fold;
    int64_t members = read_count(context, root, "group", 1, 255);
    for (int element = 0; element < SM_SYMMETRIES; element++)
        if (members >> element & 1)
            fold->elements[fold->order++] = element;
    fold->mirrors = (int)read_count(context, root, "mirrors", 1, 2);
    fold->lanes = fold->order * fold->mirrors;
    fold->shift_planes = (int)read_count(context, root, "shift_planes", 0, SM_MOST_PLANES);
    fold->padding = (int)read_count(context, root, "padding", 0, SM_MOST_PLANES);
    fold->rows = (int32_t)read_count(context, root, "stored_rows", 0, INT32_MAX);
    if (sm_ok(context) && fold->rows > 0)
        sm_fold_check_group(context, fold, &matrix->shape);
}

static void read_support(sm_context *context, const cJSON *runs, sm_matrix *matrix) {
    const int64_t pixels = sm_columns(&matrix->shape);
    double total = 0;
    for (const cJSON *run = runs->child; run; run = run->next) {
        const double length = cJSON_GetNumberValue(run);
        total += length >= 0 && length == floor(length) ? length : NAN;
    }
    if (total != (double)pixels || pixels > INT32_MAX)
        sm_bad_input(context, "the file is damaged: its support does not cover its grid");
    sm_require_memory(context, (double)pixels, "the support");
    uint8_t *next = sm_new(context, &matrix->pool, pixels, uint8_t), is_inside = 0;
    matrix->support = next;
    for (const cJSON *run = runs->child; next && run; run = run->next) {
        const size_t length = (size_t)cJSON_GetNumberValue(run);
        if (is_inside)
            memset(next, 1, length);
        next += length;
        is_inside = !is_inside;
    }
}

static void read_recipe(sm_context *context, const cJSON *recipe, sm_matrix *matrix) {
    sm_keys *keys = &matrix->recipe;
    keys->pairs = sm_allocate(context, &matrix->pool, (size_t)cJSON_GetArraySize(recipe),
                              sizeof *keys->pairs);
    for (const cJSON *item = recipe->child; keys->pairs && item; item = item->next) {
        if (!item->string || !cJSON_IsString(item))
            continue;
        keys->pairs[keys->count][0] = sm_print(context, &matrix->pool, "%s", item->string);
        keys->pairs[keys->count++][1] = sm_print(context, &matrix->pool, "%s", item->valuestring);
    }
}

bool sm_read_description(sm_context *context, const char *text, sm_matrix *matrix) {
    cJSON *root = cJSON_Parse(text);
    if (!cJSON_IsObject(root))
        sm_bad_input(context, "its description could not be read");
    read_shape(context, root, &matrix->shape);
    read_fold(context, root, matrix);
    matrix->nonzeros = read_count(context, root, "nonzeros", 0, INT64_C(1) << 53);
    matrix->block_count =
        read_count(context, root, "blocks", matrix->fold.rows > 0, matrix->fold.rows);
    matrix->nonzeros = matrix->block_count ? matrix->nonzeros : -1;
    matrix->precision = (int)read_count(context, root, "precision", 16, 32);
    const char *layout = cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(root, "layout"));
    while (layout && matrix->layout < SM_COUNT(layouts) &&
           strcmp(layout, layouts[matrix->layout]) != 0)
        matrix->layout++;
    if (!layout || matrix->layout == SM_COUNT(layouts) || matrix->precision % 16)
        sm_bad_input(context, "the file is damaged: its layout or precision is unknown");
    matrix->normalizes_columns = read_flag(root, "normalize_columns");
    matrix->is_column_major = read_flag(root, "column_major");
    matrix->has_file_axes = read_flag(root, "file_axes");
    matrix->has_negative_weights = read_flag(root, "negative_weights");
    matrix->shows_grid = read_flag(root, "shows_grid");
    matrix->is_in_mm = read_flag(root, "in_mm");
    read_frame_pose(context, root, matrix);
    matrix->is_rounded = read_flag(root, "rounded");
    const cJSON *recipe = cJSON_GetObjectItemCaseSensitive(root, "recipe");
    const cJSON *support = cJSON_GetObjectItemCaseSensitive(root, "support");
    matrix->is_complex = read_flag(root, "complex");
    if ((recipe && (support || matrix->is_complex)) ||
        (matrix->is_complex && matrix->shape.views % 2 != 0))
        sm_bad_input(context, "the file is damaged: its description contradicts itself");
    if (support && sm_ok(context))
        read_support(context, support, matrix);
    if (recipe && sm_ok(context))
        read_recipe(context, recipe, matrix);
    cJSON_Delete(root);
    return sm_ok(context);
}

void sm_describe_recipe(sm_context *context, cJSON *parent, sm_keys recipe) {
    cJSON *object = sm_json_object(context, parent, "recipe");
    for (int i = 0; i < recipe.count; i++)
        sm_json_text(context, object, recipe.pairs[i][0], recipe.pairs[i][1]);
}

const char *sm_layout_name(int layout) {
    return layouts[layout];
}
