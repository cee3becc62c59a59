/* Opens a feed, and settles what it will do. */
#include "io/scans/variables.h"
#include "recon/options/settings.h"
#include "recon/source/flats.h"
#include "recon/source/projection_source.h"
#include "solvers/methods.h"

#include <string.h>
#include <unistd.h>

static void take_outline(sm_context *context, sm_projection_source *self) {
    sm_source *source = self->source;
    if (self->facts.kind && self->facts.shape[0] > 0 && self->facts.shape[2] > 0) {
        self->outline = (sm_array){.rank = 3, .has_known_axes = true};
        memcpy(self->outline.shape, self->facts.shape, sizeof self->facts.shape);
        return;
    }
    self->item = sm_source_choose(context, source, false);
    bool is_lazy = source->format->reads_parts;
    sm_array *probe = self->item ? sm_read_window(context, self->name, source, self->item,
                                                  (sm_window){0, 0, is_lazy})
                                 : NULL;
    if (!probe)
        return;
    self->outline = (sm_array){.rank = probe->rank, .has_known_axes = probe->has_known_axes};
    memcpy(self->outline.shape, probe->shape, sizeof probe->shape);
    if (probe->whole_length > 0) {
        self->outline.shape[0] = probe->whole_length;
        sysmat_array_free(probe);
    } else {
        self->whole = self->owned[0] = probe;
    }
}

sm_projection_source *sm_open_feed(sm_context *context, const char *text, const sm_array *array,
                                   const sm_options *options, bool is_scan) {
    sm_projection_source *self = sm_new_owner(context, sm_projection_source);
    if (!self)
        return NULL;
    self->staged = -1;
    self->facts = sm_silent_facts();
    self->name = array ? array->name : sm_print(context, &self->pool, "%s", text);
    sm_reading reading = sm_reading_of(options);
    reading.slices = (sm_setting){0};
    reading.needs_every_frame = is_scan && !sm_given(options, "angles");
    if (array) {
        self->outline = *(self->whole = array);
        self->facts.angles = array->angles;
        self->facts.angle_count = array->angle_count;
    } else if ((self->source = sm_source_open(context, text, &reading))) {
        const char *name = self->source->name;
        if (is_scan || self->source->format->reads_parts)
            sm_describe_scan(context, self->source, &self->facts);
        self->source->name = is_scan ? self->source->name : name;
        if (sm_ok(context))
            take_outline(context, self);
    }
    self->outline.name = self->name;
    if (sm_ok(context) && (self->outline.rank < 2 || self->outline.rank > 3))
        sm_bad_input(context, "projections are [view, bin] or [view, row, bin], and this is %s",
                     sm_array_label(&self->outline).text);
    if (sm_ok(context))
        return self;
    sm_blame(context, array ? array->name : text);
    sm_close_feed(self);
    return NULL;
}

void sm_close_feed(sm_projection_source *self) {
    if (!self)
        return;
    if (self->staged >= 0)
        close(self->staged);
    for (int i = 0; i < SM_COUNT(self->owned); i++)
        sysmat_array_free(self->owned[i]);
    sm_source_close(self->source);
    sm_pool_free(&self->pool);
}

bool sm_shape_feed(sm_context *context, sm_projection_source *self, const sm_options *options,
                   const sm_shape *shape) {
    self->axes = sm_find_axes(context, &self->outline, sm_setting_of(options, "axes"), shape);
    const int places[] = {self->axes.view, self->axes.row, self->axes.bin};
    for (int role = 0; role < 3; role++)
        self->stored[role] = places[role] < 0 ? 1 : self->outline.shape[places[role]];
    if (SM_MAX(self->stored[0], self->stored[2]) > 1 << 28)
        return sm_bad_input(context, "%s: it has over 2^28 views or bins", self->name);
    self->views = sm_select(context, sm_setting_of(options, "take-views"), self->stored[0], true);
    self->bins = sm_select(context, sm_setting_of(options, "take-bins"), self->stored[2], false);
    self->averaged[1] = sm_option_integer(options, "downsample");
    self->averaged[0] = (int)SM_MIN(self->averaged[1], self->stored[1]);
    if (self->averaged[1] > self->bins.count)
        return sm_bad_usage(context, "--downsample %d is more than the %" PRId64 " bins",
                            self->averaged[1], self->bins.count);
    self->size[0] = self->views.count;
    self->size[1] = self->stored[1] / self->averaged[0];
    self->size[2] = self->bins.count / self->averaged[1];
    return sm_ok(context);
}

static void take_levels(sm_context *context, sm_projection_source *self, const sm_options *options,
                        bool is_scan) {
    sm_setting white = sm_setting_of(options, "white"),
               background = sm_setting_of(options, "background");
    bool finds_white = sm_is_word(white, "air"),
         finds_background = background.is_given && isnan(sm_number(background));
    sm_air air = finds_white || finds_background ? sm_feed_air(context, self) : (sm_air){0};
    self->background = finds_background ? air.darker : sm_number_or(background, 0);
    if (finds_background)
        sm_note(context, "--background auto is %.6g, from the frames' edges", air.darker);
    if (finds_white && (self->owned[1] = sm_array_new(context, 0, NULL))) {
        self->owned[1]->values[0] = (float)air.brighter;
        sm_note(context, "--white air is %.6g, from the frames' edges", air.brighter);
        if (!(air.brighter > air.mean))
            sm_warn(context, "the edges are no brighter than the rest, so they may not be air; "
                             "give --white a value");
    }
    const char *files[] = {is_scan ? self->facts.white_file : NULL,
                           is_scan ? self->facts.dark_file : NULL};
    self->white = finds_white
                      ? self->owned[1]
                      : sm_load_frames(context, options, "white", files[0], &self->owned[1]);
    self->dark = sm_load_frames(context, options, "dark", files[1], &self->owned[2]);
}

bool sm_plan_feed(sm_context *context, sm_projection_source *self, const sm_options *options,
                  double bin_width, bool is_scan) {
    take_levels(context, self, options, is_scan);
    self->mends = sm_given(options, "mend") ? sm_option_on(options, "mend") : is_scan;
    self->mended = self->mends ? sm_allocate(context, &self->pool, (size_t)self->stored[1],
                                             sizeof *self->mended)
                               : NULL;
    self->keeps_counts = sm_wants_counts(options);
    self->stripe_width =
        sm_option_on(options, "destripe") ? sm_option_integer(options, "stripe-width") : 0;
    double aspect =
        self->facts.row_height / self->facts.bin_width * self->averaged[0] / self->averaged[1];
    self->alpha[1] = sm_number_or(sm_setting_of(options, "paganin"), 0) / (bin_width * bin_width);
    self->alpha[0] = self->alpha[1] / (aspect > 0 ? aspect * aspect : 1);
    if (self->alpha[1] > 0)
        sm_note(context, "--paganin smooths over %.3g bins", sqrt(self->alpha[1]) / (2 * SM_PI));
    self->stages = self->alpha[1] > 0 || (self->facts.is_packed_by_frame &&
                                          !sm_given(options, "slices") && !self->keeps_counts);
    return sm_ok(context);
}

bool sm_asks_to_prepare(const sm_options *options) {
    bool asks = sm_setting_of(options, "white").text &&
                sm_same_word(sm_setting_of(options, "white").text, "air");
    for (int i = 0; i < sm_option_count; i++)
        asks |= sm_option_table[i].group == SM_FOR_PREPARING &&
                sm_given(options, sm_option_table[i].name);
    return asks;
}

void sm_forget_preparing(sm_context *context, sm_options *options) {
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++)
        if (at->group == SM_FOR_PREPARING || strcmp(at->name, "white") == 0 ||
            strcmp(at->name, "dark") == 0 || strcmp(at->name, "axes") == 0)
            sm_option_set(context, options, at->name, NULL);
}
