/*
 * The operations that a job or its caller can make, written against OpenSSL's names.
 *
 * A program is one stream of operations, read by whoever is running: the caller until it starts or
 * resumes a job, then that job until it pauses or returns. programs.ts has the same list.
 */
#include <stdint.h>

enum op {
    SET_FD, GET_FD, CLEAR_FD, ALL_FDS, CHANGED_FDS, SET_CALLBACK, GET_CALLBACK, SET_STATUS,
    GET_STATUS, BLOCK, UNBLOCK, PAUSE, CURRENT,
    RETURN, RETURN_BLOCKED,                              /* only a job makes these */
    RESUME, RENEW_CONTEXT, FIRE_CALLBACK, INIT, CLEANUP, /* only the caller makes these */
};

enum { CLEANED = -1, CALLED_BACK = -2, MAX_OPS = 128, MAX_TRACE = 16384 };

/* Shared with TypeScript as an Int32Array. */
struct machine {
    int32_t length, cursor, traced, ops[MAX_OPS][4], trace[MAX_TRACE];
};

struct job_args {
    struct machine *machine;
    int64_t slot;
};

static struct machine *machine;

static void note(intptr_t value) { machine->trace[machine->traced++] = (int32_t)value; }

static void note_list(const int *fds, size_t count) {
    note((intptr_t)count);
    for (size_t i = 0; i < count; i++) note(fds[i]);
}

static void cleanup(ASYNC_WAIT_CTX *wait, const void *key, int fd, void *data) {
    (void)wait;
    note(CLEANED), note((intptr_t)key), note(fd), note((intptr_t)data);
}

static int callback(void *arg) { return note(CALLED_BACK), note((intptr_t)arg), 1; }

/* op is {code, context or slot, b, c}. */
static void perform(const int32_t *op, ASYNC_WAIT_CTX *wait) {
    void *key = (void *)(intptr_t)(op[2] % 4), *data;
    int fd, fds[MAX_OPS], removed[MAX_OPS];
    size_t count, removals;
    ASYNC_callback_fn function;
    switch (op[0]) {
    case SET_FD:
        data = (void *)(intptr_t)(op[2] + 1);
        ASYNC_WAIT_CTX_set_wait_fd(wait, key, op[3], data, op[3] % 4 ? cleanup : NULL);
        break;
    case GET_FD:
        if (ASYNC_WAIT_CTX_get_fd(wait, key, &fd, &data)) note(fd), note((intptr_t)data);
        break;
    case CLEAR_FD: note(ASYNC_WAIT_CTX_clear_fd(wait, key)); break;
    case ALL_FDS:
        ASYNC_WAIT_CTX_get_all_fds(wait, fds, &count);
        note_list(fds, count);
        break;
    case CHANGED_FDS:
        ASYNC_WAIT_CTX_get_changed_fds(wait, fds, &count, removed, &removals);
        note_list(fds, count), note_list(removed, removals);
        break;
    case SET_CALLBACK:
        ASYNC_WAIT_CTX_set_callback(wait, op[2] % 4 ? callback : NULL, (void *)(intptr_t)op[3]);
        break;
    case GET_CALLBACK: note(ASYNC_WAIT_CTX_get_callback(wait, &function, &data)); break;
    case SET_STATUS: ASYNC_WAIT_CTX_set_status(wait, op[2] % 4); break;
    case GET_STATUS: note(ASYNC_WAIT_CTX_get_status(wait)); break;
    case BLOCK: ASYNC_block_pause(); break;
    case UNBLOCK: ASYNC_unblock_pause(); break;
    case PAUSE: note(ASYNC_pause_job()); break;
    case CURRENT: note(ASYNC_get_current_job() != NULL); break;
    }
}

static const int32_t *next_op(void) {
    if (machine->cursor == machine->length) return NULL;
    note(machine->ops[machine->cursor][0]);
    return machine->ops[machine->cursor++];
}

int job_body(void *data) {
    const struct job_args *args = data;
    const int32_t *op;
    machine = args->machine;
    ASYNC_WAIT_CTX *wait = ASYNC_get_wait_ctx(ASYNC_get_current_job());
    while ((op = next_op()) && op[0] != RETURN && op[0] != RETURN_BLOCKED) perform(op, wait);
    if (!op || op[0] == RETURN)
        for (int i = 0; i < machine->length; i++) ASYNC_unblock_pause();
    return (int)args->slot * 1000 + (op ? op[3] : 999);
}
