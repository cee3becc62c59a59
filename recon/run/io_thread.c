#include "recon/run/io_thread.h"

static void *serve(void *user) {
    sm_io_thread *self = user;
    pthread_mutex_lock(&self->lock);
    while (!self->must_end) {
        if (!self->work) {
            pthread_cond_wait(&self->changed, &self->lock);
            continue;
        }
        pthread_mutex_unlock(&self->lock);
        self->work(self->user);
        pthread_mutex_lock(&self->lock);
        self->work = NULL;
        pthread_cond_signal(&self->changed);
    }
    pthread_mutex_unlock(&self->lock);
    return NULL;
}

bool sm_io_thread_begin(sm_io_thread *self, void (*work)(void *user), void *user) {
    if (!self->is_alive) {
        *self =
            (sm_io_thread){.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
        if (pthread_create(&self->thread, NULL, serve, self) != 0)
            return false;
        self->is_alive = true;
    }
    pthread_mutex_lock(&self->lock);
    self->work = work;
    self->user = user;
    pthread_cond_signal(&self->changed);
    pthread_mutex_unlock(&self->lock);
    return true;
}

void sm_io_thread_wait(sm_io_thread *self) {
    pthread_mutex_lock(&self->lock);
    while (self->work)
        pthread_cond_wait(&self->changed, &self->lock);
    pthread_mutex_unlock(&self->lock);
}

void sm_io_thread_close(sm_io_thread *self) {
    if (!self->is_alive)
        return;
    pthread_mutex_lock(&self->lock);
    self->must_end = true;
    pthread_cond_signal(&self->changed);
    pthread_mutex_unlock(&self->lock);
    pthread_join(self->thread, NULL);
    pthread_cond_destroy(&self->changed);
    pthread_mutex_destroy(&self->lock);
    self->is_alive = false;
}
