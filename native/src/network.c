/* taer_brain/models/taerband.py, top_band.py and backward.py, one frame at a time. */
#include "network.h"

#include <math.h>
#include <string.h>

static const float LOG_FLOOR = 0.02f, MEAN_DECAY = 0.99f;

static int larger(int a, int b) { return a > b ? a : b; }

static float clamp(float x, float least, float most) { return x < least ? least : x > most ? most : x; }

void taer_network_lay_out(struct network *n, struct arena *arena) {
    const taer_model *model = n->model;
    const int features = model->width * BANDS, terms = SLOTS * larger(2 * model->taps, JOIN_WEIGHTS);
    n->maps = arena_take(arena, (2 * model->taps + 1) * SLOTS);
    n->band_inputs = arena_take(arena, model->onward.band_in.inputs * BANDS);
    n->features = arena_take(arena, features);
    n->normal = arena_take(arena, features);
    n->own = arena_take(arena, features);
    n->shared = arena_take(arena, features);
    n->gates = arena_take(arena, 4 * larger(features, larger(model->full_width, TOP_WIDTH)));
    n->term = arena_take(arena, terms);
    n->derivative = arena_take(arena, terms);
    n->filter = arena_take(arena, terms);
}

static struct lstm_state lstm_state(struct arena *arena, int inputs, int width) {
    float *with_output = arena_take(arena, inputs + width);
    return (struct lstm_state){with_output, arena_take(arena, width)};
}

void taer_series_lay_out(struct series_state *state, const struct network *n, struct arena *arena) {
    const taer_model *model = n->model;
    state->taps = arena_take(arena, model->taps * 2 * BINS);
    state->sums = arena_take(arena, SLOTS + 1);
    state->full = lstm_state(arena, model->full_width, model->full_width);
    for (int q = 0; q < n->order; q++) state->time[q] = lstm_state(arena, model->width * BANDS, model->width * BANDS);
}

void taer_top_lay_out(struct top_state *state, struct arena *arena) {
    state->sums = arena_take(arena, STEPS + 1);
    state->time = lstm_state(arena, 2 * STEPS, TOP_WIDTH);
}

/* Layers */

static void whole_band(const struct network *n, const struct wide_layer *layer, const float *x, float *out) {
    n->model->kernels->row_product(out, x, layer->pairs, layer->inputs, layer->outputs);
    for (int i = 0; i < layer->outputs; i++) out[i] = layer->bias[i] + layer->scale[i] * out[i];
}

/* A layer without a bias adds to `out`. */
static void each_band(const struct network *n, const struct layer *layer, const float *x, float *out) {
    const float *start = layer->bias ? layer->bias : out;
    n->model->kernels->product(out, start, layer->weights, x, layer->outputs, layer->inputs, BANDS);
}

/* out = twice what x has above its running mean. */
static void excess(float *restrict out, const float *restrict x, float *restrict sums, int count) {
    const float weight = sums[count] = 1 + MEAN_DECAY * sums[count];
    for (int i = 0; i < count; i++) {
        sums[i] = x[i] + MEAN_DECAY * sums[i];
        out[i] = 2 * (x[i] - sums[i] / weight);
    }
}

/* The frequency axis */

/* Above EXACT_BINS, three bins share a slot, and four the last one. */
static void pool(float *restrict slots, const float *restrict bins) {
    memcpy(slots, bins, EXACT_BINS * sizeof *bins);
    bins += EXACT_BINS;
    for (int s = EXACT_BINS; s < SLOTS - 1; s++, bins += 3) slots[s] = (bins[0] + bins[1] + bins[2]) * (1.f / 3);
    slots[SLOTS - 1] = (bins[0] + bins[1] + bins[2] + bins[3]) / 4;
}

/* Row `index` of each slot's `count` rows, (BAND_SLOTS, count, BANDS), times the slot's gain -> (BINS). */
static void spread(float *restrict bins, const float *rows, int index, int count, const float *gain) {
    float slots[SLOTS];
    for (int s = 0; s < BAND_SLOTS; s++)
        for (int b = 0; b < BANDS; b++) slots[b * BAND_SLOTS + s] = rows[(s * count + index) * BANDS + b];
    for (int s = 0; gain && s < SLOTS; s++) slots[s] *= gain[s];
    memcpy(bins, slots, EXACT_BINS * sizeof *bins);
    bins += EXACT_BINS;
    for (int s = EXACT_BINS; s < SLOTS; s++, bins += 3) bins[0] = bins[1] = bins[2] = slots[s];
    bins[0] = slots[SLOTS - 1];
}

/* (count, SLOTS) -> (BAND_VIEW, count, BANDS) */
static void split(float *restrict rows, const float *restrict maps, int count) {
    enum { MARGIN = (BAND_VIEW - BAND_SLOTS) / 2 };
    float padded[SLOTS + 2 * MARGIN];
    for (int m = 0; m < count; m++, maps += SLOTS) {
        memcpy(padded + MARGIN, maps, SLOTS * sizeof *maps);
        for (int s = 0; s < MARGIN; s++) {
            padded[s] = maps[0];
            padded[MARGIN + SLOTS + s] = maps[SLOTS - 1];
        }
        for (int v = 0; v < BAND_VIEW; v++)
            for (int b = 0; b < BANDS; b++) rows[(v * count + m) * BANDS + b] = padded[b * BAND_SLOTS + v];
    }
}

static void sizes_of(float *restrict size, const struct compressed *x) {
    for (int k = 0; k < BINS; k++) size[k] = sqrtf(power_of(x->real[k], x->imaginary[k]));
}

static void pool_log_size(const struct network *n, float *slots, const float *size) {
    float bins[BINS];
    for (int k = 0; k < BINS; k++) bins[k] = size[k] + LOG_FLOOR;
    n->model->kernels->log(bins, BINS);
    pool(slots, bins);
    for (int s = 0; s < SLOTS; s++) slots[s] += 1;
}

/* sum += x times the complex weights in rows `real` and `imaginary` of each slot's `count`. */
static void add_weighted(struct compressed *restrict sum, const struct compressed *restrict x, const float *rows,
                         int real, int imaginary, int count, const float *gain) {
    struct compressed w;
    spread(w.real, rows, real, count, gain);
    spread(w.imaginary, rows, imaginary, count, gain);
    for (int k = 0; k < BINS; k++) {
        sum->real[k] += w.real[k] * x->real[k] - w.imaginary[k] * x->imaginary[k];
        sum->imaginary[k] += w.real[k] * x->imaginary[k] + w.imaginary[k] * x->real[k];
    }
}

/* The series */

/* A hop of half a window flips the sign of odd bins. Undoing that lets all bins share weights. */
static void shift_taps(struct compressed *taps, int count, const struct compressed *noisy) {
    for (int lag = count - 1; lag > 0; lag--) {
        for (int k = 0; k < BINS; k++) {
            const float sign = (float)(1 - 2 * (k & 1));
            taps[lag].real[k] = sign * taps[lag - 1].real[k];
            taps[lag].imaginary[k] = sign * taps[lag - 1].imaginary[k];
        }
    }
    taps[0] = *noisy;
}

/* `maps`: the size, its logarithm, and each earlier frame against this one. The last is left for the excess. */
static void describe(const struct network *n, const struct compressed *taps) {
    float size[BINS], change[2 * BINS];
    sizes_of(size, taps);
    pool(n->maps, size);
    pool_log_size(n, n->maps + SLOTS, size);
    for (int lag = 1; lag < n->model->taps; lag++) {
        const struct compressed *past = &taps[lag];
        for (int k = 0; k < BINS; k++) {
            const float scale = 1 / (size[k] * size[k] + LOG_FLOOR * LOG_FLOOR);
            change[k] = scale * (past->real[k] * taps->real[k] + past->imaginary[k] * taps->imaginary[k]);
            change[BINS + k] = scale * (past->real[k] * taps->imaginary[k] - past->imaginary[k] * taps->real[k]);
        }
        n->model->kernels->tanh(change, 2 * BINS);
        pool(n->maps + 2 * lag * SLOTS, change);
        pool(n->maps + (2 * lag + 1) * SLOTS, change + BINS);
    }
}

/* The gain of each slot, and `features`. */
static void zero_order(const struct network *n, const struct series *series, const struct series_state *state,
                       const struct compressed *noisy, float *gain) {
    const taer_model *model = n->model;
    const int maps = 2 * model->taps + 1;
    struct compressed *taps = (struct compressed *)state->taps;
    shift_taps(taps, model->taps, noisy);
    describe(n, taps);

    float levels[2 * SLOTS], positive[SLOTS];
    memcpy(levels, n->maps + SLOTS, sizeof positive);
    for (int s = 0; s < SLOTS; s++) positive[s] = levels[s] + 3;
    excess(levels + SLOTS, positive, state->sums, SLOTS);
    memcpy(n->maps + (maps - 1) * SLOTS, levels + SLOTS, sizeof positive);

    float *hidden = state->full.inputs + model->full_width;
    whole_band(n, &series->full_in, levels, state->full.inputs);
    whole_band(n, &series->full, state->full.inputs, n->gates);
    model->kernels->lstm(hidden, state->full.cell, n->gates, model->full_width);
    whole_band(n, &series->gain, hidden, gain);
    model->kernels->sigmoid(gain, SLOTS);

    split(n->band_inputs, n->maps, maps);
    whole_band(n, &series->full_out, hidden, n->band_inputs + BAND_VIEW * maps * BANDS);
    each_band(n, &series->band_in, n->band_inputs, n->features);
}

/* A recurrence over time that all bands share, then a gated exchange between the bands. */
static void block(const struct network *n, const struct surrogate *s, const struct lstm_state *state) {
    const struct kernels *kernels = n->model->kernels;
    const int width = n->model->width, count = width * BANDS;
    float *hidden = state->inputs + count;
    kernels->normalise(state->inputs, n->features, width);
    each_band(n, &s->time, state->inputs, n->gates);
    kernels->lstm(hidden, state->cell, n->gates, count);
    each_band(n, &s->time_out, hidden, n->features);

    kernels->normalise(n->normal, n->features, width);
    each_band(n, &s->own, n->normal, n->own);
    each_band(n, &s->shared, n->normal, n->shared);
    kernels->product(n->normal, NULL, n->shared, s->exchange, width, BANDS, BANDS);
    kernels->gate(n->own, n->normal, count);
    each_band(n, &s->band_out, n->own, n->features);
}

/* Sums the series as a filter's coefficients, and applies that filter. The weights hold the factorials. */
static void sum_series(const struct network *n, const struct series *series, const struct series_state *state,
                       const float *gain, struct compressed *estimate) {
    const int count = 2 * n->model->taps, rows = BAND_SLOTS * count;
    float *restrict term = n->term, *restrict filter = n->filter;
    for (int r = 0; r < rows; r++) {
        const float identity = r % count == 0;
        for (int i = r * BANDS; i < (r + 1) * BANDS; i++) term[i] = filter[i] = identity;
    }
    for (int q = 0; q < n->order; q++) {
        const struct surrogate *s = &series->surrogates[q];
        block(n, s, &state->time[q]);
        each_band(n, &s->output, n->features, n->derivative);
        for (int r = 0; r < rows; r++) {
            const float carry = s->carry[r];
            for (int i = r * BANDS; i < (r + 1) * BANDS; i++) term[i] = carry * term[i] + n->derivative[i];
        }
        for (int i = 0; i < rows * BANDS; i++) filter[i] += term[i];
    }
    memset(estimate, 0, sizeof *estimate);
    for (int lag = 0; lag < n->model->taps; lag++)
        add_weighted(estimate, (const struct compressed *)state->taps + lag, filter, 2 * lag, 2 * lag + 1, count, gain);
}

static float detect_speech(const struct network *n) {
    const int count = n->model->width * BANDS;
    float logit = n->model->detector[count] + dot(n->features, n->model->detector, count);
    n->model->kernels->sigmoid(&logit, 1);
    return logit;
}

float taer_estimate(const struct network *n, const struct series_state *state, struct frame *frame) {
    float gain[SLOTS];
    zero_order(n, &n->model->onward, state, &frame->noisy, gain);
    const float speech = n->model->detects_speech ? detect_speech(n) : -1;
    sum_series(n, &n->model->onward, state, gain, &frame->estimate);
    return speech;
}

/* The backward series */

/* What takes a compressed spectrum from the frame's level to the running level of the frames after it. */
static float rescaling(const struct frame *frame, float *powers) {
    float sum = 0;
    for (int k = 0; k < BINS; k++) {
        const float power = power_of(frame->noisy.real[k], frame->noisy.imaginary[k]);
        sum += power * power;
    }
    powers[0] = sum / BINS * frame->level * frame->level + (float)LEVEL_DECAY * powers[0];
    powers[1] = 1 + (float)LEVEL_DECAY * powers[1];
    return sqrtf(clamp(frame->level / sqrtf(powers[0] / powers[1] + SILENCE_POWER), 1e-4f, 1e2f));
}

/* The spectrum of the signal played backward, scaled. */
static void turned(struct compressed *restrict out, const struct compressed *restrict x, float scale) {
    for (int k = 0; k < BINS; k++) {
        out->real[k] = scale * x->real[k];
        out->imaginary[k] = -scale * x->imaginary[k];
    }
}

/* Adds the size of the first estimate, the share of the input that it kept and how far it turned it to `features`. */
static void add_cues(const struct network *n, const struct compressed *first, const struct compressed *noisy) {
    float size[BINS], noisy_size[BINS], kept[BINS], turn[BINS];
    sizes_of(size, first);
    sizes_of(noisy_size, noisy);
    for (int k = 0; k < BINS; k++) {
        kept[k] = size[k] / (noisy_size[k] + LOG_FLOOR);
        turn[k] = first->imaginary[k] * noisy->real[k] - first->real[k] * noisy->imaginary[k];
        turn[k] /= size[k] * noisy_size[k] + LOG_FLOOR * LOG_FLOOR;
    }
    n->model->kernels->tanh(kept, BINS);
    for (int k = 0; k < BINS; k++) kept[k] = 2 * kept[k] - 1;
    pool_log_size(n, n->maps, size);
    pool(n->maps + SLOTS, kept);
    pool(n->maps + 2 * SLOTS, turn);
    split(n->band_inputs, n->maps, CUE_MAPS);
    each_band(n, &n->model->cues, n->band_inputs, n->features);
}

void taer_look_back(const struct network *n, const struct series_state *state, float *powers, struct frame *frame) {
    const taer_model *model = n->model;
    const float scale = rescaling(frame, powers);
    struct compressed first, noisy, second, joined = {{0}, {0}};
    float gain[SLOTS];
    turned(&first, &frame->estimate, scale);
    turned(&noisy, &frame->noisy, scale);
    zero_order(n, &model->backward, state, &noisy, gain);
    add_cues(n, &first, &noisy);
    sum_series(n, &model->backward, state, gain, &second);

    /* The bias holds the half that each estimate starts with. */
    model->kernels->normalise(n->normal, n->features, model->width);
    each_band(n, &model->join, n->normal, n->filter);
    add_weighted(&joined, &first, n->filter, 0, 2, JOIN_WEIGHTS, NULL);
    add_weighted(&joined, &second, n->filter, 1, 3, JOIN_WEIGHTS, NULL);
    turned(&frame->estimate, &joined, 1 / scale);
}

/* The band above 8 kHz */

/* One more than the mean power of each step, in units of 70 dB under the running level. */
static void step_powers(float *restrict out, const struct spectrum *x, int first_bin, int steps) {
    float powers[FULL_BINS];
    const float *real = x->real + first_bin, *imaginary = x->imaginary + first_bin;
    for (int k = 0; k < steps * STEP_BINS; k++) powers[k] = real[k] * real[k] + imaginary[k] * imaginary[k];
    for (int s = 0; s < steps; s++) {
        float sum = 0;
        for (int k = 0; k < STEP_BINS; k++) sum += powers[s * STEP_BINS + k];
        out[s] = 1 + sum * (1e7f / STEP_BINS);
    }
}

void taer_top_band(const struct network *n, const struct top_state *state, struct frame *frame, int bins) {
    const struct kernels *kernels = n->model->kernels;
    float levels[STEPS], gains[TOP_STEPS], *features = state->time.inputs;
    step_powers(levels, &frame->input, 1, LOW_STEPS);
    step_powers(levels + LOW_STEPS, &frame->output, 1, LOW_STEPS);
    step_powers(levels + 2 * LOW_STEPS, &frame->input, BINS, TOP_STEPS);
    kernels->log(levels, STEPS);
    for (int s = 0; s < STEPS; s++) {
        levels[s] *= 0.25f;
        features[s] = levels[s] - 2;
    }
    excess(features + STEPS, levels, state->sums, STEPS);
    whole_band(n, &n->model->top, features, n->gates);
    kernels->lstm(features + 2 * STEPS, state->time.cell, n->gates, TOP_WIDTH);
    whole_band(n, &n->model->top_out, features, gains);
    kernels->sigmoid(gains, TOP_STEPS);
    for (int k = BINS; k < bins; k++) {
        frame->output.real[k] = gains[(k - BINS) / STEP_BINS] * frame->input.real[k];
        frame->output.imaginary[k] = gains[(k - BINS) / STEP_BINS] * frame->input.imaginary[k];
    }
}
