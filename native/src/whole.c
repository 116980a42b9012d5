/* A whole signal: all frames are heard, then corrected last to first, then spoken. */
#include "chain.h"
#include "telephone.h"

struct whole {
    struct chain chain;
    struct telephone line;
    struct series_state backward[TAER_MOST_CHANNELS];
    float *powers, *heard, *spoken;
    float *wide; /* a signal of 8 kHz, at 16 kHz */
    struct frame *frames;
};

static void lay_out(struct whole *w) {
    struct chain *chain = &w->chain;
    taer_chain_lay_out(chain);
    for (int c = 0; c < chain->channel_count; c++) taer_series_lay_out(&w->backward[c], &chain->network, &chain->state);
    taer_telephone_lay_out(&w->line, chain->channel_count, 0, &chain->state);
    w->powers = arena_take(&chain->state, 2 * chain->channel_count);
    w->heard = arena_take(&chain->state, chain->hop * chain->channel_count);
    w->spoken = arena_take(&chain->state, chain->hop * chain->channel_count);
}

/* The hop of `total` floats that starts at `start`. Past their end it is zero. */
static void read_hop(float *hop, size_t step, const float *x, size_t start, size_t total) {
    for (size_t i = 0; i < step; i++) hop[i] = start + i < total ? mended(x[start + i]) : 0;
}

static void run(struct whole *w, const float *in, float *out, size_t length, size_t frames) {
    const struct chain *chain = &w->chain;
    const size_t channels = chain->channel_count, step = chain->hop * channels, total = length * channels;
    for (size_t t = 0; t < frames; t++) {
        read_hop(w->heard, step, in, t * step, total);
        taer_hear(chain, w->heard, &w->frames[t * channels]);
    }
    for (size_t c = 0; chain->network.model->both_ways && c < channels; c++)
        for (size_t t = frames; t--;)
            taer_look_back(&chain->network, &w->backward[c], &w->powers[2 * c], &w->frames[t * channels + c]);
    const size_t lag = chain->network.lag;
    for (size_t t = 0; t < lag; t++) taer_speak(chain, &w->frames[t * channels], w->spoken);
    for (size_t t = 0, done = 0; t + lag < frames; t++) {
        /* The first hop lies before the signal's start, and the last may reach past its end. */
        const size_t count = t == 0 ? 0 : total - done < step ? total - done : step;
        read_hop(w->heard, step, in, t * step, total);
        taer_speak(chain, &w->frames[(t + lag) * channels], w->spoken);
        taer_link(&chain->link, w->heard, w->spoken);
        for (size_t i = 0; i < count; i++) out[done++] = w->spoken[i];
    }
}

static void run_telephone(struct whole *w, const float *in, float *out, size_t length, size_t frames) {
    float *wide = w->wide;
    const size_t channels = w->chain.channel_count, total = length * channels;
    for (size_t t = 0; t < length + REACH; t++) {
        read_hop(w->heard, channels, in, t * channels, total);
        taer_widen(&w->line, w->heard, t < REACH ? w->spoken : wide + 2 * (t - REACH) * channels);
    }
    run(w, wide, wide, 2 * length, frames);
    for (size_t t = 0; t < length + REACH; t++) {
        read_hop(w->heard, 2 * channels, wide, 2 * t * channels, 2 * total);
        taer_narrow(&w->line, w->heard, t < REACH ? w->spoken : out + (t - REACH) * channels);
    }
}

static taer_status allocate_and_run(struct whole *w, int rate, const float *in, float *out, size_t length) {
    const size_t hop = rate / HOPS_PER_SECOND, frames = length / hop + (length % hop > 0) + 1 + w->chain.network.lag;
    const bool is_telephone = rate == TELEPHONE_RATE;
    w->frames = calloc(frames, w->chain.channel_count * sizeof *w->frames);
    if (is_telephone) w->wide = calloc(frames, w->chain.channel_count * HOP * sizeof *w->wide);
    lay_out(w);
    if (!w->frames || (is_telephone && !w->wide) || !arena_open(&w->chain.state)) return TAER_NO_MEMORY;
    lay_out(w);
    const uint64_t mode = taer_flush_denormals();
    (is_telephone ? run_telephone : run)(w, in, out, length, frames);
    taer_restore_denormals(mode);
    return TAER_OK;
}

taer_status taer_process_whole(const taer_model *model, int rate, int channels, int order, const float *in, float *out,
                               size_t length) {
    struct whole *w = calloc(1, sizeof *w);
    if (!w) return TAER_NO_MEMORY;
    taer_status status = taer_chain_open(&w->chain, model, rate, channels, order);
    if (!status) status = allocate_and_run(w, rate, in, out, length);
    taer_chain_close(&w->chain);
    free(w->frames);
    free(w->wide);
    free(w);
    return status;
}
