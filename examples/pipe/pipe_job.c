/* A job that asks to be resumed through a pipe. */
#include <stdint.h>
#include <stdlib.h>

#include "fermata.h"

#ifdef _WIN32
/* There a job waits for the handle behind the C runtime's number. */
#include <fcntl.h>
#include <io.h>
#define pipe(ends) _pipe(ends, 4096, _O_BINARY)
#define WAIT_FD(fd) FERMATA_FD(_get_osfhandle(fd))
#else
#include <unistd.h>
#define WAIT_FD(fd) (fd)
#endif

FERMATA_EXTENSION

/* Its address is the key, so no other library's fd can be mistaken for this one. */
static const char pipe_key;

static void close_pipe(fermata_wait_ctx *wait, const void *key, int fd, void *ends) {
    (void)wait, (void)key, (void)fd;
    close(((int *)ends)[0]);
    close(((int *)ends)[1]);
    free(ends);
}

FERMATA_EXPORT int echo_through_pipe(void *message) {
    fermata_wait_ctx *wait = fermata_get_wait_ctx(fermata_get_current_job());
    size_t size = fermata_get_args_size();
    char received[256];
    if (size == 0 || size > sizeof received) return fermata_set_error("send 1 to 256 bytes");
    int *ends = malloc(2 * sizeof *ends);
    if (!ends || pipe(ends) != 0) {
        free(ends);
        return fermata_set_error("cannot open a pipe");
    }

    /* From here on the context owns the pipe, whichever way the job ends. */
    fermata_wait_ctx_set_wait_fd(wait, &pipe_key, WAIT_FD(ends[0]), ends, close_pipe);

    /* Usually a device or another thread would write, some time later. */
    if (write(ends[1], message, size) < 0) return fermata_set_error("cannot write to the pipe");
    if (!fermata_pause_job()) return -1;

    ssize_t count = read(ends[0], received, sizeof received);
    if (count < 0) return fermata_set_error("cannot read from the pipe");
    fermata_set_output(received, (size_t)count);
    return (int)count;
}
