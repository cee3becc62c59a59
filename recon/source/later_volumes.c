#include "recon/source/later_volumes.h"

#include "recon/evidence/blank_views.h"
#include "recon/source/sample.h"

/* Angles count as the same if they move the edge of the field by less than so many bins. */
#define HARMLESS_MOVE 0.05
/* A volume's first view follows on from the last one if it is this many times more like that than
 * like the last volume's first, and if it differs from it by at most so many usual steps. */
#define CLEARLY_NEARER 2
#define MOST_STEPS 4

enum { BAND_ROWS = 4 };

/* ---- What the later volumes show ---- */

/* A few middle rows of all stored views, as line integrals. */
static sm_array *read_band(sm_context *context, sm_stored_array *stored,
                           const sm_preparation *preparation) {
    const sm_projection_sizes sizes = preparation->stored;
    const int64_t rows = SM_MIN(sizes.rows, BAND_ROWS), first = (sizes.rows - rows) / 2;
    sm_projections *step = sm_ordered(context, stored, preparation->axes);
    step = sm_flat_fielded(context, step, preparation->flats, SM_QUICKLY);
    step = sm_taken(context, step, (sm_selection){.step = 1, .count = sizes.views},
                    preparation->bins, 0);
    return sm_read_rows_of(context, step, first, first + rows);
}

static void find_later_blanks(sm_context *context, sm_stored_array *stored, const sm_array *band,
                              sm_preparation *preparation) {
    const int64_t views = preparation->taken.views, volumes = preparation->series.volumes;
    const int64_t area = band->shape[1] * band->shape[2];
    bool *is_blank = sm_new(context, &stored->pool, volumes * views, bool);
    sm_array *rows = sm_array_new(context, 3, (int64_t[]){views, band->shape[1], band->shape[2]});
    int64_t found = 0;
    for (int64_t volume = 1; is_blank && rows && volume < volumes; volume++) {
        for (int64_t view = 0; view < views; view++) {
            const float *from = band->values + sm_stored_view(preparation, volume, view) * area;
            for (int64_t i = 0; i < area; i++)
                rows->values[view * area + i] = from[i];
        }
        found += sm_find_blank_views(context, rows, sm_longest_blank_run(views, SM_FEW_VIEWS),
                                     is_blank + volume * views);
    }
    sysmat_array_free(rows);
    if (found == 0)
        return;
    for (int64_t view = 0; preparation->blanks.is_blank && view < views; view++)
        is_blank[view] = preparation->blanks.is_blank[view];
    preparation->blanks.is_blank = is_blank;
    const char *list = sm_list_blank_views(context, &stored->pool, preparation);
    if (list)
        sm_note(context,
                "later volumes have views with no beam or no object, which are filled in from "
                "their neighbours: --blank-views %.300s",
                list);
}

/* The variance of the difference of two stored views, so that a drift of the beam does not count.
 */
static double unlikeness(const sm_array *band, int64_t one, int64_t other) {
    const int64_t area = band->shape[1] * band->shape[2];
    double sum = 0, squares = 0, count = 0;
    for (int64_t i = 0; i < area; i++) {
        double difference = band->values[one * area + i] - band->values[other * area + i];
        if (!isfinite(difference))
            continue;
        sum += difference;
        squares += difference * difference;
        count++;
    }
    return count > 0 ? (squares - sum * sum / count) / count : 0;
}

/* Whether the rotation goes on from one volume into the next, or starts again. */
static bool keeps_turning(sm_context *context, const sm_array *band,
                          const sm_preparation *preparation, double arc) {
    const int64_t last = preparation->taken.views - 1;
    double from_last = 0, from_first = 0, usual_step = 0;
    for (int64_t volume = 1; volume < preparation->series.volumes; volume++) {
        const int64_t first = sm_stored_view(preparation, volume, 0);
        from_last += unlikeness(band, first, sm_stored_view(preparation, volume - 1, last));
        from_first += unlikeness(band, first, sm_stored_view(preparation, volume - 1, 0));
        usual_step += unlikeness(band, first, sm_stored_view(preparation, volume, 1));
    }
    if (!(from_first > CLEARLY_NEARER * from_last))
        return false;
    if (from_last <= MOST_STEPS * usual_step)
        return true;
    sm_warn(context,
            "the volumes are taken to have the same angles, but each starts more as the last one "
            "ends; if the rotation goes on, give --turn-per-volume %.6g, and otherwise 0",
            arc);
    return false;
}

/* ---- Angles ---- */

/* The degrees from a volume's first view to where the next one's would follow it. */
static double arc_of(const double *angles, int64_t views) {
    if (views < 2)
        return 0;
    return (angles[views - 1] - angles[0]) * (double)views / (double)(views - 1);
}

static double tolerance_of(const sm_preparation *preparation) {
    return HARMLESS_MOVE / ((double)preparation->taken.bins / 2) * 180 / SM_PI;
}

/* How much further a view of a later volume has turned than the same view of the first. */
static double turn_of(const sm_preparation *preparation, sm_series_angles angles, int64_t volume,
                      int64_t view) {
    if (!angles.all)
        return remainder((double)volume * preparation->series.turn, 360);
    return remainder(angles.all_scale * (angles.all[sm_stored_view(preparation, volume, view)] -
                                         angles.all[sm_stored_view(preparation, 0, view)]),
                     360);
}

/* The turn from each volume to the next, if one will do for all views; or NaN. */
static double even_turn(const sm_preparation *preparation, sm_series_angles angles) {
    const double turn = turn_of(preparation, angles, 1, 0);
    for (int64_t volume = 1; volume < preparation->series.volumes; volume++)
        for (int64_t view = 0; view < preparation->taken.views; view++) {
            double excess = turn_of(preparation, angles, volume, view) - (double)volume * turn;
            if (!(fabs(remainder(excess, 360)) <= tolerance_of(preparation)))
                return NAN;
        }
    return turn;
}

/* Returns how many volumes have angles of their own. */
static int64_t list_own_angles(sm_context *context, sm_stored_array *stored,
                               sm_series_angles angles, sm_preparation *preparation) {
    const int64_t views = preparation->taken.views;
    const double **lists =
        sm_new(context, &stored->pool, preparation->series.volumes, const double *);
    int64_t count = 0;
    for (int64_t volume = 1; lists && volume < preparation->series.volumes; volume++) {
        bool repeats = true;
        for (int64_t view = 0; view < views; view++) {
            const double turn = turn_of(preparation, angles, volume, view);
            if (!isfinite(turn))
                sm_bad_input(context, "%s: the angle of view %" PRId64 " is not a number",
                             stored->name, sm_stored_view(preparation, volume, view));
            repeats &= fabs(turn) <= tolerance_of(preparation);
        }
        if (repeats)
            continue;
        if (!angles.first) {
            sm_bad_input(context,
                         "%s: volume %" PRId64 " has other angles than the first, and the matrix "
                         "has none that could be turned; give --turn-per-volume 0 to use it anyway",
                         stored->name, volume);
            break;
        }
        double *own = sm_new(context, &stored->pool, views, double);
        if (!own)
            break;
        /* Each stays within half a turn of the last view's, so that they rise as the first do. */
        double turn = 0;
        for (int64_t view = 0; view < views; view++) {
            turn += remainder(turn_of(preparation, angles, volume, view) - turn, 360);
            own[view] = angles.first[view] + angles.offset + turn;
        }
        lists[volume] = own;
        count++;
    }
    preparation->series.angles = lists;
    return count;
}

static void say_series(sm_context *context, const sm_preparation *preparation, int64_t with_own,
                       const char *origin) {
    const sm_time_series *series = &preparation->series;
    sm_label angles = {"all at the same angles"};
    if (with_own > 0 && isnan(series->turn))
        sm_snprintf(angles.text, sizeof angles.text, "each at its own angles");
    else if (with_own > 0)
        sm_snprintf(angles.text, sizeof angles.text, "each %.6g degrees on from the last",
                    series->turn);
    sm_note(context, "time series: %" PRId64 " volumes of %" PRId64 " views, %s (%s)",
            series->volumes, preparation->taken.views, angles.text, origin);
}

bool sm_settle_later_volumes(sm_context *context, sm_stored_array *stored,
                             const sm_preparation_settings *settings, sm_series_angles angles,
                             bool finds_blanks, sm_preparation *preparation) {
    sm_time_series *series = &preparation->series;
    if (series->volumes < 2 || !sm_ok(context))
        return sm_ok(context);
    const bool is_stated = settings->turn_per_volume.is_given;
    const double arc = angles.first ? arc_of(angles.first, preparation->taken.views) : 0;
    const bool is_turn_open =
        !is_stated && !angles.all && fabs(remainder(arc, 360)) > tolerance_of(preparation);
    finds_blanks &= !settings->blank_views.is_given && !settings->has_corrections;
    sm_array *band = is_turn_open || finds_blanks ? read_band(context, stored, preparation) : NULL;
    if (band && finds_blanks)
        find_later_blanks(context, stored, band, preparation);

    const char *origin = "the default; see --turn-per-volume";
    if (is_stated) {
        angles.all = NULL;
        series->turn = sm_number(settings->turn_per_volume);
        origin = "--turn-per-volume";
    } else if (angles.all) {
        series->turn = even_turn(preparation, angles);
        origin = "the views' angles";
    } else if (is_turn_open && band && keeps_turning(context, band, preparation, arc)) {
        series->turn = arc;
        origin = "each starts as the last one ends; see --turn-per-volume";
    }
    sysmat_array_free(band);
    const int64_t with_own = list_own_angles(context, stored, angles, preparation);
    if (sm_ok(context))
        say_series(context, preparation, with_own, origin);
    return sm_ok(context);
}
