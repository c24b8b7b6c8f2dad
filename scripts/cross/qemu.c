/* Starts QEMU for the kernel. It is linked statically, so LD_PRELOAD reaches only the guest. */
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **words) {
    char **command = calloc(count + 7, sizeof *command), **next = command;
    if (!command) return perror("calloc"), 127;
    *next++ = "qemu-aarch64";
    *next++ = "-cpu", *next++ = CPU;
    *next++ = "-L", *next++ = ROOT;
    const char *preload = getenv("LD_PRELOAD");
    if (preload) {
        *next++ = "-E";
        if (asprintf(next++, "LD_PRELOAD=%s", preload) < 0) return perror("asprintf"), 127;
        if (unsetenv("LD_PRELOAD") < 0) return perror("unsetenv"), 127;
    }
    for (int i = 1; i < count; i++) *next++ = words[i];
    execv("/usr/bin/qemu-aarch64", command);
    return perror("qemu-aarch64"), 127;
}
