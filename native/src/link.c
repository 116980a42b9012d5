#include "link.h"

#include <math.h>
#include <string.h>

enum { FIRST_VOICE_BIN = 2, VOICE_BINS = 78 };

static const float MEMORY = 0.99501248f, CHANCE = 0.9f, UNLINKED = 0.04f, LINKED = 0.1f, MOST_RESTORED = 2;

struct voice_bins {
    float real[VOICE_BINS], imaginary[VOICE_BINS];
};

struct memory {
    float heard[LONGEST_HOP], cleaned[LONGEST_HOP], tail[LONGEST_HOP];
    struct spectrum input; /* of the last two hops heard */
    float weights[VOICE_BINS], squared_weights[VOICE_BINS];
};

/* Of the last frame whose output is known. */
struct view {
    float given[FULL_BINS], kept[FULL_BINS], gain[FULL_BINS];
    struct voice_bins phase;
    float voice[VOICE_BINS];
    float chance, most; /* the coherence that unrelated channels have, and that equal ones have beyond it */
};

static float *take(struct arena *arena, int count, size_t size) { return arena_take(arena, count * size / sizeof(float)); }

void taer_link_lay_out(struct link *link, struct arena *state) {
    const int channels = link->channels > 1 ? link->channels : 0;
    link->started = arena_take(state, 1);
    link->memories = take(state, channels, sizeof(struct memory));
    link->phases = take(state, channels * channels, sizeof(struct voice_bins));
    link->views = take(state, channels, sizeof(struct view));
}

static float share(float x) {
    x = x > 0 ? x : 0;
    return x < 1 ? x : 1;
}

/* A power of 1e-30 in Python, whose transform has no scale. */
static float tiny(const struct link *link) { return 1e-30f * HOP / (float)(link->fourier->hop * link->fourier->hop); }

/* Of the hop `last` and one channel of an interleaved hop, without their mean. The latter then becomes `last`. */
static void transform(const struct link *link, float *last, const float *next, struct spectrum *spectrum) {
    const int hop = link->fourier->hop;
    float frame[2 * LONGEST_HOP];
    double sum = 0;
    memcpy(frame, last, hop * sizeof *last);
    for (int i = 0; i < hop; i++) frame[hop + i] = last[i] = next[i * link->channels];
    for (int i = 0; i < hop; i++) sum += (double)frame[i] + frame[hop + i];
    for (int i = 0; i < 2 * hop; i++) frame[i] -= (float)(sum / (2 * hop));
    taer_fourier_forward(link->fourier, link->kernels, frame, spectrum);
}

static void look(const struct link *link, struct memory *restrict m, struct view *restrict v, const float *out) {
    const struct spectrum *x = &m->input;
    const float least = tiny(link);
    struct spectrum y;
    transform(link, m->cleaned, out, &y);
    for (int k = 0; k <= link->fourier->hop; k++) {
        v->given[k] = x->real[k] * x->real[k] + x->imaginary[k] * x->imaginary[k] + least;
        v->kept[k] = y.real[k] * y.real[k] + y.imaginary[k] * y.imaginary[k];
        v->gain[k] = share((y.real[k] * x->real[k] + y.imaginary[k] * x->imaginary[k]) / v->given[k]);
    }
    for (int i = 0, k = FIRST_VOICE_BIN; i < VOICE_BINS; i++, k++) {
        const float size = sqrtf(v->given[k]), squared_gain = v->gain[k] * v->gain[k];
        v->phase.real[i] = x->real[k] / size;
        v->phase.imaginary[i] = x->imaginary[k] / size;
        v->voice[i] = squared_gain * squared_gain * sqrtf(v->kept[k]);
        m->weights[i] = MEMORY * m->weights[i] + v->voice[i];
        m->squared_weights[i] = MEMORY * MEMORY * m->squared_weights[i] + v->voice[i] * v->voice[i];
    }
    v->chance = v->most = 0;
    for (int i = 0; i < VOICE_BINS; i++) {
        v->chance += CHANCE * m->squared_weights[i];
        v->most += m->weights[i] * m->weights[i];
    }
    v->most = v->most - v->chance + least;
}

/* From 0 to 1: whether a channel holds another's voice. It does if their phases keep their difference in speech. */
static float strength(struct voice_bins *restrict sums, const struct view *own, const struct view *other) {
    const struct voice_bins *a = &own->phase, *b = &other->phase;
    float agreement = 0;
    for (int i = 0; i < VOICE_BINS; i++) {
        const float along = a->real[i] * b->real[i] + a->imaginary[i] * b->imaginary[i];
        const float across = a->imaginary[i] * b->real[i] - a->real[i] * b->imaginary[i];
        sums->real[i] = MEMORY * sums->real[i] + along * other->voice[i];
        sums->imaginary[i] = MEMORY * sums->imaginary[i] + across * other->voice[i];
    }
    for (int i = 0; i < VOICE_BINS; i++)
        agreement += sums->real[i] * sums->real[i] + sums->imaginary[i] * sums->imaginary[i];
    return share(((agreement - other->chance) / other->most - UNLINKED) / (LINKED - UNLINKED));
}

/* The gain that a channel lacks, beside those linked to it. */
static void find_missing(const struct link *link, int c, float *restrict missing) {
    const struct view *views = (const struct view *)link->views, *own = &views[c];
    struct voice_bins *pairs = (struct voice_bins *)link->phases + c * link->channels;
    const int bins = link->fourier->hop + 1;
    float kept[FULL_BINS] = {0}, gains[FULL_BINS] = {0}, strongest = 0;
    for (int d = 0; d < link->channels; d++) {
        const float weight = d == c ? 1 : strength(&pairs[d], own, &views[d]);
        if (d != c && weight > strongest) strongest = weight;
        for (int k = 0; k < bins; k++) {
            kept[k] += weight * views[d].kept[k];
            gains[k] += weight * views[d].kept[k] * views[d].gain[k];
        }
    }
    const float least = tiny(link);
    for (int k = 0; k < bins; k++) {
        const float shared = gains[k] / (kept[k] + least);
        const float most = MOST_RESTORED * sqrtf((kept[k] + least) / own->given[k]);
        missing[k] = strongest * share((shared < most ? shared : most) - own->gain[k]);
    }
}

static void restore(const struct link *link, struct memory *m, const float *missing, float *out) {
    const int hop = link->fourier->hop;
    struct spectrum part;
    float frame[2 * LONGEST_HOP];
    for (int k = 0; k <= hop; k++) {
        part.real[k] = missing[k] * m->input.real[k];
        part.imaginary[k] = missing[k] * m->input.imaginary[k];
    }
    taer_fourier_inverse(link->fourier, link->kernels, &part, frame);
    for (int i = 0; i < hop; i++) out[i * link->channels] += m->tail[i] + frame[i];
    memcpy(m->tail, frame + hop, hop * sizeof *frame);
}

void taer_link(const struct link *link, const float *in, float *out) {
    if (link->channels == 1) return;
    struct memory *memories = (struct memory *)link->memories;
    const bool started = *link->started;
    *link->started = 1;
    for (int c = 0; c < link->channels; c++) {
        if (started) look(link, &memories[c], (struct view *)link->views + c, out + c);
        transform(link, memories[c].heard, in + c, &memories[c].input);
    }
    for (int c = 0; started && c < link->channels; c++) {
        float missing[FULL_BINS];
        find_missing(link, c, missing);
        restore(link, &memories[c], missing, out + c);
    }
}
