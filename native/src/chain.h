/* From hops of samples to frames and back: what streams and whole signals share. */
#ifndef TAER_CHAIN_H
#define TAER_CHAIN_H

#include "link.h"
#include "network.h"

struct channel {
    float *present, *means, *energies; /* of the last LEVEL_HOPS hops */
    float *last_hop;                   /* the start of the next frame */
    float *tail;                       /* the end of the last one */
    struct series_state series;
    struct late_state late;
    struct top_state top;
};

struct chain {
    struct network network;
    const struct fourier *fourier;
    int hop, channel_count;
    struct channel *channels;
    struct link link;
    struct arena state, room;
};

/* Checks the settings. Then lay out `state` twice, as any arena. Close the chain even if this fails.
 * For 8 kHz it opens at 16 kHz, and the caller resamples. */
taer_status taer_chain_open(struct chain *chain, const taer_model *model, int rate, int channels, int order);
void taer_chain_lay_out(struct chain *chain);
void taer_chain_close(struct chain *chain);

/* An interleaved, `mended` hop -> a frame for each channel, up to its `estimate`. Returns the speech probability.
 * The frames are those of `network.lag` hops ago. */
float taer_hear(const struct chain *chain, const float *in, struct frame *frames);

/* Those frames -> an interleaved hop: the one before that which was heard. */
void taer_speak(const struct chain *chain, struct frame *frames, float *out);

/* Far beyond 32-bit integers kept as floats. Larger values are damage, and their squares would overflow. */
static inline float mended(float sample) { return sample > -1e12f && sample < 1e12f ? sample : 0; }

#endif
