/* A live signal: blocks of any length, and the attenuation limit. */
#include <math.h>
#include <stdatomic.h>
#include <string.h>

#include "chain.h"
#include "telephone.h"

enum { GLIDE_HOPS = 3 };

/* Floats like the rest of the state, even where they count. */
struct progress {
    float hops; /* since the start, up to the first that gives output */
    float position, speech;
    float age; /* at 8 kHz, the samples since the start, up to the delay */
    /* The share of the input in the output glides from one value to another, with so many samples to go. */
    float from, to, gliding, mixing;
};

struct taer_stream {
    struct chain chain;
    struct telephone line; /* at 8 kHz it lies around the chain, which runs at 16 kHz */
    int rate;
    struct frame *frames;
    struct progress *progress;
    float *waiting, *ready, *dry; /* an interleaved hop each: not yet heard, not yet given, and the last heard */
    float *held;                  /* the input that a late order still waits with, and room for one more hop */
    _Atomic float floor;
};

static void lay_out(taer_stream *stream) {
    struct chain *chain = &stream->chain;
    taer_chain_lay_out(chain);
    stream->progress = (struct progress *)arena_take(&chain->state, sizeof(struct progress) / sizeof(float));
    stream->waiting = arena_take(&chain->state, chain->hop * chain->channel_count);
    stream->ready = arena_take(&chain->state, chain->hop * chain->channel_count);
    stream->dry = arena_take(&chain->state, chain->hop * chain->channel_count);
    const int lag = chain->network.lag;
    if (lag) stream->held = arena_take(&chain->state, (lag + 1) * chain->hop * chain->channel_count);
    if (stream->rate == TELEPHONE_RATE) taer_telephone_lay_out(&stream->line, chain->channel_count, lag, &chain->state);
}

static void clean_hop(taer_stream *stream, const float *in, float *out);

static taer_status open_stream(taer_stream *stream, const taer_model *model, int rate, int channels, int order) {
    if (model->both_ways) return TAER_LOOKS_AHEAD;
    stream->rate = rate;
    taer_status status = taer_chain_open(&stream->chain, model, rate, channels, order);
    if (status) return status;
    stream->frames = calloc(channels, sizeof *stream->frames);
    lay_out(stream);
    if (!stream->frames || !arena_open(&stream->chain.state)) return TAER_NO_MEMORY;
    lay_out(stream);
    atomic_init(&stream->floor, 0);
    /* One hop touches every page, so that the system maps none in an audio callback. */
    clean_hop(stream, stream->waiting, stream->ready);
    taer_reset(stream);
    return TAER_OK;
}

taer_status taer_stream_create(const taer_model *model, int rate, int channels, int order, taer_stream **result) {
    *result = NULL;
    taer_stream *stream = calloc(1, sizeof *stream);
    taer_status status = stream ? open_stream(stream, model, rate, channels, order) : TAER_NO_MEMORY;
    if (status) taer_stream_free(stream);
    else *result = stream;
    return status;
}

void taer_stream_free(taer_stream *stream) {
    if (!stream) return;
    taer_chain_close(&stream->chain);
    free(stream->frames);
    free(stream);
}

void taer_reset(taer_stream *stream) { memset(stream->chain.state.floats, 0, stream->chain.state.count * sizeof(float)); }

static float next_floor(struct progress *p, int glide) {
    if (p->gliding > 0) p->gliding--;
    return p->to + (p->from - p->to) * p->gliding / (float)(glide - 1);
}

/* Mixes `length` samples of `dry` back in. */
static void limit(taer_stream *stream, float *out, int length) {
    struct progress *p = stream->progress;
    const int channels = stream->chain.channel_count, glide = GLIDE_HOPS * stream->rate / HOPS_PER_SECOND;
    const float wanted = atomic_load_explicit(&stream->floor, memory_order_relaxed);
    if (wanted != p->to) {
        p->from = next_floor(p, glide);
        p->to = wanted;
        p->gliding = p->mixing ? (float)glide : 0;
    }
    p->mixing = 1;
    if (p->to == 0 && p->gliding == 0) return;
    for (int i = 0; i < length; i++) {
        const float share = next_floor(p, glide);
        for (int j = i * channels; j < (i + 1) * channels; j++) out[j] = (1 - share) * out[j] + share * stream->dry[j];
    }
}

static void clean_hop(taer_stream *stream, const float *in, float *out) {
    const int count = stream->chain.hop * stream->chain.channel_count, lag = stream->chain.network.lag;
    const float *heard = lag ? stream->held : stream->waiting; /* the hop after the one that comes out */
    const uint64_t mode = taer_flush_denormals();
    for (int i = 0; i < count; i++) stream->waiting[i] = mended(in[i]);
    stream->progress->speech = taer_hear(&stream->chain, stream->waiting, stream->frames);
    taer_speak(&stream->chain, stream->frames, out);
    if (lag) {
        memmove(stream->held, stream->held + count, lag * count * sizeof *in);
        memcpy(stream->held + lag * count, stream->waiting, count * sizeof *in);
    }
    if (stream->progress->hops >= lag) taer_link(&stream->chain.link, heard, out);
    if (stream->progress->hops >= lag && stream->rate != TELEPHONE_RATE) {
        limit(stream, out, stream->chain.hop);
        memcpy(stream->dry, heard, count * sizeof *in);
    }
    if (stream->progress->hops <= lag) stream->progress->hops++;
    taer_restore_denormals(mode);
}

static void fetch(const taer_stream *stream) {
    arena_fetch(&stream->chain.state);
    arena_fetch(&stream->chain.room);
}

/* At the chain's rate, two hops late, and those that a late order waits for. */
static void clean_block(taer_stream *stream, const float *in, float *out, size_t length) {
    const size_t hop = stream->chain.hop, channels = stream->chain.channel_count;
    size_t position = (size_t)stream->progress->position;
    while (length) {
        const size_t taken = length < hop - position ? length : hop - position;
        memcpy(stream->waiting + position * channels, in, taken * channels * sizeof *in);
        memcpy(out, stream->ready + position * channels, taken * channels * sizeof *in);
        in += taken * channels;
        out += taken * channels;
        length -= taken;
        position = (position + taken) % hop;
        if (position) break;
        const bool early = stream->progress->hops <= stream->chain.network.lag;
        fetch(stream);
        clean_hop(stream, stream->waiting, stream->ready);
        if (early) memset(stream->ready, 0, hop * channels * sizeof *in); /* it lies before the signal's start */
    }
    stream->progress->position = (float)position;
}

/* What the filters ring before the signal's start is dropped. The limit takes the input as it came, unfiltered. */
static void clean_telephone(taer_stream *stream, const float *in, float *out, size_t length) {
    const int channels = stream->chain.channel_count;
    const uint64_t mode = taer_flush_denormals();
    float wide[2 * TAER_MOST_CHANNELS], *age = &stream->progress->age;
    for (; length; length--, in += channels, out += channels) {
        taer_widen(&stream->line, in, wide);
        if (*age >= REACH) {
            clean_block(stream, wide, wide, 2);
            taer_narrow(&stream->line, wide, out);
        }
        if (*age < stream->line.delay) {
            ++*age;
            memset(out, 0, channels * sizeof *out);
        } else {
            taer_recall(&stream->line, stream->dry);
            limit(stream, out, 1);
        }
    }
    taer_restore_denormals(mode);
}

void taer_process(taer_stream *stream, const float *in, float *out, size_t length) {
    (stream->rate == TELEPHONE_RATE ? clean_telephone : clean_block)(stream, in, out, length);
}

void taer_process_hops(taer_stream *stream, const float *in, float *out, size_t hops) {
    const int hop = stream->rate / HOPS_PER_SECOND, count = hop * stream->chain.channel_count;
    if (stream->rate == TELEPHONE_RATE) {
        clean_telephone(stream, in, out, hops * hop);
        return;
    }
    fetch(stream);
    for (; hops; hops--, in += count, out += count) clean_hop(stream, in, out);
}

int taer_delay(const taer_stream *stream) {
    return stream->rate == TELEPHONE_RATE ? stream->line.delay : (2 + stream->chain.network.lag) * stream->chain.hop;
}

taer_status taer_set_max_attenuation(taer_stream *stream, float decibels) {
    if (!(decibels >= 0)) return TAER_BAD_LIMIT;
    atomic_store_explicit(&stream->floor, powf(10, -decibels / 20), memory_order_relaxed);
    return TAER_OK;
}

float taer_speech_probability(const taer_stream *stream) {
    return stream->chain.network.model->detects_speech ? stream->progress->speech : -1;
}

void taer_link_channels(taer_stream *stream, const float *in, float *out) {
    if (stream->rate == TELEPHONE_RATE) return;
    const uint64_t mode = taer_flush_denormals();
    for (int i = 0; i < stream->chain.hop * stream->chain.channel_count; i++) {
        stream->waiting[i] = mended(in[i]);
        out[i] = mended(out[i]);
    }
    taer_link(&stream->chain.link, stream->waiting, out);
    taer_restore_denormals(mode);
}

void taer_amend(taer_stream *stream, const float *change) {
    if (stream->rate == TELEPHONE_RATE) return;
    const struct chain *chain = &stream->chain;
    for (int i = 0; i < chain->hop; i++)
        for (int c = 0; c < chain->channel_count; c++) chain->channels[c].last_hop[i] += mended(*change++);
}

float *taer_state(taer_stream *stream, size_t *count) {
    *count = stream->chain.state.count;
    return stream->chain.state.floats;
}
