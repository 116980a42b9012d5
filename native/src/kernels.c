/* The one source of the kernels. By itself it uses what every processor of its kind has: SSE2, or NEON.
 * Only the matrix product names vectors. The compiler vectorises the other loops. */
#include "kernels.h"

#include <math.h>
#include <string.h>

/* LANES is the floats in a register. The product keeps the sums of BLOCK rows in registers. */
#ifndef KERNELS
#define KERNELS taer_portable_kernels
#ifdef __ARM_NEON
#define NAME "neon"
#define BLOCK 4
#else
#define NAME "portable"
#define BLOCK 2
#endif
#define LANES 4
#endif

#if defined(__GNUC__) && !defined(TAER_NO_VECTORS)
typedef float vector __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#define INLINE static inline __attribute__((always_inline))
#else
typedef float vector;
#define INLINE static inline
#endif

/* Sums stay in registers only if the loops over them are unrolled. Clang does that unasked, and worse if asked. */
#if defined(__GNUC__) && !defined(__clang__)
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

enum { VECTORS = BANDS * sizeof(float) / sizeof(vector) };

/* `rows` by BANDS results, starting at `row` and `column`. */
INLINE void product_block(float *out, const float *start, const float *a, const float *b, int row, int rows, int depth,
                          int column, int columns) {
    vector sums[BLOCK][VECTORS];
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int v = 0; v < VECTORS; v++)
            sums[r][v] = start ? ((const vector *)&start[(row + r) * columns + column])[v] : (vector){0};
    }
    a += row * depth;
    for (int k = 0; k < depth; k++) {
        const vector *line = (const vector *)&b[k * columns + column];
        UNROLLED for (int r = 0; r < rows; r++) {
            UNROLLED for (int v = 0; v < VECTORS; v++) sums[r][v] += a[r * depth + k] * line[v];
        }
    }
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int v = 0; v < VECTORS; v++) ((vector *)&out[(row + r) * columns + column])[v] = sums[r][v];
    }
}

static void product(float *out, const float *start, const float *a, const float *b, int rows, int depth, int columns) {
    for (int column = 0; column < columns; column += BANDS) {
        int row = 0;
        for (; row + BLOCK <= rows; row += BLOCK) product_block(out, start, a, b, row, BLOCK, depth, column, columns);
#if BLOCK > 4
        for (; row + 4 <= rows; row += 4) product_block(out, start, a, b, row, 4, depth, column, columns);
#endif
        for (; row + 2 <= rows; row += 2) product_block(out, start, a, b, row, 2, depth, column, columns);
        if (row < rows) product_block(out, start, a, b, row, 1, depth, column, columns);
    }
}

/* Each weight is used once, so this reads them in their order. */
static void row_product(float *restrict out, const float *restrict x, const int32_t *restrict pairs, int depth,
                        int columns) {
    memset(out, 0, columns * sizeof *out);
    int k = 0;
    for (; k + 8 <= depth; k += 8, pairs += 4 * columns) {
        for (int c = 0; c < columns; c++) {
            float sum = out[c];
            UNROLLED for (int p = 0; p < 4; p++) {
                sum += x[k + 2 * p] * first_of(pairs[p * columns + c]);
                sum += x[k + 2 * p + 1] * second_of(pairs[p * columns + c]);
            }
            out[c] = sum;
        }
    }
    for (; k < depth; k += 2, pairs += columns) {
        const float first = x[k], second = k + 1 < depth ? x[k + 1] : 0;
        for (int c = 0; c < columns; c++) out[c] += first * first_of(pairs[c]) + second * second_of(pairs[c]);
    }
}

/* A minimax fit on -8 to 8. Its error is that of rounding, 3e-7. */
INLINE float tanh_of(float x) {
    x = x < 8 ? x : 8;
    x = x > -8 ? x : -8;
    float s = x * x;
    float above = 1 + s * (1.344373988e-1f + s * (3.570694475e-3f + s * (2.187964175e-5f + s * 1.520909234e-8f)));
    float below = 1 + s * (4.677706773e-1f + s * (2.616101308e-2f + s * (3.409808741e-4f + s * 8.513843254e-7f)));
    return x * above / below;
}

/* Never above one, or a cell that forgets nothing would grow without bound. */
INLINE float sigmoid_of(float x) {
    float y = 0.5f + 0.5f * tanh_of(0.5f * x);
    y = y < 1 ? y : 1;
    return y > 0 ? y : 0;
}

/* Splits x into a power of two and a factor near one, whose logarithm is a short series. */
INLINE float log_of(float x) {
    const uint32_t root_of_half = 0x3f3504f3, fraction = 0x007fffff;
    uint32_t bits;
    memcpy(&bits, &x, sizeof x);
    bits += 0x3f800000 - root_of_half;
    float exponent = (float)((int32_t)(bits >> 23) - 127);
    bits = (bits & fraction) + root_of_half;
    memcpy(&x, &bits, sizeof x);
    float r = (x - 1) / (x + 1), s = r * r;
    return 0.69314718f * exponent + r * (2 + s * (2.f / 3 + s * (2.f / 5 + s * (2.f / 7))));
}

static void lstm(float *restrict hidden, float *restrict cell, const float *restrict gates, int count) {
    const float *input = gates, *forget = input + count, *candidate = forget + count, *output = candidate + count;
    for (int i = 0; i < count; i++)
        cell[i] = sigmoid_of(forget[i]) * cell[i] + sigmoid_of(input[i]) * tanh_of(candidate[i]);
    for (int i = 0; i < count; i++) hidden[i] = sigmoid_of(output[i]) * tanh_of(cell[i]);
}

static void normalise(float *restrict out, const float *restrict x, int rows) {
    const vector *in = (const vector *)x;
    for (int v = 0; v < VECTORS; v++) {
        vector mean = {0}, scale = {0};
        for (int r = 0; r < rows; r++) mean += in[r * VECTORS + v];
        mean /= (float)rows;
        for (int r = 0; r < rows; r++) scale += (in[r * VECTORS + v] - mean) * (in[r * VECTORS + v] - mean);
        float lanes[BANDS / VECTORS];
        memcpy(lanes, &scale, sizeof lanes);
        for (int i = 0; i < BANDS / VECTORS; i++) lanes[i] = 1 / sqrtf(lanes[i] / (float)rows + 1e-5f);
        memcpy(&scale, lanes, sizeof lanes);
        for (int r = 0; r < rows; r++) ((vector *)out)[r * VECTORS + v] = (in[r * VECTORS + v] - mean) * scale;
    }
}

static void gate(float *restrict x, const float *restrict factor, int count) {
    for (int i = 0; i < count; i++) x[i] *= sigmoid_of(x[i]) * factor[i];
}

static void tanh_each(float *x, int count) {
    for (int i = 0; i < count; i++) x[i] = tanh_of(x[i]);
}

static void sigmoid_each(float *x, int count) {
    for (int i = 0; i < count; i++) x[i] = sigmoid_of(x[i]);
}

static void log_each(float *x, int count) {
    for (int i = 0; i < count; i++) x[i] = log_of(x[i]);
}

const struct kernels KERNELS = {NAME, product, row_product, lstm, normalise, gate, tanh_each, sigmoid_each, log_each};
