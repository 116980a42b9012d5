/* A frame is a table. One matrix product transforms its columns, each result is turned by its own angle, and a second
 * product transforms the rows. Bin k is then in row k % rows and column k / rows. */
#include "fourier.h"

#include <math.h>

/* A row of the table has room for SPAN samples. A row of results is SPAN real parts, then SPAN imaginary ones. */
enum { SPAN = 2 * BANDS, ROW = 2 * SPAN, MOST_ROWS = 42, MOST_KEPT = MOST_ROWS / 2 + 1 };

static const double PI = 3.14159265358979323846;

void taer_fourier_lay_out(struct fourier *f, int hop, struct arena *arena) {
    f->hop = hop;
    f->columns = SPAN;
    while (2 * hop % f->columns) f->columns--;
    f->rows = 2 * hop / f->columns;
    f->kept = f->rows / 2 + 1;
    f->window = arena_take(arena, 2 * hop);
    f->first = arena_take(arena, 2 * f->kept * f->rows);
    f->last = arena_take(arena, f->rows * 2 * f->kept);
    f->turns = arena_take(arena, f->kept * ROW);
    f->second = arena_take(arena, ROW * ROW);
}

/* exp(-2 pi i step / steps) */
static void root(int step, int steps, float *real, float *imaginary) {
    *real = (float)cos(2 * PI * step / steps);
    *imaginary = (float)-sin(2 * PI * step / steps);
}

void taer_fourier_fill(const struct fourier *f) {
    /* With these scales, a sound has the same spectrum at every rate. */
    const float analysis = sqrtf(HOP) / (float)f->hop, synthesis = 0.5f / sqrtf(HOP);
    float real, imaginary;
    for (int n = 0; n < 2 * f->hop; n++) f->window[n] = (float)sin(PI * n / (2 * f->hop));
    for (int k = 0; k < f->kept; k++) {
        float images = k == 0 || 2 * k == f->rows ? 1 : 2;
        for (int r = 0; r < f->rows; r++) {
            root(k * r, f->rows, &real, &imaginary);
            f->first[2 * k * f->rows + r] = analysis * real;
            f->first[(2 * k + 1) * f->rows + r] = analysis * imaginary;
            f->last[2 * (r * f->kept + k)] = synthesis * images * real;
            f->last[2 * (r * f->kept + k) + 1] = -synthesis * images * imaginary;
        }
        for (int c = 0; c < f->columns; c++)
            root(k * c, 2 * f->hop, &f->turns[k * ROW + c], &f->turns[k * ROW + SPAN + c]);
    }
    for (int c = 0; c < f->columns; c++) {
        float *of_real = &f->second[c * ROW], *of_imaginary = &f->second[(SPAN + c) * ROW];
        for (int k = 0; k < f->columns; k++) {
            root(c * k, f->columns, &real, &imaginary);
            of_real[k] = of_imaginary[SPAN + k] = real;
            of_real[SPAN + k] = imaginary;
            of_imaginary[k] = -imaginary;
        }
    }
}

static void turn(float *restrict x, const float *restrict turns, int rows) {
    for (int r = 0; r < rows; r++, x += ROW, turns += ROW) {
        for (int c = 0; c < SPAN; c++) {
            float real = x[c], imaginary = x[SPAN + c];
            x[c] = real * turns[c] - imaginary * turns[SPAN + c];
            x[SPAN + c] = real * turns[SPAN + c] + imaginary * turns[c];
        }
    }
}

void taer_fourier_forward(const struct fourier *f, const struct kernels *kernels, const float *frame,
                          struct spectrum *spectrum) {
    _Alignas(CACHE_LINE) float table[MOST_KEPT * ROW], halfway[MOST_KEPT * ROW];
    const int size = 2 * f->hop, rows = f->rows, columns = f->columns;
    for (int r = 0; r < rows; r++) {
        for (int c = 0; c < columns; c++) table[r * SPAN + c] = frame[r * columns + c] * f->window[r * columns + c];
        for (int c = columns; c < SPAN; c++) table[r * SPAN + c] = 0;
    }
    kernels->product(halfway, NULL, f->first, table, 2 * f->kept, rows, SPAN);
    turn(halfway, f->turns, f->kept);
    kernels->product(table, NULL, halfway, f->second, f->kept, ROW, ROW);
    for (int r = 0; r < f->kept; r++) {
        const float *cell = &table[r * ROW];
        int bin = r;
        for (; bin <= f->hop; bin += rows, cell++) {
            spectrum->real[bin] = cell[0];
            spectrum->imaginary[bin] = cell[SPAN];
        }
        for (; bin < size; bin += rows, cell++) {
            spectrum->real[size - bin] = cell[0];
            spectrum->imaginary[size - bin] = -cell[SPAN];
        }
    }
}

/* The same steps in reverse order, on the conjugate. */
void taer_fourier_inverse(const struct fourier *f, const struct kernels *kernels, const struct spectrum *spectrum,
                          float *frame) {
    _Alignas(CACHE_LINE) float table[MOST_KEPT * ROW] = {0}, halfway[MOST_KEPT * ROW];
    const int size = 2 * f->hop, rows = f->rows, columns = f->columns;
    for (int r = 0; r < f->kept; r++) {
        float *cell = &table[r * ROW];
        int bin = r;
        for (; bin <= f->hop; bin += rows, cell++) {
            cell[0] = spectrum->real[bin];
            cell[SPAN] = -spectrum->imaginary[bin];
        }
        for (; bin < size; bin += rows, cell++) {
            cell[0] = spectrum->real[size - bin];
            cell[SPAN] = spectrum->imaginary[size - bin];
        }
    }
    kernels->product(halfway, NULL, table, f->second, f->kept, ROW, ROW);
    turn(halfway, f->turns, f->kept);
    kernels->product(table, NULL, f->last, halfway, rows, 2 * f->kept, SPAN);
    for (int r = 0; r < rows; r++)
        for (int c = 0; c < columns; c++) frame[r * columns + c] = table[r * SPAN + c] * f->window[r * columns + c];
}
