/* The thin layer that CUDA and OpenCL each implement, as modules.
 *
 * All that a device hands out lasts until it is cleared or closed. Errors go to its context, and
 * every call but those two does nothing once one is set. */
#ifndef SYSMAT_GPU_DEVICE_H
#define SYSMAT_GPU_DEVICE_H

#include "gpu/launch.h"
#include "sysmat/base/module.h"

/* Work on one queue runs in order. Only events order the two. */
enum { SM_COMPUTE, SM_TRANSFER, SM_QUEUES };

typedef struct {
    char name[128];
    bool is_gpu, is_integrated;
    double total_bytes, largest_bytes, shared_bytes; /* in all, in one piece, and for a gang */
    double launch_work;  /* multiply-adds, or their like, that no watchdog would end */
    double full_threads; /* that keep it busy */
} sm_device_facts;

/* out = lists x in. `in` and `out` have `width` floats in each row. */
typedef struct {
    int64_t lists, length, entries, width;
    bool stays; /* the lists never change, so they are worth preprocessing */
    void *starts, *indices, *weights, *in, *out;

} sm_device_product;

typedef struct sm_device sm_device;
struct sm_device {
    sm_context *context;
    sm_device_facts facts;
    const char *backend;
    double free_bytes; /* when it was opened */
    bool ran_out;      /* the error is a lack of memory */
    double
        refused_at; /* the bytes that an operator then wanted in all; 0 if none were of weights */

    void *(*allocate)(sm_device *self, size_t bytes);
    void (*release)(sm_device *self, void *memory); /* that no work has used */
    void *(*allocate_pinned)(sm_device *self, size_t bytes);
    /* Returns at once: `from` must stay as it is until the queue has passed this point. */
    void (*upload)(sm_device *self, int queue, void *to, const void *from, size_t bytes);
    /* Waits for the compute queue. */
    void (*download)(sm_device *self, void *to, void *from, size_t bytes);
    /* On the compute queue. Buffers may be NULL. */
    void (*launch)(sm_device *self, int kernel, const sm_arguments *arguments,
                   void *const *buffers);

    /* An event that has never been recorded counts as passed. */
    void *(*new_event)(sm_device *self);
    void (*record)(sm_device *self, void *event, int queue);
    void (*queue_waits)(sm_device *self, int queue, void *event);
    void (*host_waits)(sm_device *self, void *event);

    /* The vendor's libraries; NULL where there are none. A plan serves products of one size. */
    void *(*plan_product)(sm_device *self, const sm_device_product *product);
    void (*multiply)(sm_device *self, void *plan, const sm_device_product *product);
    double (*dot)(sm_device *self, void *a, void *b, size_t length);
    void (*axpy)(sm_device *self, float alpha, void *from, void *to, size_t length);

    void (*clear)(sm_device *self);
    void (*close)(sm_device *self);
};

/* A quarter of a second at one multiply-add a cycle in each unit, which can do 8 or more. */
static inline double sm_watchdog_work(double units, double hertz) {
    return 0.25 * units * hertz;
}

/* The threads that fill one unit of a card. */
enum { SM_UNIT_THREADS = 1024 };

enum { SM_MOST_DEVICES = 64 };

/* A module's table. */
typedef struct {
    /* Fills up to SM_MOST_DEVICES facts and returns how many; if none, says why. */
    int (*list)(sm_device_facts *facts, sm_label *why);
    sm_device *(*open)(sm_context *context, int index);
} sm_driver;

#endif
