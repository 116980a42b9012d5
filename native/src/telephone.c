/* At a ratio of two, every other tap of the windowed sinc is zero. So half of the samples are only delayed. */
#include "telephone.h"

#include <math.h>
#include <string.h>

#include "chain.h"

enum { KAISER_BETA = 8, EVEN = REACH + 1 };

static double bessel_i0(double x) {
    double sum = 1, term = 1;
    for (int k = 1; k < 30; k++) sum += term *= x * x / (4 * k * k);
    return sum;
}

static void fill(float *taps) {
    float sum = 0;
    for (int i = 0; i < REACH; i++) {
        const double place = (i + 0.5) / REACH, window = bessel_i0(KAISER_BETA * sqrt(1 - place * place));
        taps[REACH + i] = taps[REACH - 1 - i] = (float)((i % 2 ? -window : window) / place);
        sum += 2 * taps[REACH + i];
    }
    for (int i = 0; i < TAPS; i++) taps[i] /= sum;
}

void taer_telephone_lay_out(struct telephone *line, int channels, int lag, struct arena *state) {
    line->channels = channels;
    line->delay = TELEPHONE_DELAY + lag * HOP / 2;
    line->heard = arena_take(state, channels * (line->delay + 1));
    line->even = arena_take(state, channels * EVEN);
    line->odd = arena_take(state, channels * TAPS);
    fill(line->taps);
}

static void append(float *history, int length, float latest) {
    memmove(history, history + 1, (length - 1) * sizeof *history);
    history[length - 1] = latest;
}

void taer_widen(const struct telephone *line, const float *in, float *wide) {
    for (int c = 0; c < line->channels; c++) {
        const int length = line->delay + 1;
        float *heard = line->heard + c * length;
        append(heard, length, mended(in[c]));
        wide[c] = heard[length - 1 - REACH];
        wide[line->channels + c] = dot(heard + length - TAPS, line->taps, TAPS);
    }
}

void taer_narrow(const struct telephone *line, const float *wide, float *out) {
    for (int c = 0; c < line->channels; c++) {
        float *even = line->even + c * EVEN, *odd = line->odd + c * TAPS;
        append(even, EVEN, wide[c]);
        out[c] = 0.5f * (even[0] + dot(odd, line->taps, TAPS));
        append(odd, TAPS, wide[line->channels + c]);
    }
}

void taer_recall(const struct telephone *line, float *out) {
    for (int c = 0; c < line->channels; c++) out[c] = line->heard[c * (line->delay + 1)];
}
