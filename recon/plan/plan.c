#include "recon/plan/plan.h"

#include "io/file/facts.h"
#include "recon/geometry/geometry_from_file.h"
#include "recon/options/recipe.h"
#include "recon/options/settings.h"
#include "recon/run/loop.h"
#include "recon/run/solve.h"
#include "recon/source/inputs.h"
#include "recon/system/matrices.h"
#include "solvers/methods.h"
#include "sysmat/matrix/fit.h"

#include "recon/geometry/crystals.h"
#include <string.h>

static const char *const turns[] = {"detector-roll", "detector-tilt", "detector-yaw"};

typedef struct {
    sm_context *context;
    sm_options *options;
    const char *source; /* of the data; NULL for an array, or events */
    const sm_array *array;
    bool is_scan; /* it has the defaults of a run with no --matrix */
    sm_matrix *matrix;
    sm_projection_source
        *feed; /* NULL where the data are read whole, and need no more than a solve does itself */
} job;

bool sm_dress_image(sm_context *context, sm_array *image, const sm_options *options) {
    const char *window = sm_option_text(options, "window"), *at = window,
               *unit = sm_option_text(options, "unit");
    double scale = unit ? sm_millimetres(unit) : 1;
    image->geometry.has_no_unit |= scale == 0;
    for (int axis = 0; axis < 3 && scale > 0; axis++) {
        image->geometry.pixel[axis] *= scale;
        image->geometry.offset[axis] *= scale;
    }
    for (int end = 0; at && end < 2; end++) {
        const char *start = at + end;
        image->window[end] = sm_to_double(start, &at);
        at = at > start && (end ? !*at : *at == ':' || *at == ',') ? at : NULL;
    }
    if (window && !(at && image->window[0] < image->window[1] &&
                    isfinite(image->window[1] - image->window[0])))
        return sm_bad_usage(context, "--window takes LOW:HIGH, not '%.80s'", window);
    return sm_ok(context);
}

/* A direct method reads no weights, so a recipe need not be folded. The detector's turns are the
 * feed's. */
static sm_matrix *open_matrix(job *self, const char *source) {
    sm_options *options = sm_options_copy(self->context, self->options);
    if (!sm_method_of(sm_setting_of(options, "algorithm"))->iterate)
        sm_option_set(self->context, options, "on-the-fly", "yes");
    for (int i = 0; i < SM_COUNT(turns); i++)
        sm_option_set(self->context, options, turns[i], NULL);
    sm_matrix *matrix = !sm_ok(self->context) ? NULL
                        : source              ? sm_open_matrix(self->context, source, options)
                                              : sm_make_matrix(self->context, options);
    sysmat_options_free(options);
    return matrix;
}

static void choose_method(job *self, const char *usual) {
    sm_options *options = self->options;
    if (!sm_given(options, "algorithm"))
        sm_option_set(self->context, options, "algorithm", usual);
    if (sm_method_of(sm_setting_of(options, "algorithm"))->one_subset_is &&
        !sm_given(options, "subsets"))
        sm_option_set(self->context, options, "subsets", "auto");
}

static bool is_emission(const job *self) {
    const sm_options *options = self->options;
    const char *header =
        sm_given(options, "template") ? sm_setting_of(options, "template").text : self->source;
    return sm_given(options, "events") || sm_given(options, "scanner") ||
           sm_given(options, "crystals") ||
           sm_peek(sm_setting_of(options, "geometry"), 0) >= SM_PET ||
           (header && !sm_given(options, "geometry") && sm_is_interfile(header));
}

static void make_from_scan(job *self) {
    sm_context *context = self->context;
    sm_options *options = self->options;
    if (is_emission(self)) {
        if (self->source && sm_is_interfile(self->source) && !sm_given(options, "template") &&
            !sm_given(options, "scanner") && !sm_given(options, "crystals"))
            sm_option_set(context, options, "template", self->source);
        sm_take_scanner_of_events(context, options);
        choose_method(self, "osem");
        self->matrix = open_matrix(self, NULL);
        return;
    }
    if (sm_given(options, "template"))
        sm_bad_usage(
            context,
            "give a CT scan's file as --data; or make a matrix of it with sysmat-gen --template");
    if (!(self->feed = sm_open_feed(context, self->source, self->array, options, true)))
        return;
    const sm_scan_facts *facts = &self->feed->facts;
    bool is_cone = sm_given(options, "geometry")
                       ? sm_option_is(options, "geometry", "cone")
                       : facts->geometry && strcmp(facts->geometry, "cone") == 0;
    choose_method(self, sm_given(options, "helix") ? "sart" : is_cone ? "fdk" : "fbp");
    if (!(facts->bin_width > 0) && !sm_given(options, "bin-width") && !sm_given(options, "pixel") &&
        !sm_given(options, "unit"))
        sm_option_set(context, options, "unit", "bins");
    sm_calibration calibration;
    if (!sm_geometry_from_file(&calibration, context, self->feed, options, true))
        return;
    if (calibration.was_axis_sought &&
        (isnan(calibration.axis.center) || calibration.axis.doubt > 1 ||
         calibration.axis.disagreement > 0.2))
        sm_warn(context,
                "the axis is not sure; look at `sysmat center --sweep`, and give --center");
    if ((self->matrix = open_matrix(self, NULL)))
        self->matrix->name = "the scan's geometry";
    for (int i = 0; i < SM_COUNT(turns); i++)
        if (self->feed->pose.turn[i] != 0)
            sm_option_set_number(context, options, turns[i], self->feed->pose.turn[i]);
}

/* Where nothing but slabs could call for a feed, it is kept only if its data plainly fit. Whatever
 * is amiss will be said when the file is read whole. */
static void try_feed(job *self) {
    const sm_shape *shape = &self->matrix->shape;
    sm_context quiet = {0};
    sm_reading reading = sm_reading_of(self->options);
    sm_source *source = shape->is_pet || sm_scan_is_spect(self->matrix->scan)
                            ? NULL
                            : sm_source_open(&quiet, self->source, &reading);
    bool is_lazy = source && source->format->reads_parts;
    sm_source_close(source);
    sm_projection_source *feed =
        is_lazy ? sm_open_feed(&quiet, self->source, NULL, self->options, false) : NULL;
    bool fits = feed && feed->outline.rank == 3 &&
                sm_shape_feed(&quiet, feed, self->options, shape) &&
                feed->size[0] == shape->views && feed->size[2] == shape->bins;
    bool is_guessed =
        fits && !reading.axes.is_given && (feed->axes.view != 0 || feed->axes.bin != 2);
    if (fits && !(is_guessed && (shape->views == shape->bins || feed->size[1] == shape->views ||
                                 feed->size[1] == shape->bins)))
        self->feed = feed;
    else
        sm_close_feed(feed);
    if (quiet.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(self->context, SYSMAT_ERROR_MEMORY, "%s", quiet.message);
}

/* Returns whether the feed must be used even if there are no slabs. */
static bool open_given(job *self, const char *matrix) {
    sm_context *context = self->context;
    sm_options *options = self->options;
    bool is_recipe = sm_ends_with(matrix, ".ini"), is_turned = false;
    self->is_scan = is_recipe && sm_read_solve_section(context, options, matrix);
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++) {
        bool is_turn = strncmp(at->name, "detector-", 9) == 0;
        is_turned |= is_turn && sm_given(options, at->name);
        if (!is_recipe && !is_turn && at->group & SM_FOR_RECIPE && !(at->group & SM_FOR_IMPORT) &&
            sm_given(options, at->name))
            sm_bad_usage(
                context,
                "--%s cannot go with --matrix %s, which has its geometry; leave one of them out",
                at->name, matrix);
    }
    if (!(self->matrix = open_matrix(self, matrix)) || (!self->source && !self->array))
        return false;
    bool is_needed = !self->matrix->shape.is_pet && !sm_scan_is_spect(self->matrix->scan) &&
                     (self->is_scan || is_turned || sm_asks_to_prepare(options));
    if (is_needed)
        self->feed = sm_open_feed(context, self->source, self->array, options, self->is_scan);
    else if (self->source)
        try_feed(self);
    return is_needed || (self->feed && self->feed->facts.reversed);
}

static void say_plan(const job *self, const sm_slab_plan *plan) {
    const sm_shape *shape = &self->matrix->shape;
    const sm_method *method = sm_method_of(sm_setting_of(self->options, "algorithm"));
    sm_note(
        self->context, "grid: %d x %d x %" PRId64 " voxels of %.6g; method: %s; memory: about %s%s",
        shape->image[0], shape->image[1], plan->end - plan->first, shape->pixel[0], method->name,
        sm_bytes_label(plan->bytes).text, method->iterate ? ", and any weights that are held" : "");
}

static sm_array *solve_in_slabs(job *self, const sm_slab_plan *plan, const sm_options *prepared,
                                const char *output) {
    sm_context *context = self->context;
    const sm_shape *shape = &self->matrix->shape;
    const sm_projection_source *feed = self->feed;
    sm_array *image = sm_array_begin(context, "the image");
    if (!image)
        return NULL;
    const char *range = sm_setting_of(self->options, "slices").text;
    const int64_t sizes[] = {plan->end - plan->first, shape->image[1], shape->image[0]};
    image->rank = range && !strchr(range, ':') ? 2 : 3;
    memcpy(image->shape, sizes + 3 - image->rank, (size_t)image->rank * sizeof *sizes);
    image->keeps_order = !self->matrix->scan;
    sm_describe_image(self->matrix, image);
    if (shape->data_rank == 3)
        sm_cut_image_geometry(&image->geometry, shape->image[2], plan->first, plan->end);
    if (!sm_given(self->options, "axes") && (feed->axes.view != 0 || feed->axes.bin != 2))
        sm_note(context, "%s: its axes are taken in the one order that fits", feed->name);
    if (!self->is_scan && feed->source && !feed->facts.kind)
        sm_source_choose(context, feed->source, false); /* It was chosen in silence. */
    if (sm_dress_image(context, image, self->options))
        sm_solve_in_slabs(context, *plan, self->options, prepared, image, output);
    if (image->values)
        return sm_array_finish(context, image);
    sysmat_array_free(image);
    return NULL;
}

static sm_array *solve_whole(job *self, bool uses_feed, const sm_options *prepared,
                             sysmat_iterate_callback *callback, void *user) {
    sm_context *context = self->context;
    const sm_options *options = uses_feed ? prepared : self->options;
    sm_setting slices = sm_setting_of(options, "slices");
    if (uses_feed && slices.is_given && self->matrix->shape.data_rank == 3 &&
        sm_method_of(sm_setting_of(options, "algorithm"))->iterate)
        sm_bad_usage(
            context,
            "--slices of a cone need --algorithm fdk; the others solve for all of the volume");
    sm_array *data =
                 !sm_ok(context) ? NULL
                 : uses_feed
                     ? sm_feed_slices(context, self->feed,
                                      self->matrix->shape.data_rank == 3 ? (sm_setting){0} : slices)
                 : self->source ? sm_load_array(context, self->source, options)
                                : NULL,
             *image = NULL;
    if (data && self->is_scan)
        data->angles = NULL;
    sm_job whole = {0};
    /* These take effect at the end, and should fail now. */
    sm_dress_image(context, &(sm_array){0}, options);
    if (sm_ranks_agree(context))
        image = sm_solve_slab(context, self->matrix, data ? data : self->array, options, callback,
                              user, &whole);
    if (image)
        sm_dress_image(context, image, options);
    cJSON_Delete(whole.report);
    sysmat_array_free(data);
    return image;
}

sm_array *sm_reconstruct(sm_context *context, const sm_array *data, sm_options *options,
                         const char *output, sysmat_iterate_callback *callback, void *user) {
    const char *matrix = sm_option_text(options, "matrix"),
               *recipe = sm_option_text(options, "save-recipe");
    job self = {context, options, data ? NULL : sm_option_text(options, "data"), data,
                .is_scan = !matrix};
    if ((!self.source && !data) == !sm_given(options, "events"))
        sm_bad_usage(context, "give either --data or --events");
    if (!sm_method_of(sm_setting_of(options, "algorithm"))->iterate)
        sm_option_settle(options, "on-the-fly");
    bool uses_feed = matrix && open_given(&self, matrix);
    if (!matrix && sm_ok(context))
        make_from_scan(&self);
    uses_feed |= !matrix && self.feed;
    sm_slab_plan plan = {0};
    bool is_planned = self.matrix && self.feed &&
                      (!matrix || !uses_feed ||
                       sm_fit_feed(context, self.feed, self.matrix, options, self.is_scan));
    bool has_slabs = is_planned && sm_plan_slabs(context, self.matrix, self.feed, options, &plan) &&
                     (uses_feed || sm_fit_feed(context, self.feed, self.matrix, options, false));
    if (is_planned && self.is_scan && sm_ok(context))
        say_plan(&self, &plan);
    if (recipe && self.matrix && !self.matrix->scan)
        sm_bad_usage(context, "%s was imported, so it has no recipe to save", self.matrix->name);
    sm_options *prepared = sm_options_copy(context, options);
    if (prepared && self.feed)
        sm_forget_preparing(context, prepared);
    sm_array *image = !prepared || !self.matrix ? NULL
                      : has_slabs               ? solve_in_slabs(&self, &plan, prepared, output)
                                  : solve_whole(&self, uses_feed, prepared, callback, user);
    if (image)
        image->is_scaled_robustly = self.is_scan;
    if (recipe && self.matrix && sm_ok(context) && sm_rank(context) == 0)
        sm_write_recipe(context, self.matrix->recipe, options, recipe);
    sysmat_options_free(prepared);
    sm_close_feed(self.feed);
    sysmat_matrix_free(self.matrix);
    return sm_array_finish(context, image);
}
