/* Runs a file of programs on whichever library provides ASYNC_*. Each is a length and its
   operations, and gives a length and its trace on standard output. */
#include <openssl/async.h>
#include <stdio.h>

#include "machine.h"

enum { SLOTS = 4, CONTEXTS = 3 };

static ASYNC_JOB *jobs[SLOTS];
static ASYNC_WAIT_CTX *contexts[CONTEXTS];
static int context_of[SLOTS];

/* How many jobs are paused on a context, or with -1 on any. */
static int paused_on(int context) {
    int count = 0;
    for (int slot = 0; slot < SLOTS; slot++)
        count += jobs[slot] && (context < 0 || context_of[slot] == context);
    return count;
}

static void resume(int slot, int context) {
    struct job_args args = {machine, slot};
    int result;
    if (!jobs[slot]) context_of[slot] = context;
    int status = ASYNC_start_job(&jobs[slot], contexts[context_of[slot]], &result, job_body, &args, sizeof args);
    args.slot = -1;
    note(status);
    if (status == ASYNC_FINISH) note(result);
}

/* What libcrypto leaves undefined under a paused job is skipped. */
static void step(const int32_t *op) {
    int context = op[1] % CONTEXTS;
    ASYNC_callback_fn function;
    void *arg;
    switch (op[0]) {
    case RESUME: resume(op[2] % SLOTS, context); break;
    case RENEW_CONTEXT:
        if (paused_on(context)) break;
        ASYNC_WAIT_CTX_free(contexts[context]);
        contexts[context] = ASYNC_WAIT_CTX_new();
        break;
    case FIRE_CALLBACK:
        if (ASYNC_WAIT_CTX_get_callback(contexts[context], &function, &arg)) function(arg);
        break;
    case INIT:
        if (!paused_on(-1)) note(ASYNC_init_thread(op[2], op[3]));
        break;
    case CLEANUP:
        if (!paused_on(-1)) ASYNC_cleanup_thread();
        break;
    default: perform(op, contexts[context]);
    }
}

int main(int argc, char **argv) {
    if (argc != 2 || !freopen(argv[1], "rb", stdin)) return 1;
    static struct machine state;
    machine = &state;
    while (fread(&state.length, 4, 1, stdin) == 1) {
        if (fread(state.ops, 16, state.length, stdin) != (size_t)state.length) return 1;
        state.cursor = state.traced = 0;
        for (int i = 0; i < CONTEXTS; i++) contexts[i] = ASYNC_WAIT_CTX_new();
        for (const int32_t *op; (op = next_op());) step(op);
        for (int slot = 0; slot < SLOTS; slot++)
            if (jobs[slot]) resume(slot, 0);
        for (int i = 0; i < CONTEXTS; i++) ASYNC_WAIT_CTX_free(contexts[i]);
        ASYNC_cleanup_thread();
        fwrite(&state.traced, 4, 1, stdout);
        fwrite(state.trace, 4, state.traced, stdout);
    }
    return 0;
}
