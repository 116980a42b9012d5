/* Many arrays of floats in one allocation. Lay them out once to count them, open the arena, and lay them out again. */
#ifndef TAER_ARENA_H
#define TAER_ARENA_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

enum { CACHE_LINE = 64, LINE_FLOATS = CACHE_LINE / sizeof(float) };

struct arena {
    void *allocation;
    float *floats;
    size_t count;
};

/* NULL until the arena is open. Each array starts on a cache line. */
static inline float *arena_take(struct arena *arena, size_t count) {
    float *array = arena->floats ? arena->floats + arena->count : NULL;
    arena->count += (count + LINE_FLOATS - 1) / LINE_FLOATS * LINE_FLOATS;
    return array;
}

/* Allocates zeros for all that was taken, and starts again. */
static inline bool arena_open(struct arena *arena) {
    char *bytes = calloc(arena->count + LINE_FLOATS, sizeof(float));
    if (!bytes) return false;
    *arena = (struct arena){bytes, (float *)(void *)(bytes + -(uintptr_t)bytes % CACHE_LINE), 0};
    return true;
}

/* Asks for all of it ahead of its use. With many streams, each has left the cache by its next turn. */
static inline void arena_fetch(const struct arena *arena) {
#ifdef __GNUC__
    for (size_t i = 0; i < arena->count; i += LINE_FLOATS) __builtin_prefetch(arena->floats + i, 1, 2);
#else
    (void)arena;
#endif
}

#endif
