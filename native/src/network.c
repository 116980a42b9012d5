/* taer_brain/models/taerband.py, nearest.py, late.py, backward.py and top_band.py, one frame at a time. */
#include "network.h"

#include <math.h>
#include <string.h>

static const float LOG_FLOOR = 0.02f, MEAN_DECAY = 0.99f;

/* Weighted sums of logarithms, each followed by the sum of its weights. */
struct voice_memory {
    float colour[SLOTS], loud, powers;
    float usual, amplitudes;
    float recent, recent_powers;
};

static int larger(int a, int b) { return a > b ? a : b; }

static float clamp(float x, float least, float most) { return x < least ? least : x > most ? most : x; }

void taer_network_lay_out(struct network *n, struct arena *arena) {
    const taer_model *model = n->model;
    const int features = model->width * BANDS, terms = SLOTS * 2 * larger(model->taps, LATE_TAPS);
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
    if (!model->keeps_nearest) return;
    state->voice = arena_take(arena, sizeof(struct voice_memory) / sizeof(float));
    state->nearest = lstm_state(arena, NEAREST_CUES + model->full_width, NEAREST_WIDTH);
}

void taer_late_lay_out(struct late_state *state, const struct network *n, struct arena *arena) {
    if (!n->lag) return;
    state->frames = arena_take(arena, LATE_HOPS * sizeof(struct frame) / sizeof(float));
    state->estimates = arena_take(arena, (LATE_HOPS + 2) * 2 * BINS);
    state->maps = arena_take(arena, LATE_MAPS * SLOTS);
    state->inputs = arena_take(arena, n->model->late_in.inputs * BANDS);
    state->time = lstm_state(arena, n->model->width * BANDS, n->model->width * BANDS);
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

/* The nearest voice */

/* `cues`: the size of the speech in each slot -> how it differs from the speech so far, and how its level does. */
static void compare_voice(const struct network *n, struct voice_memory *m, float level, float *cues) {
    const float decay = 0.9997f, recent_decay = 0.97f, least = 1e-30f, offset = 0.5f * logf(level + 1e-10f) + 16;
    float squares[SLOTS];
    for (int s = 0; s < SLOTS; s++) squares[s] = cues[s] * cues[s];
    const float power = dot(squares, squares, SLOTS) / SLOTS + 1e-4f, frame = 0.25f * logf(power) + offset;
    const float amplitude = sqrtf(power) * level, weight = amplitude * amplitude;
    m->loud = weight * frame + decay * m->loud;
    m->powers = weight + decay * m->powers;
    m->usual = amplitude * frame + decay * m->usual;
    m->amplitudes = amplitude + decay * m->amplitudes;
    m->recent = weight * frame + recent_decay * m->recent;
    m->recent_powers = weight + recent_decay * m->recent_powers;

    const float powers = m->powers + least, loud = m->loud / powers, recent = m->recent / (m->recent_powers + least);
    for (int s = 0; s < SLOTS; s++) cues[s] += LOG_FLOOR;
    n->model->kernels->log(cues, SLOTS);
    for (int s = 0; s < SLOTS; s++) {
        cues[s] += offset;
        m->colour[s] = weight * cues[s] + decay * m->colour[s];
        cues[s] -= m->colour[s] / powers;
    }
    cues[SLOTS] = frame - loud;
    cues[SLOTS + 1] = recent - loud;
    cues[SLOTS + 2] = recent - m->usual / (m->amplitudes + least);
    n->model->kernels->tanh(cues, NEAREST_CUES);
    for (int i = SLOTS; i < NEAREST_CUES; i++) cues[i] *= 6;
}

/* Adds to the gains' `logits` and to the bands' `context`. */
static void keep_nearest(const struct network *n, const struct series_state *state, float level, float *logits,
                         float *context) {
    const taer_model *model = n->model;
    float *cues = state->nearest.inputs, *full = cues + NEAREST_CUES;
    memcpy(cues, logits, SLOTS * sizeof *cues);
    model->kernels->sigmoid(cues, SLOTS);
    for (int s = 0; s < SLOTS; s++) cues[s] *= n->maps[s];
    compare_voice(n, (struct voice_memory *)state->voice, level, cues);
    memcpy(full, state->full.inputs + model->full_width, model->full_width * sizeof *full);
    whole_band(n, &model->nearest, cues, n->gates);
    model->kernels->lstm(full + model->full_width, state->nearest.cell, n->gates, NEAREST_WIDTH);
    whole_band(n, &model->nearest_out, cues, n->gates);
    for (int s = 0; s < SLOTS; s++) logits[s] += n->gates[s];
    for (int i = SLOTS; i < model->nearest_out.outputs; i++) context[i - SLOTS] += n->gates[i];
}

/* The series */

/* A hop of half a window flips the sign of odd bins. Undoing that lets all bins share weights. */
static void undo_hop(struct compressed *restrict out, const struct compressed *restrict x) {
    for (int k = 0; k < BINS; k++) {
        const float sign = (float)(1 - 2 * (k & 1));
        out->real[k] = sign * x->real[k];
        out->imaginary[k] = sign * x->imaginary[k];
    }
}

/* Two maps: the complex change from `other` to `own`, whose `size` is given. */
static void pool_change(const struct network *n, float *along, float *across, const struct compressed *other,
                        const struct compressed *own, const float *size) {
    float change[2 * BINS];
    for (int k = 0; k < BINS; k++) {
        const float scale = 1 / (size[k] * size[k] + LOG_FLOOR * LOG_FLOOR);
        change[k] = scale * (other->real[k] * own->real[k] + other->imaginary[k] * own->imaginary[k]);
        change[BINS + k] = scale * (other->real[k] * own->imaginary[k] - other->imaginary[k] * own->real[k]);
    }
    n->model->kernels->tanh(change, 2 * BINS);
    pool(along, change);
    pool(across, change + BINS);
}

/* A map of the share of the input that an estimate kept. */
static void pool_kept(const struct network *n, float *slots, const float *size, const float *noisy_size) {
    float kept[BINS];
    for (int k = 0; k < BINS; k++) kept[k] = size[k] / (noisy_size[k] + LOG_FLOOR);
    n->model->kernels->tanh(kept, BINS);
    for (int k = 0; k < BINS; k++) kept[k] = 2 * kept[k] - 1;
    pool(slots, kept);
}

static void shift_taps(struct compressed *taps, int count, const struct compressed *noisy) {
    for (int lag = count - 1; lag > 0; lag--) undo_hop(&taps[lag], &taps[lag - 1]);
    taps[0] = *noisy;
}

/* `maps`: the size, its logarithm, and each earlier frame against this one. The last is left for the excess. */
static void describe(const struct network *n, const struct compressed *taps) {
    float size[BINS];
    sizes_of(size, taps);
    pool(n->maps, size);
    pool_log_size(n, n->maps + SLOTS, size);
    for (int lag = 1; lag < n->model->taps; lag++)
        pool_change(n, n->maps + 2 * lag * SLOTS, n->maps + (2 * lag + 1) * SLOTS, &taps[lag], taps, size);
}

/* The gain of each slot, and `features`. */
static void zero_order(const struct network *n, const struct series *series, const struct series_state *state,
                       const struct compressed *noisy, float level, float *gain) {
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
    float *context = n->band_inputs + BAND_VIEW * maps * BANDS;
    whole_band(n, &series->full_out, hidden, context);
    if (model->keeps_nearest && series == &model->onward) keep_nearest(n, state, level, gain, context);
    model->kernels->sigmoid(gain, SLOTS);

    split(n->band_inputs, n->maps, maps);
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
    zero_order(n, &n->model->onward, state, &frame->noisy, frame->level, gain);
    const float speech = n->model->detects_speech ? detect_speech(n) : -1;
    sum_series(n, &n->model->onward, state, gain, &frame->estimate);
    return speech;
}

/* The late order */

/* Moves `count` items one place towards the front, and returns the last place. */
static void *shift(void *items, size_t count, size_t size) {
    memmove(items, (char *)items + size, (count - 1) * size);
    return (char *)items + (count - 1) * size;
}

void taer_look_ahead(const struct network *n, const struct late_state *state, struct frame *frame) {
    const taer_model *model = n->model;
    const int count = model->width * BANDS;
    struct frame *held = (struct frame *)state->frames;
    struct compressed *estimates = (struct compressed *)state->estimates, before, after;
    float size[BINS], noisy_size[BINS], *levels = shift(state->maps, LATE_HOPS + 1, 2 * SLOTS * sizeof(float));
    float *changes = levels + 2 * SLOTS;
    sizes_of(size, &frame->estimate);
    sizes_of(noisy_size, &frame->noisy);
    pool_log_size(n, levels, size);
    pool_kept(n, levels + SLOTS, size, noisy_size);
    *(struct compressed *)shift(estimates, LATE_HOPS + 2, sizeof *estimates) = frame->estimate;
    const struct frame oldest = *held;
    *(struct frame *)shift(held, LATE_HOPS, sizeof *held) = *frame;
    *frame = oldest;

    undo_hop(&before, &estimates[0]);
    undo_hop(&after, &estimates[2]);
    const struct compressed *own = &estimates[1], *taps[LATE_TAPS] = {own, &before, &after, &estimates[3], &frame->noisy};
    sizes_of(size, own);
    for (int i = 0; i < 3; i++) pool_change(n, changes + i * SLOTS, changes + (3 + i) * SLOTS, taps[1 + i], own, size);
    model->kernels->normalise(shift(state->inputs, LATE_HOPS + 1, count * sizeof(float)), n->features, model->width);
    split(state->inputs + (LATE_HOPS + 1) * count, state->maps, LATE_MAPS);

    each_band(n, &model->late_in, state->inputs, n->features);
    block(n, &model->late, &state->time);
    each_band(n, &model->late.output, n->features, n->filter);
    frame->estimate = *own;
    for (int i = 0; i < LATE_TAPS; i++)
        add_weighted(&frame->estimate, taps[i], n->filter, i, LATE_TAPS + i, 2 * LATE_TAPS, NULL);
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
    float size[BINS], noisy_size[BINS], turn[BINS];
    sizes_of(size, first);
    sizes_of(noisy_size, noisy);
    for (int k = 0; k < BINS; k++) {
        turn[k] = first->imaginary[k] * noisy->real[k] - first->real[k] * noisy->imaginary[k];
        turn[k] /= size[k] * noisy_size[k] + LOG_FLOOR * LOG_FLOOR;
    }
    pool_log_size(n, n->maps, size);
    pool_kept(n, n->maps + SLOTS, size, noisy_size);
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
    zero_order(n, &model->backward, state, &noisy, frame->level, gain);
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
