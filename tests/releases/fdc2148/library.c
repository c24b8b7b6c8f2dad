/* A job library that uses all of this release's header. A check gives 0, or the line that failed. */
#include <stdlib.h>
#include <unistd.h>

#include "fermata.h"

#define EXPECT(claim) do { if (!(claim)) return __LINE__; } while (0)

FERMATA_EXTENSION

static int key, calls;

static void increment(void *count) { ++*(int *)count; }
static int count_call(void *arg) { return ++*(int *)arg; }
static void close_fd(fermata_wait_ctx *ctx, const void *its_key, int fd, void *data) {
    if (ctx && its_key == &key && close(fd) == 0) increment(data);
}

FERMATA_EXPORT int twice(void *args) { return fermata_pause_job() ? 2 * *(int *)args : -1; }

FERMATA_EXPORT int refuse(void *args) { return fermata_set_error(args); }

FERMATA_EXPORT void *alloc_stack(size_t *size) { return malloc(*size); }
FERMATA_EXPORT void free_stack(void *stack) { free(stack); }

/* Its output is its argument plus one. */
FERMATA_EXPORT int check_job(void *args) {
    const fermata_api *table = fermata_table;
    EXPECT(table->version >= FERMATA_API_VERSION && fermata_is_capable());
    fermata_job *job = fermata_get_current_job();
    EXPECT(job && fermata_get_wait_ctx(job));

    fermata_block_pause();
    EXPECT(!fermata_can_pause() && fermata_pause_job());
    fermata_unblock_pause();
    EXPECT(fermata_can_pause());

    fermata_waker *waker = fermata_waker_new();
    fermata_waker_wake(waker);
    EXPECT(fermata_pause_job());
    fermata_waker_free(waker);

    fermata_pin_stack();
    fermata_work_fn work = increment;
    EXPECT(fermata_offload(work, args) && fermata_get_args_size() == sizeof(int));
    EXPECT(fermata_set_output(args, sizeof(int)));
    return 0;
}

FERMATA_EXPORT int check_wait_context(void *args) {
    (void)args;
    fermata_wait_ctx *ctx = fermata_wait_ctx_new();
    fermata_cleanup_fn cleanup = close_fd;
    int ends[2], fd, closed = 0;
    size_t added, removed;
    void *data;
    EXPECT(pipe(ends) == 0 && fermata_wait_ctx_set_wait_fd(ctx, &key, ends[0], &closed, cleanup));
    EXPECT(fermata_wait_ctx_get_fd(ctx, &key, &fd, &data) && fd == ends[0] && data == &closed);
    EXPECT(fermata_wait_ctx_get_all_fds(ctx, &fd, &added) && added == 1 && fd == ends[0]);
    EXPECT(fermata_wait_ctx_get_changed_fds(ctx, NULL, &added, NULL, &removed));
    EXPECT(added == 1 && removed == 0);
    EXPECT(fermata_wait_ctx_set_wait_fd(ctx, &calls, ends[1], NULL, NULL));
    EXPECT(fermata_wait_ctx_clear_fd(ctx, &calls) && close(ends[1]) == 0);

    fermata_callback_fn callback;
    EXPECT(fermata_wait_ctx_set_callback(ctx, count_call, &calls));
    EXPECT(fermata_wait_ctx_get_callback(ctx, &callback, &data) && callback(data) == calls);

    EXPECT(fermata_wait_ctx_get_status(ctx) == FERMATA_STATUS_UNSUPPORTED);
    const int statuses[] = {FERMATA_STATUS_ERR, FERMATA_STATUS_OK, FERMATA_STATUS_EAGAIN};
    for (int i = 0; i < 3; i++) {
        EXPECT(fermata_wait_ctx_set_status(ctx, statuses[i]));
        EXPECT(fermata_wait_ctx_get_status(ctx) == statuses[i]);
    }
    fermata_wait_ctx_free(ctx);
    EXPECT(closed == 1);
    return 0;
}

/* It runs as a job, and so must drive its own on another thread. */
static void drive(void *line) {
    fermata_job *first = NULL, *second = NULL;
    fermata_job_fn body = twice;
    fermata_stack_alloc_fn alloc;
    fermata_stack_free_fn release;
    int n = 21, result = 0;
    int is_sound = fermata_set_mem_functions(alloc_stack, free_stack) && fermata_init_thread(1, 1);
    fermata_get_mem_functions(&alloc, &release);
    is_sound = is_sound && alloc == alloc_stack && release == free_stack &&
               fermata_start_job(&first, NULL, &result, body, &n, sizeof n) == FERMATA_PAUSE &&
               fermata_start_job(&second, NULL, &result, body, &n, sizeof n) == FERMATA_NO_JOBS &&
               fermata_start_job(&first, NULL, &result, body, &n, sizeof n) == FERMATA_FINISH;
    fermata_cleanup_thread();
    *(int *)line = is_sound && result == 42 ? 0 : __LINE__;
}

FERMATA_EXPORT int check_driving(void *args) {
    (void)args;
    fermata_job *inner = NULL;
    int line;
    EXPECT(fermata_start_job(&inner, NULL, &line, twice, NULL, 0) == FERMATA_ERR);
    EXPECT(fermata_offload(drive, &line));
    return line;
}
