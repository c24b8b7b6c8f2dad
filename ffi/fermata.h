/*
 * fermata.h: write jobs for @fermata/async in C or C++.
 *
 *     #include "fermata.h"
 *     FERMATA_EXTENSION
 *
 *     FERMATA_EXPORT int twice(void *args) {
 *         if (!fermata_pause_job()) return -1;  // cancelled
 *         return 2 * *(int *)args;
 *     }
 *
 * Build with `cc -shared -fPIC -I <this folder>`; there is nothing to link against. loadJobs()
 * hands the library its function table, so no call below may be made before that.
 *
 * The calls mirror OpenSSL's ASYNC_* functions. Unless a comment says otherwise, an int result
 * is 1 for success and 0 for failure, and an out-parameter may be NULL.
 *
 * SPDX-License-Identifier: MIT
 */
#ifndef FERMATA_H
#define FERMATA_H

#include <stddef.h>
#include <stdint.h>

#ifdef _WIN32
#define FERMATA_VISIBLE __declspec(dllexport)
#define FERMATA_ONE_PER_LIBRARY __declspec(selectany)
#else
#define FERMATA_VISIBLE __attribute__((visibility("default")))
#define FERMATA_ONE_PER_LIBRARY __attribute__((weak, visibility("hidden")))
#endif

#ifdef __cplusplus
extern "C" {
#define FERMATA_EXPORT extern "C" FERMATA_VISIBLE
#else
/* Put it before a job's body. Windows, C++, and C built with hidden visibility need it. */
#define FERMATA_EXPORT FERMATA_VISIBLE
#endif

#ifdef _WIN32
/*
 * On Windows an fd is a SOCKET, or the HANDLE of a pipe, an event, a semaphore, a process, a thread
 * or a manual-reset timer; never a number from _open(). These convert to and from the int that the
 * calls take, which loses nothing: only 32 bits of a handle count.
 *
 * A socket is readable as WSAPoll says, a pipe when it has bytes, and a file always. Any other
 * object is readable while it is signalled, and waiting does not consume the signal. Pipes,
 * semaphores and auto-reset events are polled, at most 16 ms apart.
 */
#define FERMATA_FD(handle) ((int)(intptr_t)(handle))
#define FERMATA_HANDLE(fd) ((void *)(intptr_t)(fd))
#else
#define FERMATA_FD(fd) (fd)
#endif

/* The function table that this header needs. Later tables only add to it. */
#define FERMATA_API_VERSION 2

/* Results of fermata_start_job(). */
#define FERMATA_ERR 0
#define FERMATA_NO_JOBS 1
#define FERMATA_PAUSE 2
#define FERMATA_FINISH 3

/* The status of an engine's last request. */
#define FERMATA_STATUS_UNSUPPORTED 0 /* expect no callback; the default */
#define FERMATA_STATUS_ERR 1         /* it has failed for good */
#define FERMATA_STATUS_OK 2          /* submitted; the callback will be called */
#define FERMATA_STATUS_EAGAIN 3      /* busy; resume the job to try again */

typedef struct fermata_job fermata_job;
typedef struct fermata_wait_ctx fermata_wait_ctx;
typedef struct fermata_waker fermata_waker;
struct pollfd;

/* No C++ exception or longjmp may leave any of these. */
typedef int (*fermata_job_fn)(void *args);
typedef int (*fermata_callback_fn)(void *arg);
typedef void (*fermata_cleanup_fn)(fermata_wait_ctx *ctx, const void *key, int fd, void *data);
typedef void (*fermata_work_fn)(void *data);
typedef void *(*fermata_stack_alloc_fn)(size_t *size);
typedef void (*fermata_stack_free_fn)(void *stack);

typedef struct fermata_api {
    uint32_t version;
    uintptr_t pause_jump;
    int (*init_thread)(size_t, size_t);
    void (*cleanup_thread)(void);
    int (*start_job)(fermata_job **, fermata_wait_ctx *, int *, fermata_job_fn, void *, size_t);
    int (*pause_job)(void);
    fermata_job *(*get_current_job)(void);
    fermata_wait_ctx *(*get_wait_ctx)(fermata_job *);
    void (*block_pause)(void);
    void (*unblock_pause)(void);
    int (*is_capable)(void);
    int (*set_mem_functions)(fermata_stack_alloc_fn, fermata_stack_free_fn);
    void (*get_mem_functions)(fermata_stack_alloc_fn *, fermata_stack_free_fn *);
    fermata_wait_ctx *(*wait_ctx_new)(void);
    void (*wait_ctx_free)(fermata_wait_ctx *);
    int (*wait_ctx_set_wait_fd)(fermata_wait_ctx *, const void *, int, void *, fermata_cleanup_fn);
    int (*wait_ctx_get_fd)(fermata_wait_ctx *, const void *, int *, void **);
    int (*wait_ctx_get_all_fds)(fermata_wait_ctx *, int *, size_t *);
    int (*wait_ctx_get_changed_fds)(fermata_wait_ctx *, int *, size_t *, int *, size_t *);
    int (*wait_ctx_clear_fd)(fermata_wait_ctx *, const void *);
    int (*wait_ctx_set_callback)(fermata_wait_ctx *, fermata_callback_fn, void *);
    int (*wait_ctx_get_callback)(fermata_wait_ctx *, fermata_callback_fn *, void **);
    int (*wait_ctx_set_status)(fermata_wait_ctx *, int);
    int (*wait_ctx_get_status)(fermata_wait_ctx *);
    int (*can_pause)(void);
    size_t (*get_args_size)(void);
    int (*set_output)(const void *, size_t);
    int (*set_error)(const char *);
    int (*offload)(fermata_work_fn, void *);
    fermata_waker *(*waker_new)(void);
    void (*waker_wake)(fermata_waker *);
    void (*waker_free)(fermata_waker *);
    void (*pin_stack)(void);
    /* Since version 2. */
    void (*set_job_name)(const char *);
    int (*exit_job)(int);
    int (*poll)(struct pollfd *, size_t, int);
} fermata_api;

/* Filled in by loadJobs(). */
FERMATA_ONE_PER_LIBRARY const fermata_api *fermata_table = NULL;

/* Write this once in each library, at file scope. */
#define FERMATA_EXTENSION                                                    \
    FERMATA_EXPORT const fermata_api **fermata_extension(uint32_t *version); \
    FERMATA_EXPORT const fermata_api **fermata_extension(uint32_t *version) { \
        *version = FERMATA_API_VERSION;                                      \
        return &fermata_table;                                               \
    }

/* ---- Inside a job ---------------------------------------------------------------------- */

/*
 * Returns to whoever resumed the job, and comes back when it is resumed again. The job keeps its
 * errno (on Windows, UCRT's and MSVCRT's), GetLastError() and floating-point settings, which start
 * as its caller's. A resume may come early, so pause in a loop that checks what you wait for.
 *
 * 0 means that the job is cancelled: free what you hold and return. A job that tries to pause 1,000
 * more times is abandoned. Outside a job, or with pausing blocked, it returns 1 at once.
 *
 * Define FERMATA_NO_INLINE_PAUSE to make this a plain call, which is slower.
 */
static inline int fermata_pause_job(void) {
#if defined(__x86_64__) && !defined(_WIN32) && !defined(FERMATA_NO_INLINE_PAUSE)
    /* A call across the switch would make the processor mispredict two returns, so this jumps. */
    uintptr_t target = fermata_table->pause_jump;
#if !defined(__clang__) && !defined(__AVX512F__)
    /* GCC will not let the jump name AVX-512's registers here, yet a target attribute on the caller
       may enable them. It expands %~ to "i" in any function with AVX2: those make the call. */
    __asm__ goto(".ifc %~,i\n jmp %l0\n.endif" : : : : call);
#endif
    if (__builtin_expect(!target, 0)) goto call;
    __asm__ volatile("{lea 1f(%%rip), %%rdi; jmp *%%rax|lea rdi, [rip + 1f]; jmp rax}; 1:"
                     : "+a"(target)
                     :
                     : "memory", "cc", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "r12",
                       "r13", "r14", "r15", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6",
                       "xmm7", "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15",
#if defined(__clang__) || defined(__AVX512F__)
                       "xmm16", "xmm17", "xmm18", "xmm19", "xmm20", "xmm21", "xmm22", "xmm23",
                       "xmm24", "xmm25", "xmm26", "xmm27", "xmm28", "xmm29", "xmm30", "xmm31",
                       "k0", "k1", "k2", "k3", "k4", "k5", "k6", "k7",
#endif
                       "st", "st(1)", "st(2)", "st(3)", "st(4)", "st(5)", "st(6)", "st(7)");
    return (int)target;
call:
#endif
    return fermata_table->pause_job();
}

/* Keep the job from pausing, say while it holds a lock. They nest, and end with the job. */
static inline void fermata_block_pause(void) { fermata_table->block_pause(); }
static inline void fermata_unblock_pause(void) { fermata_table->unblock_pause(); }

/* 1 inside a job whose pausing is not blocked. */
static inline int fermata_can_pause(void) { return fermata_table->can_pause(); }

/*
 * Never frees the job's stack if the job is abandoned, for threads that may still point into it.
 * Otherwise it is freed when the thread ends. Thread-locals are not kept, so do not share those.
 */
static inline void fermata_pin_stack(void) { fermata_table->pin_stack(); }

/*
 * Names the job in the line that is printed if it crashes; NULL restores the default, which is the
 * body's symbol, or its address if it did not come from loadJobs(). The name is not copied: it must
 * last until the job ends or is named again.
 */
static inline void fermata_set_job_name(const char *name) { fermata_table->set_job_name(name); }

/*
 * Ends the job at once, as if its body had returned result, even if pausing is blocked. Its frames
 * are dropped as by longjmp: no destructor runs, and the next job reuses the stack, so nothing may
 * still point into it. It returns, with 0, only outside a job.
 */
static inline int fermata_exit_job(int result) { return fermata_table->exit_job(result); }

/* The running job, or NULL. It is valid on this thread, until the job ends. */
static inline fermata_job *fermata_get_current_job(void) {
    return fermata_table->get_current_job();
}

/* The job's wait context. A job started from TypeScript always has one. */
static inline fermata_wait_ctx *fermata_get_wait_ctx(fermata_job *job) {
    return fermata_table->get_wait_ctx(job);
}

/* The size of the job's arguments. They are aligned as malloc aligns, and NULL if empty. */
static inline size_t fermata_get_args_size(void) { return fermata_table->get_args_size(); }

/* Copies bytes to job.output, replacing any set before. */
static inline int fermata_set_output(const void *bytes, size_t size) {
    return fermata_table->set_output(bytes, size);
}

/* Makes the job fail with this message once its body returns. */
static inline int fermata_set_error(const char *message) {
    return fermata_table->set_error(message);
}

/*
 * Runs work(data) on an engine thread and pauses until it is done; where the job cannot pause,
 * runs it inline. data may point into the job's stack. On 0, the job is cancelled or the status
 * is FERMATA_STATUS_ERR; the work has ended or will never start.
 *
 * The work starts with the default floating-point settings. The status is FERMATA_STATUS_OK once it
 * is queued, FERMATA_STATUS_EAGAIN while the queue is full, and FERMATA_STATUS_ERR if no thread or
 * fd is available. The engine wakes the job through the context's callback if one is set, or else
 * through one wait fd that it reuses. A run() with no wait context needs neither.
 */
static inline int fermata_offload(fermata_work_fn work, void *data) {
    return fermata_table->offload(work, data);
}

/*
 * poll(2) that pauses the job, and with a count of 0 a sleep. Several jobs may wait on one fd. It
 * gives -1 with errno ECANCELED if the job is cancelled, and with EINTR if one of the job's wakers
 * has been fired, even before the call. An fd that is closed meanwhile gets POLLNVAL, most often
 * within a second. Where the job cannot pause, it is plain poll. A C caller that drives the job is
 * not told when to resume it.
 *
 * On Windows it takes Winsock's struct pollfd, with any kind of fd in it, and WSAGetLastError()
 * gives WSAECANCELLED or WSAEINTR.
 */
static inline int fermata_poll(struct pollfd *fds, size_t count, int timeout_ms) {
    return fermata_table->poll(fds, count, timeout_ms);
}

/*
 * A waker for the running job, or NULL. It calls the context's callback, or if there is none
 * signals a wait fd. While a job has a waker, the driver waits for it instead of polling.
 * Any thread may wake or free it, also after the job and its context are gone.
 */
static inline fermata_waker *fermata_waker_new(void) { return fermata_table->waker_new(); }
static inline void fermata_waker_wake(fermata_waker *waker) { fermata_table->waker_wake(waker); }
static inline void fermata_waker_free(fermata_waker *waker) { fermata_table->waker_free(waker); }

/* ---- Wait contexts: any thread may use one until it is freed ---------------------------- */

static inline fermata_wait_ctx *fermata_wait_ctx_new(void) { return fermata_table->wait_ctx_new(); }

/* Runs the cleanup routines, newest first. A TypeScript context closes on its event loop. */
static inline void fermata_wait_ctx_free(fermata_wait_ctx *ctx) {
    fermata_table->wait_ctx_free(ctx);
}

/* Adds an fd that is readable when the job should be resumed. cleanup may be NULL. */
static inline int fermata_wait_ctx_set_wait_fd(fermata_wait_ctx *ctx, const void *key, int fd,
                                               void *data, fermata_cleanup_fn cleanup) {
    return fermata_table->wait_ctx_set_wait_fd(ctx, key, fd, data, cleanup);
}

/* Finds the newest fd with this key. */
static inline int fermata_wait_ctx_get_fd(fermata_wait_ctx *ctx, const void *key, int *fd,
                                          void **data) {
    return fermata_table->wait_ctx_get_fd(ctx, key, fd, data);
}

/* Lists the fds, newest first. Call it with a NULL array to learn how large one must be. */
static inline int fermata_wait_ctx_get_all_fds(fermata_wait_ctx *ctx, int *fds, size_t *count) {
    return fermata_table->wait_ctx_get_all_fds(ctx, fds, count);
}

/* Likewise lists the fds added and removed since the job was last resumed. */
static inline int fermata_wait_ctx_get_changed_fds(fermata_wait_ctx *ctx, int *added,
                                                   size_t *added_count, int *removed,
                                                   size_t *removed_count) {
    return fermata_table->wait_ctx_get_changed_fds(ctx, added, added_count, removed, removed_count);
}

/* Removes the newest fd with this key. Its cleanup routine is not called. */
static inline int fermata_wait_ctx_clear_fd(fermata_wait_ctx *ctx, const void *key) {
    return fermata_table->wait_ctx_clear_fd(ctx, key);
}

/* Sets what an engine calls, on any thread, when a job is ready. It must not block. */
static inline int fermata_wait_ctx_set_callback(fermata_wait_ctx *ctx, fermata_callback_fn callback,
                                                void *arg) {
    return fermata_table->wait_ctx_set_callback(ctx, callback, arg);
}

/* 0 if none is set. A TypeScript callback may be called at any time; it runs on its event loop. */
static inline int fermata_wait_ctx_get_callback(fermata_wait_ctx *ctx,
                                                fermata_callback_fn *callback, void **arg) {
    return fermata_table->wait_ctx_get_callback(ctx, callback, arg);
}

static inline int fermata_wait_ctx_set_status(fermata_wait_ctx *ctx, int status) {
    return fermata_table->wait_ctx_set_status(ctx, status);
}

/* Returns a FERMATA_STATUS_ value. */
static inline int fermata_wait_ctx_get_status(fermata_wait_ctx *ctx) {
    return fermata_table->wait_ctx_get_status(ctx);
}

/* ---- Driving jobs from C: the pool is the thread's, shared with TypeScript -------------- */

/*
 * With *job NULL, starts body on a copy of args; otherwise resumes *job, on the thread that
 * started it. Returns FERMATA_PAUSE with *job set, FERMATA_FINISH with *job NULL and *result set,
 * FERMATA_NO_JOBS while the pool is full, or FERMATA_ERR, as it does from inside a job.
 */
static inline int fermata_start_job(fermata_job **job, fermata_wait_ctx *ctx, int *result,
                                    fermata_job_fn body, void *args, size_t size) {
    return fermata_table->start_job(job, ctx, result, body, args, size);
}

/* Limits the pool to max_size jobs (0: no limit) and allocates init_size stacks now. */
static inline int fermata_init_thread(size_t max_size, size_t init_size) {
    return fermata_table->init_thread(max_size, init_size);
}

/* Frees the pool's stacks and forgets its limits. Does nothing while jobs are unfinished. */
static inline void fermata_cleanup_thread(void) { fermata_table->cleanup_thread(); }

static inline int fermata_is_capable(void) { return fermata_table->is_capable(); }

/*
 * Sets the thread's stack allocator, unless it has allocated a stack. alloc_fn may change *size;
 * a stack needs at least 16 KiB. NULL leaves that function as it is.
 */
static inline int fermata_set_mem_functions(fermata_stack_alloc_fn alloc_fn,
                                            fermata_stack_free_fn free_fn) {
    return fermata_table->set_mem_functions(alloc_fn, free_fn);
}

/* Gives the thread's stack allocator, or two NULLs if it is written in TypeScript. */
static inline void fermata_get_mem_functions(fermata_stack_alloc_fn *alloc_fn,
                                             fermata_stack_free_fn *free_fn) {
    fermata_table->get_mem_functions(alloc_fn, free_fn);
}

#ifdef __cplusplus
}
#endif

#endif
