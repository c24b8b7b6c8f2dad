/* A guarded stack allocator that fails about one time in eight. */
#include <stdatomic.h>

#include "fermata.h"

FERMATA_EXTENSION

static fermata_stack_alloc_fn guarded_alloc;
static fermata_stack_free_fn guarded_free;
static atomic_uint calls;

/* A job that must run first, on a thread that keeps the default allocator. */
int learn_default(void *args) {
    fermata_get_mem_functions(&guarded_alloc, &guarded_free);
    return args == NULL;
}

void *flaky_alloc(size_t *size) { return ++calls * 2654435761u >> 29 ? guarded_alloc(size) : NULL; }
void flaky_free(void *stack) { guarded_free(stack); }
