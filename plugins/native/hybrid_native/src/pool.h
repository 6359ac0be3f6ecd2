/* A pool of threads that share out numbered tasks. The caller works too, and never waits for a
 * thread that has not started, so busy cores cost little. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <time.h>

typedef void (*Task)(const void *job, int64_t task, int slot);

/* A worker polls this long before it sleeps: a sleeping core is slow to come back, and the next
 * product of a solve is seldom further off. */
#define POLL_NANOSECONDS 300000

static struct {
    pthread_mutex_t caller, sleep;
    pthread_cond_t wake;
    _Atomic int64_t left, done; /* tasks that nobody has taken, and tasks that have ended */
    _Atomic int sleepers;
    int workers;
    Task task;
    const void *job;
    int64_t count;
} pool = {.caller = PTHREAD_MUTEX_INITIALIZER, .sleep = PTHREAD_MUTEX_INITIALIZER,
          .wake = PTHREAD_COND_INITIALIZER};

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

/* `left` holds the number of threads in its high half, so that one exchange both takes a task and
 * proves that this slot may work on the job to which it belongs. */
static int has_work(int64_t left, int slot) { return (left & 0xffffffff) && slot < left >> 32; }

static void work(int slot) {
    int64_t left = pool.left;
    while (has_work(left, slot))
        if (atomic_compare_exchange_weak(&pool.left, &left, left - 1)) {
            pool.task(pool.job, pool.count - (left & 0xffffffff), slot);
            pool.done++;
            left = pool.left;
        }
}

static void *worker(void *argument) {
    int slot = (int)(intptr_t)argument;
    for (;;) {
        work(slot);
        int64_t until = nanoseconds() + POLL_NANOSECONDS;
        while (!has_work(pool.left, slot) && nanoseconds() < until) sched_yield();
        pthread_mutex_lock(&pool.sleep);
        pool.sleepers++;
        while (!has_work(pool.left, slot)) pthread_cond_wait(&pool.wake, &pool.sleep);
        pool.sleepers--;
        pthread_mutex_unlock(&pool.sleep);
    }
    return NULL;
}

static void forget_workers(void) { /* threads do not survive a fork */
    pthread_mutex_init(&pool.caller, NULL);
    pthread_mutex_init(&pool.sleep, NULL);
    pthread_cond_init(&pool.wake, NULL);
    pool.workers = pool.sleepers = pool.left = 0;
}

__attribute__((constructor)) static void watch_forks(void) {
    pthread_atfork(NULL, NULL, forget_workers);
}

/* Run task(job, i, slot) for each i below `count`. Tasks that run at once have different slots,
 * all below `threads`. A caller that finds the pool in use works alone. */
static void share(Task task, const void *job, int64_t count, int threads) {
    if (threads < 2 || count < 2 || pthread_mutex_trylock(&pool.caller)) {
        for (int64_t i = 0; i < count; i++) task(job, i, 0);
        return;
    }
    for (pthread_t thread; pool.workers < threads - 1; pool.workers++) {
        if (pthread_create(&thread, NULL, worker, (void *)(intptr_t)(pool.workers + 1))) break;
        pthread_detach(thread);
    }
    pool.task = task, pool.job = job, pool.count = count, pool.done = 0;
    pool.left = (int64_t)threads << 32 | count;
    if (pool.sleepers) {
        pthread_mutex_lock(&pool.sleep);
        pthread_cond_broadcast(&pool.wake);
        pthread_mutex_unlock(&pool.sleep);
    }
    work(0);
    while (pool.done < count) sched_yield();
    pthread_mutex_unlock(&pool.caller);
}
