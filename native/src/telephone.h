/* Between 8 kHz and the model's 16 kHz, as taer_brain/runtime/resampling.py does it. */
#ifndef TAER_TELEPHONE_H
#define TAER_TELEPHONE_H

#include "fourier.h"

enum {
    TELEPHONE_RATE = 8000,
    /* In samples at 8 kHz: the delay of each of the two filters, and that of both with a stream between them. */
    REACH = 32,
    TAPS = 2 * REACH,
    TELEPHONE_DELAY = REACH + HOP + REACH,
};

struct telephone {
    int channels, delay;       /* TELEPHONE_DELAY, and what a late order adds */
    float taps[TAPS];          /* what gives the point halfway between two samples */
    float *heard, *even, *odd; /* for each channel, its last inputs and the last outputs of the model */
};

void taer_telephone_lay_out(struct telephone *line, int channels, int lag, struct arena *state);

/* A sample of each channel -> two, REACH late. */
void taer_widen(const struct telephone *line, const float *in, float *wide);

/* Two samples of each channel -> one, REACH late. */
void taer_narrow(const struct telephone *line, const float *wide, float *out);

/* What `taer_widen` took `delay` samples ago. */
void taer_recall(const struct telephone *line, float *out);

#endif
