#include "recon/plan/plan_units.h"

#include "io/file/value_facts.h"
#include "io/list_mode/events.h"
#include "recon/input/time_frames.h"
#include "recon/plan/corrections_made.h"

/* Beyond these a float cannot hold the image, or its squares. */
#define LEAST_SCALE 1e-12
#define MOST_SCALE 1e12
/* In seconds: times that differ by less are the same. */
#define TICK 1e-3

static bool is_emission(const sm_plan *plan) {
    return plan->matrix.shape.is_pet || sm_scan_is_spect(plan->matrix.scan);
}

static const char *data_name(const sm_plan *plan) {
    const char *events = sm_setting_of(plan->options, "events").text;
    if (plan->events)
        return events ? events : "the events";
    return plan->inputs.of[SM_DATA]->stored->name;
}

static sm_time_frame *new_frames(sm_context *context, sm_plan *plan, int64_t count) {
    sm_time_frame *frames = sm_new(context, &plan->pool, count, sm_time_frame);
    plan->meaning.frames = frames;
    plan->meaning.frame_count = frames ? count : 0;
    return frames;
}

static void note_empty_frames(sm_context *context, const sm_plan *plan) {
    int empty = 0, first = 0;
    for (int i = sm_count_event_frames(plan->events) - 1; i >= 0; i--) {
        if (sm_frame_of_events(plan->events, i).prompts == 0) {
            empty++;
            first = i;
        }
    }
    if (empty > 0)
        sm_note(context,
                "%d of the frames hold no prompts, and read 0; the first begins at %.10g s", empty,
                plan->meaning.frames[first].start);
}

static void take_frames_of_events(sm_context *context, sm_plan *plan) {
    const int count = sm_count_event_frames(plan->events);
    if (isnan(sm_frame_of_events(plan->events, 0).time.duration))
        return;
    sm_time_frame *frames = new_frames(context, plan, count);
    if (!frames)
        return;
    for (int i = 0; i < count; i++)
        frames[i] = sm_frame_of_events(plan->events, i).time;
    if (sm_given(plan->options, "frames"))
        plan->inputs.stack.volumes = count;
    note_empty_frames(context, plan);
}

static int64_t count_binned_frames(const sm_plan *plan) {
    const sm_stack *stack = &plan->inputs.stack;
    return stack->is_volume ? 1 : stack->layers;
}

/* Those that the file of the data has a time for each of; or NULL. */
static const sm_time_frame *stated_frames(const sm_plan *plan) {
    const sm_value_meaning *stated = &plan->inputs.of[SM_DATA]->stored->outline.meaning;
    return stated->frame_count == count_binned_frames(plan) ? stated->frames : NULL;
}

/* Its start or duration is NaN where the file is silent. */
static sm_time_frame stated_time(const sm_plan *plan, int64_t frame) {
    if (stated_frames(plan))
        return stated_frames(plan)[frame];
    if (count_binned_frames(plan) > 1)
        return (sm_time_frame){NAN, NAN};
    return (sm_time_frame){plan->acquisition.start, plan->acquisition.duration};
}

/* A frame may be moved in time, or shortened to its data, but counts in bins cannot be cut. */
static sm_time_frame settle_frame(sm_context *context, const sm_plan *plan, sm_time_frame asked,
                                  sm_time_frame stated) {
    if (!(stated.duration > 0))
        return asked;
    if (isnan(stated.start))
        stated.start = asked.start;
    const double asked_end = asked.start + asked.duration, end = stated.start + stated.duration;
    if (fabs(asked.duration - stated.duration) <= TICK) {
        if (fabs(asked.start - stated.start) > TICK)
            sm_warn(
                context,
                "%s has a frame from %.10g to %.10g s, which --frames moves to begin at %.10g s",
                data_name(plan), stated.start, end, asked.start);
        return asked;
    }
    if (stated.start < asked.start - TICK || end > asked_end + TICK)
        sm_bad_input(
            context,
            "%s has a frame from %.10g to %.10g s, where --frames has %.10g to %.10g s; only "
            "--events can be cut, and --duration replaces a wrong duration",
            data_name(plan), stated.start, end, asked.start, asked_end);
    else
        sm_warn(context,
                "%s covers only %.10g to %.10g s of the frame from %.10g to %.10g s, which is "
                "shortened to that",
                data_name(plan), stated.start, end, asked.start, asked_end);
    return stated;
}

/* They are a batch of volumes, which go through the weights together. */
static void take_binned_frames(sm_context *context, sm_plan *plan) {
    sm_stack *stack = &plan->inputs.stack;
    const int64_t count = count_binned_frames(plan);
    const sm_list edges = sm_read_frame_edges(context, &plan->pool, plan->options);
    if (!is_emission(plan))
        sm_bad_usage(context, "--frames is for PET and SPECT; one data set takes --duration");
    if (sm_given(plan->options, "duration"))
        sm_bad_usage(context, "--frames gives the durations of binned data; leave --duration out");
    if (sm_ok(context) && edges.count - 1 != count)
        sm_bad_input(context,
                     "%s holds %" PRId64 " frames, and the %" PRId64
                     " edges of --frames make %" PRId64 "; only --events can be cut into frames",
                     data_name(plan), count, edges.count, edges.count - 1);
    sm_time_frame *frames = new_frames(context, plan, count);
    for (int64_t i = 0; frames && i < count; i++) {
        const sm_time_frame asked = {edges.values[i], edges.values[i + 1] - edges.values[i]};
        frames[i] = settle_frame(context, plan, asked, stated_time(plan, i));
    }
    if (stack->is_volume)
        stack->volumes = 1;
}

static void take_times(sm_context *context, sm_plan *plan) {
    if (plan->events) {
        take_frames_of_events(context, plan);
        return;
    }
    if (sm_given(plan->options, "frames")) {
        take_binned_frames(context, plan);
        return;
    }
    const sm_time_frame *own = is_emission(plan) ? stated_frames(plan) : NULL;
    if (own && count_binned_frames(plan) > 1) {
        if (sm_given(plan->options, "duration"))
            sm_bad_usage(context, "%s states the times of its frames; leave --duration out",
                         data_name(plan));
        sm_time_frame *frames = new_frames(context, plan, count_binned_frames(plan));
        for (int64_t i = 0; i < plan->meaning.frame_count; i++)
            frames[i] = own[i];
        return;
    }
    sm_time_frame time = {plan->acquisition.start, plan->acquisition.duration};
    if (own)
        time = *own;
    time.duration = sm_number_or(sm_setting_of(plan->options, "duration"), time.duration);
    sm_time_frame *frame = time.duration > 0 ? new_frames(context, plan, 1) : NULL;
    if (frame)
        *frame = (sm_time_frame){isnan(time.start) ? 0 : time.start, time.duration};
}

/* The flag's number; NaN for `none`; and else the header's, which `auto` insists on. */
static double flag_or_header(sm_context *context, const sm_plan *plan, const char *flag,
                             double of_header, const char *what) {
    const sm_setting setting = sm_setting_of(plan->options, flag);
    if (sm_is_word(setting, "none"))
        return NAN;
    if (sm_is_word(setting, "auto") && !(of_header > 0))
        sm_bad_input(context, "%s states no %s, so --%s needs a number", data_name(plan), what,
                     flag);
    return sm_number_or(setting, of_header > 0 ? of_header : NAN);
}

/* A PET scanner's factor counts positrons, and only some decays give one. */
static double calibration_of_header(const sm_plan *plan) {
    const sm_acquisition *stated = &plan->acquisition;
    if (plan->matrix.shape.is_pet && stated->branching > 0)
        return stated->calibration / stated->branching;
    return stated->calibration;
}

/* NaN if the run is to leave decay alone. */
static double half_life_of(sm_context *context, const sm_plan *plan) {
    const double half_life = flag_or_header(context, plan, "half-life", plan->acquisition.half_life,
                                            "half-life or known isotope");
    const bool is_given = sm_given(plan->options, "half-life");
    if (isnan(half_life))
        return NAN;
    if (is_given && plan->meaning.frame_count == 0)
        sm_bad_usage(context, "--half-life needs a --duration, as %s states none", data_name(plan));
    if (plan->meaning.corrected.decay && is_given)
        sm_warn(context,
                "%s says that it is corrected for decay, so --half-life corrects a second time; "
                "leave it out",
                data_name(plan));
    if (plan->meaning.frame_count == 0 || (plan->meaning.corrected.decay && !is_given))
        return NAN;
    return half_life;
}

/* What the header's isotope would have given, and does not. */
static void warn_of_unknown_isotope(sm_context *context, const sm_plan *plan, double calibration) {
    const sm_acquisition *stated = &plan->acquisition;
    if (stated->isotope[0] && !(stated->half_life > 0) && !plan->meaning.corrected.decay &&
        !sm_given(plan->options, "half-life"))
        sm_warn(context,
                "%s: its isotope, '%s', is not a known one, so decay is not corrected; give "
                "--half-life",
                data_name(plan), stated->isotope);
    const bool is_headers = isnan(sm_number_or(sm_setting_of(plan->options, "calibration"), NAN));
    if (plan->matrix.shape.is_pet && is_headers && !isnan(calibration) && !(stated->branching > 0))
        sm_warn(context,
                "%s names no known PET isotope, so every decay is taken to give a positron; else "
                "give --calibration as %.6g over the share that do",
                data_name(plan), calibration);
}

/* A frame's seconds, each weighted by what is left of the activity at time 0. */
static double exposure_of(sm_time_frame time, double half_life) {
    return isnan(half_life) ? time.duration : time.duration / sm_decay_factor(half_life, time);
}

/* Those of the data's file, in SPECT; else NULL. */
static const sm_time_frame *stated_view_times(const sm_plan *plan) {
    if (!sm_scan_is_spect(plan->matrix.scan))
        return NULL;
    const sm_camera_facts *camera = &plan->inputs.of[SM_DATA]->stored->outline.camera;
    return camera->view_count == plan->matrix.shape.views ? camera->view_times : NULL;
}

static bool has_unequal_views(const sm_plan *plan) {
    const sm_time_frame *shares = stated_view_times(plan);
    for (int view = 1; shares && view < plan->matrix.shape.views; view++)
        if (shares[view].duration != shares[0].duration)
            return true;
    return false;
}

/* A SPECT camera counts each view for a part of the frame alone. Unless its file says which part,
 * one head takes the views in turn. Returns their mean exposure. */
static double weigh_views(const sm_plan *plan, sm_time_frame frame, double half_life,
                          double *weights) {
    const sm_time_frame *shares = stated_view_times(plan);
    const int views = plan->matrix.shape.views;
    double mean = 0;
    for (int view = 0; view < views; view++) {
        const sm_time_frame share =
            shares ? shares[view] : (sm_time_frame){(double)view / views, 1.0 / views};
        const sm_time_frame time = {.start = frame.start + share.start * frame.duration,
                                    .duration = share.duration * frame.duration};
        weights[view] = exposure_of(time, half_life);
        mean += weights[view] / views;
    }
    for (int view = 0; view < views; view++)
        weights[view] /= mean;
    return mean;
}

static double *new_view_weights(sm_context *context, sm_plan *plan) {
    const int64_t count = SM_MAX(plan->meaning.frame_count, 1) * plan->matrix.shape.views;
    double *weights = sm_new(context, &plan->pool, count, double);
    plan->view_weights = weights;
    return weights;
}

static void find_scales(sm_context *context, sm_plan *plan, double half_life, double calibration) {
    const sm_value_meaning *meaning = &plan->meaning;
    double *scales = sm_new(context, &plan->pool, SM_MAX(meaning->frame_count, 1), double);
    const bool is_timed_spect = sm_scan_is_spect(plan->matrix.scan) && meaning->frame_count > 0;
    double *weights = is_timed_spect ? new_view_weights(context, plan) : NULL;
    for (int64_t i = 0; scales && i < SM_MAX(meaning->frame_count, 1); i++) {
        const sm_time_frame frame =
            meaning->frame_count ? meaning->frames[i] : (sm_time_frame){0, 1};
        const double exposure =
            weights ? weigh_views(plan, frame, half_life, weights + i * plan->matrix.shape.views)
                    : exposure_of(frame, half_life);
        scales[i] = exposure / (isnan(calibration) ? 1 : calibration);
        if (!(scales[i] >= LEAST_SCALE && scales[i] <= MOST_SCALE))
            sm_bad_usage(context,
                         "the counts from %.10g s on would be multiplied by %.3g; check "
                         "--calibration, and that --half-life and all times are in seconds",
                         frame.start, 1 / scales[i]);
    }
    plan->counts_per_unit = scales;
}

static void tell_of_units(sm_context *context, const sm_plan *plan, double half_life,
                          double calibration) {
    const sm_value_meaning *meaning = &plan->meaning;
    if (meaning->unit == SM_UNSTATED_UNIT) {
        sm_warn(
            context,
            "%s states no duration, so the image is not a rate, and has no unit; give --duration",
            data_name(plan));
        return;
    }
    const sm_time_frame last = meaning->frames[meaning->frame_count - 1];
    sm_label by = {""}, decay = {""};
    if (!isnan(calibration))
        sm_snprintf(by.text, sizeof by.text, ", with a calibration of %.6g", calibration);
    if (!isnan(half_life))
        sm_snprintf(decay.text, sizeof decay.text, " (to time 0, with a half-life of %.6g s)",
                    half_life);
    const sm_label made = sm_list_corrections(meaning->corrected, "");
    sm_note(context, "the image is in %s, from %.10g to %.10g s%s; corrections: %s%s%s",
            sm_value_unit_words[meaning->unit], meaning->frames[0].start,
            last.start + last.duration, by.text, made.text[0] ? made.text : "none", decay.text,
            plan->inputs.of[SM_SENSITIVITY] ? "; and any that --sensitivity holds" : "");
    if (meaning->unit == SM_BQ_PER_ML && sm_scan_is_spect(plan->matrix.scan)) {
        /* Weights are lengths in mm, a ml has 1e3 mm^3, and a MBq 1e6 Bq. */
        const double area =
            sm_length(plan->matrix.scan->tables.views[0].bin_step) * plan->matrix.shape.pixel[2];
        sm_note(
            context,
            "with bins of %.4g mm^2, that is a sensitivity of %.4g counts/s per MBq for each head",
            area, 1e9 / (calibration * area));
    }
    if (meaning->unit == SM_BQ_PER_ML && is_emission(plan) && !meaning->corrected.attenuation &&
        !plan->inputs.of[SM_SENSITIVITY])
        sm_warn(context, "the image is in Bq/ml, but is not corrected for attenuation, so a body "
                         "will read too low; give --mu-map");
}

/* Such a command gave counts before there were units, and still does. */
static void note_unused_header(sm_context *context, const sm_plan *plan) {
    const sm_acquisition *stated = &plan->acquisition;
    if (stated->calibration > 0)
        sm_note(context,
                "%s: its calibration factor is not applied; --calibration auto gives Bq/ml",
                data_name(plan));
    else if (stated->half_life > 0 && (stated->duration > 0 || plan->events))
        sm_note(context,
                "the image is in counts; --half-life auto makes it counts a second, corrected for "
                "decay, and --calibration Bq/ml");
    else if (is_emission(plan) && (stated->duration > 0 || (!plan->events && stated_frames(plan))))
        sm_note(context,
                "the image is in counts; --calibration none makes it counts a second, by the times "
                "that %s states, and --calibration K Bq/ml",
                data_name(plan));
}

bool sm_plan_units(sm_context *context, sm_plan *plan) {
    sm_value_meaning *meaning = &plan->meaning;
    meaning->corrected = sm_corrections_of_plan(context, plan);
    sm_note_sets_of_sinograms(context, plan->options, plan->inputs.of[SM_DATA]);
    /* Even an image in counts has them for a view of the mean length. */
    double *weights = has_unequal_views(plan) ? new_view_weights(context, plan) : NULL;
    if (weights)
        weigh_views(plan, (sm_time_frame){0, 1}, NAN, weights);
    if (!sm_asks_for_rates(plan->options)) {
        note_unused_header(context, plan);
        return sm_ok(context);
    }
    take_times(context, plan);
    const double half_life = half_life_of(context, plan);
    const double calibration = flag_or_header(context, plan, "calibration",
                                              calibration_of_header(plan), "calibration factor");
    warn_of_unknown_isotope(context, plan, calibration);
    if (!isnan(half_life)) {
        meaning->corrected.decay = true;
        plan->acquisition.half_life = half_life;
    }
    if (meaning->frame_count > 0)
        meaning->unit = isnan(calibration) ? SM_COUNTS_PER_SECOND : SM_BQ_PER_ML;
    find_scales(context, plan, half_life, calibration);
    if (sm_ok(context))
        tell_of_units(context, plan, half_life, calibration);
    return sm_ok(context);
}

double sm_counts_per_unit(const sm_plan *plan, sm_part part, int slice) {
    if (!plan->counts_per_unit)
        return 1;
    if (plan->meaning.frame_count <= 1)
        return plan->counts_per_unit[0];
    return plan->counts_per_unit[plan->events ? part.volume : part.solved.first + slice];
}

const double *sm_view_weights(const sm_plan *plan, sm_part part, int slice) {
    if (!plan->view_weights || plan->meaning.frame_count <= 1)
        return plan->view_weights;
    return plan->view_weights + (part.solved.first + slice) * plan->matrix.shape.views;
}

bool sm_state_units(sm_context *context, const sm_plan *plan, sm_array *image) {
    if (!is_emission(plan) && !plan->counts_per_unit)
        return sm_ok(context);
    image->acquisition = plan->acquisition;
    image->meaning = plan->meaning;
    sm_interval frames = {0, plan->meaning.frame_count};
    if (!plan->events && frames.end > 1)
        frames = sm_stack_of(plan)->wanted;
    return frames.end == 0 ||
           sm_set_time_frames(context, image, plan->meaning.frames + frames.first,
                              sm_interval_count(frames));
}
