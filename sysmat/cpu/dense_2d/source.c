#include "sysmat/cpu/dense_2d/source.h"

#include "sysmat/cpu/dense_2d/fill.h"
#include "sysmat/cpu/dense_2d/shadow.h"

static void compute_block(const sm_patch_source *source, int group, int tile, int first, int end,
                          void *block) {
    const sm_patch_plan *plan = source->plan;
    sm_patch_form form = sm_form_of(plan, group, tile);
    const sm_canonical_view *canonical_views = plan->canonical_views + plan->group_starts[group];
    sm_patch_geometry geometries[SM_MOST_GROUP_VIEWS];
    end = form.bins ? SM_MIN(end, form.views) : first;
    /* All geometries come first, so that none is read while it is still being written. */
    for (int view = first; view < end; view++)
        sm_find_patch_geometry(plan, &canonical_views[view], tile, form.is_across,
                               &geometries[view]);
    for (int view = first; view < end; view++) {
        if (!plan->is_vectored || geometries[view].needs_double)
            sm_trace_patches(plan, &canonical_views[view], tile, form, view, block);
        else
            source->kernels->weigh_patches(plan->scan->setup.counts.model,
                                           sm_scan_diverges(plan->scan), &geometries[view], form,
                                           view, sm_slot_pitch(plan), block);
    }
}

static size_t group_offset(const sm_patch_source *source, int group) {
    return source->offsets[(size_t)group * (size_t)source->plan->tiles];
}

/* The group after the last that fits, from `first` on. */
static int groups_within(const sm_patch_source *source, int first, double bytes) {
    int end = first;
    while (end < source->plan->group_count &&
           (double)(group_offset(source, end + 1) - group_offset(source, first)) <= bytes)
        end++;
    return end;
}

/* Builds the groups that are not held a few at a time, in the memory that the held ones will take.
 * They follow each other in the scratch file, and so make one piece. */
static bool spill_rest(sm_context *context, sm_patch_source *source, sm_patch_filler *filler) {
    sm_buffer memory = {0};
    bool is_written = sm_can_spill(&source->cache);
    int first = source->held_groups;
    while (is_written && first < source->plan->group_count) {
        int end = SM_MAX(groups_within(source, first, source->cache.limit), first + 1);
        size_t bytes = group_offset(source, end) - group_offset(source, first);
        sm_piece piece = {0};
        if (sm_reserve(context, &memory, bytes, char) &&
            sm_fill_patches(context, filler, first, end, memory.bytes))
            piece = sm_spill_piece(&source->cache, memory.bytes, bytes);
        if (first == source->held_groups)
            source->rest = piece;
        is_written = sm_is_kept(piece);
        first = end;
    }
    sm_buffer_free(&memory);
    return is_written;
}

bool sm_open_patch_source(sm_context *context, sm_pool *pool, sm_patch_source *source,
                          const sm_matrix *stored, double budget) {
    const sm_patch_plan *plan = source->plan;
    if (!stored && (budget <= 0 || sm_are_patches_cheap(plan)))
        return true;
    size_t blocks = (size_t)plan->group_count * (size_t)plan->tiles;
    if (!(source->offsets = sm_new(context, pool, blocks + 1, size_t)))
        return false;
    for (size_t i = 0; i < blocks; i++)
        source->offsets[i + 1] = source->offsets[i] + sm_patch_block_bytes(plan->forms[i]);
    budget *= stored && plan->bytes > budget ? 0.75 : 1; /* the rest is for decoding */
    source->held_groups = groups_within(source, 0, budget);
    size_t held_bytes = group_offset(source, source->held_groups);
    source->cache = sm_new_weight_cache(budget, plan->bytes);
    sm_patch_filler *filler =
        stored ? sm_new_patch_filler(context, plan, stored, source->offsets) : NULL;
    bool has_room =
        !filler || source->held_groups == plan->group_count || spill_rest(context, source, filler);
    char *held = NULL;
    if (has_room && source->held_groups > 0)
        held = sm_hold_piece(context, &source->cache, held_bytes);
    source->held.memory = held;
    if (held && filler)
        sm_fill_patches(context, filler, 0, source->held_groups, held);
    sm_free_patch_filler(filler);
    size_t computed = held && !stored ? (size_t)source->held_groups * (size_t)plan->tiles : 0;
#pragma omp parallel for schedule(dynamic, 16) num_threads(sm_threads(context))
    for (size_t i = 0; i < computed; i++)
        if (sm_progress(context, "computing weights", (double)i / (double)computed))
            compute_block(source, (int)(i / (size_t)plan->tiles), (int)(i % (size_t)plan->tiles), 0,
                          SM_MOST_GROUP_VIEWS, held + source->offsets[i]);
    return has_room && sm_progress(context, stored ? "loading" : "computing weights", 1);
}

void sm_close_patch_source(sm_patch_source *source) {
    sm_close_weight_cache(&source->cache);
}

const void *sm_patch_block(sm_context *context, const sm_patch_source *source, int group, int tile,
                           int first, int end, void *scratch) {
    size_t index = (size_t)group * (size_t)source->plan->tiles + (size_t)tile;
    if (group < source->held_groups)
        return source->held.memory + source->offsets[index];
    if (!sm_is_kept(source->rest)) {
        compute_block(source, group, tile, first, end, scratch);
        return scratch;
    }
    size_t start = source->offsets[index] - group_offset(source, source->held_groups);
    return sm_fetch_piece(context, &source->cache, source->rest, start,
                          source->offsets[index + 1] - source->offsets[index], scratch);
}
