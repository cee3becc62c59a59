#include "recon/plan/description.h"

#include "io/growing.h"
#include "recon/geometry/fields.h"
#include "recon/options/recipe.h"
#include "sysmat/base/hash.h"
#include "sysmat/model/models.h"

#include <string.h>
#include <sys/stat.h>

/* A value for each row of the table of options, or NULL. */
typedef struct {
    sm_context *context;
    sm_pool *pool;
    const char **values;
} texts;

static void put(texts *self, const char *flag, const char *value) {
    self->values[sm_option_find(flag) - sm_option_table] =
        value ? sm_print(self->context, self->pool, "%s", value) : NULL;
}

static void put_keys(texts *self, sm_keys keys) {
    for (int i = 0; i < keys.count; i++)
        put(self, keys.pairs[i][0], keys.pairs[i][1]);
}

static sm_keys keys_of(const texts *self) {
    sm_keys keys = {
        0, sm_allocate(self->context, self->pool, (size_t)sm_option_count, sizeof *keys.pairs)};
    for (int i = 0; keys.pairs && i < sm_option_count; i++) {
        if (!self->values[i])
            continue;
        keys.pairs[keys.count][0] = sm_option_table[i].name;
        keys.pairs[keys.count++][1] = self->values[i];
    }
    return keys;
}

/* A run with no --matrix and no recipe. */
static bool is_from_file(const sm_plan *plan) {
    return !plan->job.matrix && !sm_given(plan->options, "matrix");
}

static void put_preparation(texts *self, const sm_plan *plan) {
    const sm_preparation *preparation = &plan->inputs.route.preparation;
    if (preparation->axes_from != SM_FROM_DEFAULT && preparation->axes_from != SM_FROM_FLAG)
        put(self, "axes", sm_axes_label(preparation->axes).text);
    if (!isnan(preparation->open_beam) && !sm_given(plan->options, "white"))
        put(self, "white", "air");
    if (preparation->finds_background && !sm_given(plan->options, "background"))
        put(self, "background", "auto");
    if (!sm_given(plan->options, "blank-views"))
        put(self, "blank-views", sm_list_blank_views(self->context, self->pool, preparation));
    if (preparation->padding[0] + preparation->padding[1] > 0 && !sm_given(plan->options, "pad"))
        put(self, "pad", "yes");
    if (preparation->pad_attenuation > 0)
        put(self, "pad-attenuation", sm_number_label(preparation->pad_attenuation).text);
    if (sm_given(plan->options, "beam-hardening")) {
        const double *added = preparation->hardening.added;
        put(self, "beam-hardening",
            sm_print(self->context, self->pool, "%s,%s", sm_number_label(added[2]).text,
                     sm_number_label(added[3]).text));
    }
    if (preparation->series.volumes > 1 && !isnan(preparation->series.turn))
        put(self, "turn-per-volume", sm_number_label(preparation->series.turn).text);
    if (preparation->models_outside)
        put(self, "outside", "yes");
    if (isnan(sm_peek(sm_setting_of(plan->options, "detector-roll"), NAN)))
        put(self, "detector-roll", "0");
    /* Vectors replace the file's pose, which an upright matrix would otherwise take up. */
    const bool has_vectors = is_from_file(plan) && sm_given(plan->options, "vectors");
    for (int i = 0; i < SM_POSE_ANGLES; i++) {
        double angle = preparation->pose.angles[i];
        if (angle != 0 || plan->matrix.has_frame_pose || has_vectors)
            put(self, sm_pose_flags[i], sm_number_label(angle).text);
    }
}

/* The flags, and what was chosen where they were silent. */
static bool begin_texts(texts *self, const sm_plan *plan) {
    self->values = sm_new(self->context, self->pool, sm_option_count, const char *);
    sm_keys given = sm_options_as_keys(self->context, self->pool, plan->options, ~0);
    if (!sm_ok(self->context))
        return false;
    put_keys(self, given);
    if (plan->algorithm.from.origin == SM_FROM_OTHERS)
        put(self, "algorithm", plan->method->name);
    if (plan->has_default_auto_subsets)
        put(self, "subsets", "auto");
    if (plan->presentation.millimetres == 0 && !sm_given(plan->options, "unit"))
        put(self, "unit", "bins");
    if (plan->inputs.route.has_steps)
        put_preparation(self, plan);
    return sm_ok(self->context);
}

/* As numbers, so that a recipe does not depend on which frames are sampled. */
static void put_levels(texts *self, const sm_plan *plan) {
    const sm_preparation *preparation = &plan->inputs.route.preparation;
    if (!isnan(preparation->open_beam))
        put(self, "white", sm_number_label(preparation->open_beam).text);
    if (preparation->finds_background || is_from_file(plan))
        put(self, "background", sm_number_label(preparation->background).text);
}

bool sm_save_recipe(sm_context *context, const sm_plan *plan, const char *path) {
    sm_pool scratch = {0};
    texts all = {context, &scratch};
    if (begin_texts(&all, plan)) {
        if (plan->inputs.route.has_steps)
            put_levels(&all, plan);
        /* A recipe with [solve] has the defaults of a scan, and this run had not. */
        bool is_transmission = !plan->matrix.shape.is_pet && !sm_scan_is_spect(plan->matrix.scan);
        if (!plan->is_scan && is_transmission && !sm_given(plan->options, "mend"))
            put(&all, "mend", "no");
        if (plan->matrix.shape.times > 0)
            put(&all, "tof-fwhm", NULL);
        sm_write_recipe(context, plan->matrix.recipe, keys_of(&all), path);
        const double *alpha = plan->inputs.route.preparation.phase_alpha;
        if (!sm_stack_of(plan)->is_volume && sm_given(plan->options, "row-height") &&
            alpha[0] != alpha[1])
            sm_warn(context,
                    "%s lacks --row-height, as a stack of slices has no rows, so its phase "
                    "retrieval will differ",
                    path);
    }
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++)
        if (sm_setting_of(plan->options, at->name).array && !(at->group == SM_FOR_EVENTS))
            sm_warn(context, "%s lacks --%s, which was given as an array", path, at->name);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

/* ---- Telling jobs apart ---- */

static bool shapes_the_image(const sm_option *option) {
    static const char *const others[] = {"threads", "quiet",  "memory",
                                         "slab",    "resume", "checkpoint-seconds"};
    for (int i = 0; i < SM_COUNT(others); i++)
        if (strcmp(option->name, others[i]) == 0)
            return false;
    return option->kind != SM_OUTPUT;
}

static uint64_t hash_keys(sm_context *context, sm_pool *pool, uint64_t hash, sm_keys keys) {
    for (int i = 0; i < keys.count && sm_ok(context); i++) {
        const char *name = keys.pairs[i][0], *value = keys.pairs[i][1], *variable = NULL;
        const sm_option *option = sm_option_find(name);
        if (!shapes_the_image(option))
            continue;
        hash = sm_fingerprint(sm_fingerprint(hash, name, strlen(name)), value, strlen(value));
        const char *path =
            option->kind == SM_INPUT ? sm_split_source(context, pool, value, &variable) : NULL;
        if (path)
            hash = sm_file_stamp(hash, path);
    }
    return hash;
}

/* That release kept a scan's geometry among the flags, before it was given the usual 2D model. */
static void put_released_geometry(texts *self, const sm_plan *plan) {
    put(self, "range", NULL);
    put(self, "rows", NULL);
    put(self, "row-height", NULL);
    put(self, "center-row", NULL);
    put_keys(self, plan->matrix.recipe);
    if (!sm_given(plan->options, "model") && !sm_stack_of(plan)->is_volume)
        put(self, "model", NULL);
}

/* A scan that takes the fourier model by itself is the job that it was with the strip model. */
static sm_keys recipe_to_hash(sm_context *context, sm_pool *pool, const sm_plan *plan) {
    if (!is_from_file(plan) || sm_given(plan->options, "model") ||
        !sm_scan_is_fourier(plan->matrix.scan))
        return plan->matrix.recipe;
    sm_geometry geometry = *plan->matrix.geometry;
    sm_fill(geometry.model, SM_STRIP, SM_FROM_OTHERS);
    return sm_recipe_of(context, pool, &geometry);
}

static uint64_t hash_description(sm_context *context, const sm_plan *plan, const char *version) {
    sm_pool scratch = {0};
    texts all = {context, &scratch};
    uint64_t hash = sm_fingerprint(0, version, strlen(version));
    if (begin_texts(&all, plan)) {
        if (is_from_file(plan))
            put_released_geometry(&all, plan);
        hash = hash_keys(context, &scratch, hash, keys_of(&all));
        hash = hash_keys(context, &scratch, hash, recipe_to_hash(context, &scratch, plan));
    }
    sm_pool_free(&scratch);
    return hash;
}

static uint64_t hash_mean_frame(uint64_t hash, sm_mean_frame frame, sm_projection_sizes sizes) {
    int64_t count =
        sizes.bins + (sizes.rows - 1) * frame.row_stride + (sizes.views - 1) * frame.view_stride;
    return sm_fingerprint(hash, frame.values, (size_t)count * sizeof(double));
}

static bool has_input_in_memory(const sm_plan *plan) {
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++)
        if (sm_setting_of(plan->options, at->name).array)
            return true;
    return plan->job.data || (plan->job.matrix && !plan->matrix.scan);
}

sm_job_identity sm_identify_job(sm_context *context, const sm_plan *plan) {
    /* Nothing would show a change in complex data, which are stacked in memory, or in a matrix's
     * parts. */
    const sm_input *given = plan->inputs.of[SM_DATA];
    if (has_input_in_memory(plan) || !given || !given->stored->source ||
        strcmp(plan->matrix.name, SM_JOINED_NAME) == 0)
        return (sm_job_identity){0};
    uint64_t hash = hash_description(context, plan, sysmat_version());
    for (int kind = 0; kind < SM_INPUT_KINDS; kind++) {
        const sm_input *input = plan->inputs.of[kind];
        if (input && input->stored->source)
            hash = sm_source_stamp(context, input->stored->source, hash);
    }
    const sm_preparation *preparation = &plan->inputs.route.preparation;
    if (preparation->flats.white.values) {
        hash = hash_mean_frame(hash, preparation->flats.white, preparation->stored);
        hash = hash_mean_frame(hash, preparation->flats.dark, preparation->stored);
    }
    const sm_source *data = given->stored->source;
    const sm_format *format = data->format;
    struct stat status;
    bool is_folder = stat(data->path, &status) == 0 && S_ISDIR(status.st_mode);
    bool has_other_files = !is_folder && format->stamp && format->stamp(context, data, 0) != 0;
    /* That release sorted the stripes out, and its slabs would not match the rest. */
    if (has_other_files || preparation->stripes.method == SM_SUBTRACT_STRIPES)
        return (sm_job_identity){.hash = hash};
    return (sm_job_identity){.hash = hash,
                             .released_hash = hash_description(context, plan, "0.1.0")};
}
