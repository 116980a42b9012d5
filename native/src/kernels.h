/* The loops that take the time. kernels.c is compiled once for each instruction set. */
#ifndef TAER_KERNELS_H
#define TAER_KERNELS_H

#include <stdint.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define TAER_X86
#endif

/* Features are matrices with a column for each band, so that a row fills whole vector registers. */
enum { BANDS = 16 };

/* A pair is two weights of 16 bits. The second lies in the low bits of the first, which was rounded with them. */
static inline float first_of(int32_t pair) { return (float)pair; }
static inline float second_of(int32_t pair) { return (float)(int32_t)((uint32_t)pair << 16); }

/* Matrices lie row by row. */
struct kernels {
    const char *name;
    /* out = start + a b, for a of (rows, depth) and b of (depth, columns). `columns` is a multiple of BANDS.
     * `start` may be `out`, or NULL for zeros. */
    void (*product)(float *out, const float *start, const float *a, const float *b, int rows, int depth, int columns);
    /* out = x b, for a single row x and any number of columns. Each row of `pairs` holds two rows of b. */
    void (*row_product)(float *out, const float *x, const int32_t *pairs, int depth, int columns);
    /* One step of `count` LSTM cells, from their input, forget, candidate and output gates. */
    void (*lstm)(float *hidden, float *cell, const float *gates, int count);
    /* A layer norm of each column of x, (rows, BANDS), without scale or shift. */
    void (*normalise)(float *out, const float *x, int rows);
    /* x = silu(x) * factor. */
    void (*gate)(float *x, const float *factor, int count);
    /* In place. The logarithm takes positive numbers only. */
    void (*tanh)(float *x, int count);
    void (*sigmoid)(float *x, int count);
    void (*log)(float *x, int count);
};

extern const struct kernels taer_portable_kernels, taer_avx2_kernels, taer_avx512_kernels;

/* The fastest that this processor runs. */
const struct kernels *taer_choose_kernels(void);

/* Denormal numbers, which silence leaves in any decaying sum, take some processors a hundred times as long.
 * The first call makes this thread take them as zero. Give its result to the second. */
uint64_t taer_flush_denormals(void);
void taer_restore_denormals(uint64_t mode);

#endif
