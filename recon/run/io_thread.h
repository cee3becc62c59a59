/* A thread that reads and writes beside the solver. It lasts from part to part, and so do the
 * threads of its parallel regions. */
#ifndef SYSMAT_RECON_RUN_IO_THREAD_H
#define SYSMAT_RECON_RUN_IO_THREAD_H

#include <pthread.h>
#include <stdbool.h>

/* Starts as {0}, and must stay where it is until it is closed. */
typedef struct {
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    void (*work)(void *user); /* NULL while it is idle */
    void *user;
    bool is_alive, must_end;
} sm_io_thread;

/* Has it call `work` once. False if no thread can be started, and then nothing is called. */
bool sm_io_thread_begin(sm_io_thread *self, void (*work)(void *user), void *user);
/* Returns when that call has. */
void sm_io_thread_wait(sm_io_thread *self);
void sm_io_thread_close(sm_io_thread *self);

#endif
