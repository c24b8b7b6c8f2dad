/* The first release's library, and a use of all that this release's header adds. */
#include <poll.h>

#include "../fdc2148/library.c"

#ifdef _WIN32
#define READER(ends) FERMATA_FD(FERMATA_HANDLE((ends)[0]))
#else
#define READER(ends) FERMATA_FD((ends)[0])
#endif

FERMATA_VISIBLE int check_poll(void *args) {
    (void)args;
    int ends[2];
    EXPECT(pipe(ends) == 0);
    struct pollfd entry = {READER(ends), POLLIN, 0};
    EXPECT(fermata_poll(&entry, 1, 1) == 0 && write(ends[1], "", 1) == 1);
    EXPECT(fermata_poll(&entry, 1, -1) == 1 && entry.revents == POLLIN);
    EXPECT(close(ends[0]) == 0 && close(ends[1]) == 0);
    return 0;
}

FERMATA_ONE_PER_LIBRARY const char *job_name = "leaver";

FERMATA_EXPORT int leave(void *args) {
    fermata_set_job_name(job_name);
    fermata_exit_job(*(int *)args);
    return -1;
}
