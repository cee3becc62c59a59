#include "recon/geometry/calibration.h"

#include "recon/options/settings.h"
#include "solvers/analytic/fbp.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/geometry/build.h"

#include <string.h>

enum { SAMPLED_ROWS = 5, PREVIEW_PIXELS = 512 };

sm_array *sm_sample_rows(const sm_calibration *self) {
    sm_projection_source *feed = self->feed;
    const int64_t *size = feed->size, count = SM_MIN(size[1], SAMPLED_ROWS);
    if (self->geometry == SM_CONE || count == size[1]) {
        int64_t first = (int64_t)sm_clamp(round(self->pose->center_row - (double)(count - 1) / 2),
                                          0, (double)(size[1] - count));
        return sm_feed_rows(self->context, feed, first, first + count);
    }
    sm_array *out = sm_array_new(self->context, 3, (int64_t[]){size[0], count, size[2]});
    for (int64_t i = 0; out && i < count; i++) {
        int64_t at = (2 * i + 1) * size[1] / (2 * count);
        sm_array *row = sm_feed_rows(self->context, feed, at, at + 1);
        for (int64_t view = 0; row && view < size[0]; view++)
            memcpy(out->values + (view * count + i) * size[2], row->values + view * size[2],
                   (size_t)size[2] * sizeof(float));
        sysmat_array_free(row);
    }
    return sm_array_finish(self->context, out);
}

static sm_scan *planar_scan(const sm_calibration *self, int64_t bins, double center) {
    sm_context *context = self->context;
    const sm_detector_pose *pose = self->pose;
    bool diverges = self->geometry != SM_PARALLEL;
    double pixels = (double)SM_MIN(bins, PREVIEW_PIXELS), width = fabs(pose->width),
           reach = width * (double)bins * (diverges ? self->source_origin / pose->distance : 1);
    sm_options *options = sm_options_copy(context, NULL);
    sm_option_set(context, options, "geometry", diverges ? "fan" : "parallel");
    sm_option_set(context, options, "model", "pixel");
    sm_option_set(context, options, "reversed", pose->width < 0 ? "bins" : "none");
    sm_option_set(context, options, "detector", sm_setting_of(self->options, "detector").text);
    sm_option_set_list(context, options, "angles", self->angles, self->feed->size[0]);
    const struct {
        const char *name;
        double value;
    } numbers[] = {{"bins", (double)bins},
                   {"bin-width", width},
                   {"center", center},
                   {"image", pixels},
                   {"pixel", fmin(reach, diverges ? self->source_origin : INFINITY) / pixels},
                   {"source-origin", self->source_origin},
                   {"source-detector", pose->distance}};
    for (int i = 0; i < SM_COUNT(numbers) - (diverges ? 0 : 2); i++)
        sm_option_set_number(context, options, numbers[i].name, numbers[i].value);
    sm_scan_settings settings = sm_scan_settings_of(options);
    sm_scan *scan = sm_ok(context) ? sm_scan_new(context, &settings) : NULL;
    sysmat_options_free(options);
    return scan;
}

sm_array *sm_preview(const sm_calibration *self, const sm_array *rows, int64_t row, double center) {
    sm_context *context = self->context;
    bool was_muted = context->is_muted;
    context->is_muted = true;
    sm_matrix matrix = {.name = self->feed->name,
                        .scan = rows ? planar_scan(self, rows->shape[2], center) : NULL};
    sm_array *sinogram =
                 matrix.scan ? sm_array_part(context, rows, (sm_window){1, row, row + 1}) : NULL,
             *image = NULL;
    if (sinogram) {
        matrix.shape = matrix.scan->shape;
        sm_operator *bare = sm_cpu_open(context, &(sm_task){&matrix, .slices = 1, .is_bare = true});
        image = sm_array_new(context, 2, (int64_t[]){matrix.shape.image[1], matrix.shape.image[0]});
        if (image && bare)
            sm_filtered_backprojection(&(sm_direct){context,
                                                    &matrix,
                                                    bare->vector_ops,
                                                    ((sm_cpu *)bare)->kernels,
                                                    {.count = 1, .values = {2}},
                                                    true,
                                                    1,
                                                    sinogram->values,
                                                    image->values});
        sm_operator_close(bare);
    }
    context->is_muted = was_muted;
    sysmat_array_free(sinogram);
    sm_scan_free(matrix.scan);
    return sm_array_finish(context, image);
}

/* How far the gradient gathers in few pixels, within the circle that every view sees. Blur and
 * streaks both spread it. Frees the image. */
static double sharpness_of(sm_array *image) {
    int64_t size = image ? image->shape[0] : 0;
    double sum = 0, squares = 0, middle = (double)size / 2;
    for (int64_t y = 1; y < size; y++) {
        for (int64_t x = 1; x < size; x++) {
            const float *at = image->values + y * size + x;
            double slope = hypot((double)x - middle, (double)y - middle) < 0.9 * middle
                               ? hypotf(*at - at[-1], *at - at[-size])
                               : 0;
            sum += slope;
            squares += slope * slope;
        }
    }
    sysmat_array_free(image);
    return sum > 0 ? squares / (sum * sum) : 0;
}

static double find_center(sm_calibration *self, const sm_array *rows) {
    const int64_t *shape = rows->shape;
    const sm_detector_pose *pose = self->pose;
    sm_sinograms data = {rows->values,
                         (int)shape[0],
                         (int)shape[1],
                         (int)shape[2],
                         shape[1] * shape[2],
                         shape[2],
                         1,
                         self->angles,
                         self->geometry == SM_PARALLEL ? 0 : pose->width / pose->distance,
                         sm_is_word(sm_setting_of(self->options, "detector"), "curved")};
    self->axis = sm_find_center(self->context, &data);
    self->was_axis_sought = true;
    self->center_from = "from opposite rays";
    if (!isnan(self->axis.center) && self->axis.doubt <= 4)
        return self->axis.center;
    self->axis.center = NAN;
    double by_mass = self->geometry == SM_PARALLEL ? sm_center_by_mass(&data) : NAN;
    self->center_from =
        isnan(by_mass) ? "the middle, as the data do not tell" : "from the centre of mass";
    return isnan(by_mass) ? (double)(shape[2] - 1) / 2 : by_mass;
}

static void turn_back(sm_calibration *self) {
    for (int64_t view = 0; view < self->feed->size[0]; view++)
        self->angles[view] = 0 - self->angles[view];
}

static void choose_direction(sm_calibration *self, const sm_array *rows, bool finds_center) {
    double sharpness[2];
    for (int way = 0; way < 2; way++, turn_back(self))
        sharpness[way] =
            sharpness_of(sm_preview(self, rows, rows->shape[1] / 2,
                                    finds_center ? find_center(self, rows) : self->pose->center));
    bool is_other = sharpness[1] > sharpness[0];
    if (is_other)
        turn_back(self);
    sm_note(self->context,
            "the file leaves the sense of rotation unsure; the angles are taken to %s, which gives "
            "the sharper slice, by %.0f%%",
            self->angles[self->feed->size[0] - 1] > self->angles[0] ? "rise" : "fall",
            100 * (sharpness[is_other] / sharpness[!is_other] - 1));
}

static void choose_roll(sm_calibration *self) {
    double sharpness[2] = {0}, *roll = &self->pose->turn[0];
    for (int i = 0; i < 4; i++, *roll *= -1) {
        int64_t row = (i < 2 ? 3 : 7) * self->feed->size[1] / 10;
        sm_array *rows = sm_feed_rows(self->context, self->feed, row, row + 1);
        sharpness[i % 2] += sharpness_of(sm_preview(self, rows, 0, self->pose->center));
        sysmat_array_free(rows);
    }
    *roll *= sharpness[1] > sharpness[0] ? -1 : 1;
    sm_note(self->context,
            "the file leaves the sign of the roll unsure; %.4g degrees gives the sharper slices",
            *roll);
}

void sm_ask_the_data(sm_calibration *self, bool doubts_direction, bool doubts_roll) {
    sm_detector_pose *pose = self->pose;
    bool finds_center = isnan(pose->center);
    pose->center = finds_center ? (double)(self->feed->size[2] - 1) / 2 : pose->center;
    if (doubts_roll && pose->turn[0] != 0)
        choose_roll(self);
    /* The search does not mind stripes, and taking them out is slow. */
    int stripe_width = self->feed->stripe_width;
    self->feed->stripe_width = 0;
    sm_array *rows = finds_center || doubts_direction ? sm_sample_rows(self) : NULL;
    self->feed->stripe_width = stripe_width;
    if (rows && doubts_direction)
        choose_direction(self, rows, finds_center);
    if (rows && finds_center)
        pose->center = find_center(self, rows);
    sysmat_array_free(rows);
}
