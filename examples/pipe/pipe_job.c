/* A job that asks to be resumed through a pipe. */
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

#include "fermata.h"

FERMATA_EXTENSION

/* Its address is the key, so no other library's fd can be mistaken for this one. */
static const char pipe_key;

static void close_pipe(fermata_wait_ctx *wait, const void *key, int reader, void *writer) {
    (void)wait, (void)key;
    close(reader);
    close((int)(intptr_t)writer);
}

FERMATA_EXPORT int echo_through_pipe(void *message) {
    fermata_wait_ctx *wait = fermata_get_wait_ctx(fermata_get_current_job());
    size_t size = fermata_get_args_size();
    char received[256];
    int ends[2];
    if (size == 0 || size > sizeof received) return fermata_set_error("send 1 to 256 bytes");
    if (pipe(ends) != 0) return fermata_set_error("cannot open a pipe");

    /* From here on the context owns the pipe, whichever way the job ends. */
    fermata_wait_ctx_set_wait_fd(wait, &pipe_key, ends[0], (void *)(intptr_t)ends[1], close_pipe);

    /* Usually a device or another thread would write, some time later. */
    if (write(ends[1], message, size) < 0) return fermata_set_error("cannot write to the pipe");
    if (!fermata_pause_job()) return -1;

    ssize_t count = read(ends[0], received, sizeof received);
    if (count < 0) return fermata_set_error("cannot read from the pipe");
    fermata_set_output(received, (size_t)count);
    return (int)count;
}
