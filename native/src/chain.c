/* taer_brain/models/stft.py, and the steps of TaylorNet.run. */
#include "chain.h"

#include <math.h>
#include <string.h>

#include "telephone.h"

taer_status taer_chain_open(struct chain *chain, const taer_model *model, int rate, int channels, int order) {
    if (rate == TELEPHONE_RATE) rate *= 2;
    *chain = (struct chain){.hop = rate / HOPS_PER_SECOND, .channel_count = channels};
    for (int i = 0; i < (model->full_band ? RATES : 1); i++)
        if (model->fouriers[i].hop * HOPS_PER_SECOND == rate) chain->fourier = &model->fouriers[i];
    if (!chain->fourier) return TAER_BAD_RATE;
    if (channels < 1 || channels > TAER_MOST_CHANNELS) return TAER_BAD_CHANNELS;
    if (order == TAER_ALL_ORDERS) order = model->order + (model->has_late && model->keeps_nearest);
    if (order == TAER_LATE_ORDER) order = model->order + 1;
    if (order < 0 || order > model->order + model->has_late) return TAER_BAD_ORDER;
    const bool waits = order > model->order;
    chain->network = (struct network){.model = model, .order = order - waits, .lag = waits * LATE_HOPS};
    chain->link = (struct link){.fourier = chain->fourier, .kernels = model->kernels, .channels = channels};
    chain->channels = calloc(channels, sizeof *chain->channels);
    taer_network_lay_out(&chain->network, &chain->room);
    if (!chain->channels || !arena_open(&chain->room)) return TAER_NO_MEMORY;
    taer_network_lay_out(&chain->network, &chain->room);
    return TAER_OK;
}

void taer_chain_lay_out(struct chain *chain) {
    for (struct channel *c = chain->channels; c < chain->channels + chain->channel_count; c++) {
        c->present = arena_take(&chain->state, LEVEL_HOPS);
        c->means = arena_take(&chain->state, LEVEL_HOPS);
        c->energies = arena_take(&chain->state, LEVEL_HOPS);
        c->last_hop = arena_take(&chain->state, chain->hop);
        c->tail = arena_take(&chain->state, chain->hop);
        taer_series_lay_out(&c->series, &chain->network, &chain->state);
        taer_late_lay_out(&c->late, &chain->network, &chain->state);
        taer_top_lay_out(&c->top, &chain->state);
    }
    taer_link_lay_out(&chain->link, &chain->state);
}

void taer_chain_close(struct chain *chain) {
    free(chain->channels);
    free(chain->state.allocation);
    free(chain->room.allocation);
}

/* The weighted sum of the last four seconds. The window is finite, so no error accumulates. */
static float recent(const taer_model *model, float *history, float latest) {
    memmove(history, history + 1, (LEVEL_HOPS - 1) * sizeof *history);
    history[LEVEL_HOPS - 1] = latest;
    return dot(history, model->level_weights, LEVEL_HOPS);
}

/* Takes the running offset out of a hop, and returns the running power. */
static float centre(const struct chain *chain, const struct channel *channel, float *x) {
    const taer_model *model = chain->network.model;
    const int hop = chain->hop, whole_rows = (hop + BANDS - 1) / BANDS * BANDS;
    float row[LONGEST_HOP];
    for (int i = 0; i < whole_rows; i++) row[i] = i < hop;
    const float mean = dot(x, row, whole_rows) / (float)hop;
    /* A trace of the offset stays in, so that the level is zero for silence alone. */
    for (int i = 0; i < hop; i++) row[i] = x[i] - 0.99f * mean;
    const float energy = dot(row, row, whole_rows) / (float)hop;

    const float weight = recent(model, channel->present, 1);
    const float offset = recent(model, channel->means, mean) / weight;
    for (int i = 0; i < hop; i++) x[i] -= offset;
    return recent(model, channel->energies, energy) / weight;
}

static void analyse(const struct chain *chain, int c, const float *in, struct frame *frame) {
    const struct channel *channel = &chain->channels[c];
    const int hop = chain->hop;
    float samples[2 * LONGEST_HOP] = {0}, *latest = samples + hop;
    for (int i = 0; i < hop; i++) latest[i] = in[i * chain->channel_count + c];
    const float power = centre(chain, channel, latest);
    memcpy(samples, channel->last_hop, hop * sizeof *samples);
    memcpy(channel->last_hop, latest, hop * sizeof *samples);

    const float scale = 1 / sqrtf(power + SILENCE_POWER);
    frame->level = power * scale;
    for (int i = 0; i < 2 * hop; i++) samples[i] *= scale;
    taer_fourier_forward(chain->fourier, chain->network.model->kernels, samples, &frame->input);
    for (int k = 0; k < BINS; k++) {
        const float shrink = 1 / sqrtf(sqrtf(power_of(frame->input.real[k], frame->input.imaginary[k])));
        frame->noisy.real[k] = shrink * frame->input.real[k];
        frame->noisy.imaginary[k] = shrink * frame->input.imaginary[k];
    }
}

float taer_hear(const struct chain *chain, const float *in, struct frame *frames) {
    float highest = -1;
    for (int c = 0; c < chain->channel_count; c++) {
        analyse(chain, c, in, &frames[c]);
        const float speech = taer_estimate(&chain->network, &chain->channels[c].series, &frames[c]);
        if (speech > highest) highest = speech;
        if (chain->network.lag) taer_look_ahead(&chain->network, &chain->channels[c].late, &frames[c]);
    }
    return highest;
}

static void expand(const struct chain *chain, int c, struct frame *frame) {
    for (int k = 0; k < BINS; k++) {
        const float size = sqrtf(power_of(frame->estimate.real[k], frame->estimate.imaginary[k]));
        frame->output.real[k] = size * frame->estimate.real[k];
        frame->output.imaginary[k] = size * frame->estimate.imaginary[k];
    }
    if (chain->hop > HOP) taer_top_band(&chain->network, &chain->channels[c].top, frame, chain->hop + 1);
}

static void synthesise(const struct chain *chain, int c, const struct frame *frame, float *out) {
    float samples[2 * LONGEST_HOP], *tail = chain->channels[c].tail;
    taer_fourier_inverse(chain->fourier, chain->network.model->kernels, &frame->output, samples);
    for (int i = 0; i < chain->hop; i++) out[i * chain->channel_count + c] = tail[i] + frame->level * samples[i];
    for (int i = 0; i < chain->hop; i++) tail[i] = frame->level * samples[chain->hop + i];
}

void taer_speak(const struct chain *chain, struct frame *frames, float *out) {
    for (int c = 0; c < chain->channel_count; c++) expand(chain, c, &frames[c]);
    for (int c = 0; c < chain->channel_count; c++) synthesise(chain, c, &frames[c], out);
}
