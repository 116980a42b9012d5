/* The network, from a frame's spectrum to its estimate. */
#ifndef TAER_NETWORK_H
#define TAER_NETWORK_H

#include "model.h"

/* Below 8 kHz, with the root of each magnitude. */
struct compressed {
    float real[BINS], imaginary[BINS];
};

/* One channel's 20 ms on their way through the model. The spectra are divided by the running level. */
struct frame {
    float level;
    struct spectrum input, output;
    struct compressed noisy, estimate;
};

/* What the last frames left. All zeros is the start of a signal. */
struct lstm_state {
    float *inputs; /* the layer's input, then its last output */
    float *cell;
};

struct series_state {
    float *taps; /* a `struct compressed` for this frame and each earlier one that is filtered */
    float *sums; /* of a running mean, then the sum of its weights */
    float *voice; /* a `struct voice_memory` */
    struct lstm_state full, nearest, time[MOST_ORDERS];
};

struct late_state {
    float *frames;    /* a `struct frame` for each hop that it waits */
    float *estimates; /* a `struct compressed` for the frame before those, for each of them, and for the newest */
    float *maps;      /* two of the levels in each of those frames and the newest, then those of the changes */
    float *inputs;    /* the features of the same frames, then the bands' views of the maps */
    struct lstm_state time;
};

struct top_state {
    float *sums;
    struct lstm_state time;
};

/* A model at one order, and the room that it works in. */
struct network {
    const taer_model *model;
    int order;
    int lag; /* LATE_HOPS if the late order follows the others, or else zero */
    float *maps, *band_inputs, *features, *normal, *own, *shared, *gates, *term, *derivative, *filter;
};

void taer_network_lay_out(struct network *network, struct arena *arena);
void taer_series_lay_out(struct series_state *state, const struct network *network, struct arena *arena);
void taer_late_lay_out(struct late_state *state, const struct network *network, struct arena *arena);
void taer_top_lay_out(struct top_state *state, struct arena *arena);

/* `noisy` -> `estimate`. Returns the speech probability, or -1. */
float taer_estimate(const struct network *network, const struct series_state *state, struct frame *frame);

/* Straight after `taer_estimate`: takes that frame, and gives the one from LATE_HOPS ago with a better estimate. */
void taer_look_ahead(const struct network *network, const struct late_state *state, struct frame *frame);

/* Improves `estimate` by the backward series. Give it the frames last to first. `powers` is two sums of its own. */
void taer_look_back(const struct network *network, const struct series_state *state, float *powers, struct frame *frame);

/* Fills `output` from 8 kHz up to `bins`. */
void taer_top_band(const struct network *network, const struct top_state *state, struct frame *frame, int bins);

static const float SILENCE_POWER = 1e-20f;

static inline float power_of(float real, float imaginary) { return real * real + imaginary * imaginary + 1e-10f; }

/* `count` is a multiple of BANDS. The compiler may not reorder one sum, but it vectorises these. */
static inline float dot(const float *a, const float *b, int count) {
    float sums[BANDS] = {0}, sum = 0;
    for (int i = 0; i < count; i += BANDS)
        for (int j = 0; j < BANDS; j++) sums[j] += a[i + j] * b[i + j];
    for (int j = 0; j < BANDS; j++) sum += sums[j];
    return sum;
}

#endif
