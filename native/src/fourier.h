/* The transform of taer_brain/models/fourier.py: frames of two hops under a root-Hann window, at any rate. */
#ifndef TAER_FOURIER_H
#define TAER_FOURIER_H

#include "arena.h"
#include "kernels.h"

/* Bins are 50 Hz apart at every rate. The first BINS reach 8 kHz. */
enum { HOPS_PER_SECOND = 100, HOP = 160, BINS = HOP + 1, LONGEST_HOP = 480, FULL_BINS = LONGEST_HOP + 1 };

struct spectrum {
    float real[FULL_BINS], imaginary[FULL_BINS];
};

struct fourier {
    int hop, rows, columns;
    int kept; /* the rows of the result that are not mirror images of others */
    float *window, *first, *last, *turns, *second;
};

void taer_fourier_lay_out(struct fourier *fourier, int hop, struct arena *arena);
void taer_fourier_fill(const struct fourier *fourier);

/* 2 * hop samples -> hop + 1 bins. */
void taer_fourier_forward(const struct fourier *fourier, const struct kernels *kernels, const float *frame,
                          struct spectrum *spectrum);

/* hop + 1 bins -> 2 * hop samples, to overlap and add. */
void taer_fourier_inverse(const struct fourier *fourier, const struct kernels *kernels, const struct spectrum *spectrum,
                          float *frame);

#endif
