/* taer_brain/spatial/stereo.py: keeps a voice in its place across channels that were cleaned one by one. */
#ifndef TAER_LINK_H
#define TAER_LINK_H

#include "fourier.h"

struct link {
    const struct fourier *fourier;
    const struct kernels *kernels;
    int channels;
    float *started;
    float *memories, *phases; /* a `struct memory` for each channel, and `struct voice_bins` for each pair */
    float *views;             /* a `struct view` of each channel */
};

void taer_link_lay_out(struct link *link, struct arena *state);

/* Gives each channel of the interleaved hop `out` back what the channels with the same voice kept.
 * `in` is the hop of input that follows it. The first `out` lies before the signal's start. */
void taer_link(const struct link *link, const float *in, float *out);

#endif
