/* The weights. The names are those of taer_brain/models, and taer_brain/export/native.py writes the file. */
#ifndef TAER_MODEL_H
#define TAER_MODEL_H

#include "fourier.h"
#include "taer.h"

enum {
    MOST_ORDERS = 32,
    RATES = 5,
    LEVEL_HOPS = 400,
    /* The bins are pooled into slots. Each band filters its own slots, and sees half a band more on each side. */
    EXACT_BINS = 64,
    SLOTS = 96,
    BAND_SLOTS = SLOTS / BANDS,
    BAND_VIEW = 2 * BAND_SLOTS,
    /* The top band hears the input and the estimate below 8 kHz, and the input above, in steps of 500 Hz. */
    STEP_BINS = 10,
    LOW_STEPS = HOP / STEP_BINS,
    TOP_STEPS = (FULL_BINS - BINS) / STEP_BINS,
    STEPS = 2 * LOW_STEPS + TOP_STEPS,
    TOP_WIDTH = 64,
    /* What the backward series hears of the first one, and the two complex weights that join them. */
    CUE_MAPS = 3,
    JOIN_WEIGHTS = 4,
    /* The late order waits for two frames, and filters four of the estimate and one of the input. */
    LATE_HOPS = 2,
    LATE_MAPS = 12,
    LATE_TAPS = 5,
    NEAREST_CUES = SLOTS + 3,
    NEAREST_WIDTH = 64,
};

static const double LEVEL_DECAY = 0.995;

/* A layer that all bands share has weights of (outputs, inputs) and a bias of (outputs, BANDS), or none.
 * An LSTM is the layer from its input and its last output to its gates. */
struct layer {
    int inputs, outputs;
    float *weights, *bias;
};

/* A layer of the whole band. These hold most of the weights, and in 16 bits the model stays in a core's cache. */
struct wide_layer {
    int inputs, outputs;
    int32_t *pairs;      /* (inputs / 2, outputs), as `row_product` takes them */
    float *scale, *bias; /* of each output */
};

struct surrogate {
    struct layer time, time_out, own, shared, band_out, output;
    float *exchange; /* (BANDS, BANDS) */
    float *carry;    /* how much of the last term each row of the next one keeps */
};

struct series {
    struct wide_layer full_in, full, gain, full_out;
    struct layer band_in;
    struct surrogate surrogates[MOST_ORDERS];
};

struct taer_model {
    int order, width, full_width, taps;
    bool full_band, detects_speech, both_ways, has_late, keeps_nearest;
    struct series onward, backward;
    struct layer cues, join, late_in;
    struct surrogate late; /* without a carry */
    struct wide_layer top, top_out, nearest, nearest_out;
    float *detector; /* (width, BANDS), then the bias */
    float *level_weights;
    struct fourier fouriers[RATES];
    const struct kernels *kernels;
    struct arena arena;
};

#endif
