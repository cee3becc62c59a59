#include "solvers/iterative/likelihood.h"

void sm_begin_likelihood(sm_solver *self, sm_likelihood_work *work) {
    work->peak = self->data.memory ? NAN : 0;
    work->costs = sm_new(self->context, &self->pool, self->slices, double);
    if (self->data.memory)
        work->bins = sm_data_vector(self);
    if (self->slices > 1)
        work->on_host = sm_new(self->context, &self->pool, self->bins * self->slices, float);
}

void sm_run_group(sm_solver *self, int groups, int group, sm_pass pass) {
    sm_vector total = pass.back;
    for (int k = group; k < self->subsets; k += groups) {
        bool adds = total.memory && k > group;
        pass.back = adds ? self->work[0] : total;
        sm_run(self, k, pass);
        if (adds)
            sm_set(self, total, SM_AXPY, .a = pass.back, .alpha = 1);
    }
}

/* Only the operator knows which slice a place in a data vector belongs to. */
static void add_up_slices(sm_solver *self, sm_likelihood_work *work) {
    self->op->get_data(self->op, work->bins, work->on_host);
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int slice = 0; slice < self->slices; slice++) {
        const float *costs = work->on_host + slice * self->bins;
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t i = 0; i < self->bins; i++)
            sum += costs[i];
        work->costs[slice] = sum;
    }
}

/* `bins` come as the expected counts. */
static void add_up_bins(sm_solver *self, sm_likelihood_work *work) {
    work->costs[0] = 0;
    if (work->bins.length > 0) {
        sm_fusion deviance = {
            .all = {.operation = SM_DEVIANCE, .sites = (sm_long)work->bins.length},
            .slices = 1,
            .vectors = {work->bins, self->data}};
        sm_run_fused(self, deviance, true);
        work->costs[0] = self->slice_sums[0][0];
    }
    if (self->slices > 1)
        add_up_slices(self, work);
    if (self->shares_rows && sm_ranks_agree(self->context))
        self->context->communicator->sum_doubles(work->costs, (size_t)self->slices);
}

void sm_find_likelihood(sm_solver *self, sm_likelihood_work *work, sm_vector image,
                        sm_vector pull) {
    sm_vector_ops *ops = self->vector_ops;
    bool has_events = !self->data.memory;
    double sums[SM_SUMS] = {0};
    sm_pass pass = sm_data_pass(self, SM_RULE_RATIO);
    pass.image = image;
    pass.expected = work->bins;
    pass.back = pull;
    if (has_events || isnan(work->peak))
        pass.sums = sums;
    sm_run_group(self, 1, 0, pass);
    if (pull.memory)
        sm_set(self, pull, SM_AXPY, .a = self->total_sensitivity, .alpha = -1);
    ops->finish(ops);
    if (has_events) {
        sm_fuse_summing(self, sm_operation(SM_INNER_PRODUCT), self->total_sensitivity, image);
        work->costs[0] = self->slice_sums[0][0] - sums[SM_SUM_LIKELIHOOD];
    } else {
        add_up_bins(self, work);
    }
    if (isnan(work->peak)) {
        work->peak = sums[SM_SUM_LIKELIHOOD];
        for (int slice = 0; slice < self->slices; slice++)
            work->peak += work->costs[slice];
    }
}
