/* TaErBand speech enhancement. docs/c-library.md is the manual.
 *
 * Samples are floats at any level, with the channels interleaved. A `length` counts the samples of one channel.
 * A model never changes, so any number of streams and threads can share it. A stream belongs to one thread at a time.
 */
#ifndef TAER_H
#define TAER_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

typedef struct taer_model taer_model;
typedef struct taer_stream taer_stream;

typedef enum {
    TAER_OK,
    TAER_NO_MEMORY,
    TAER_CANNOT_READ,
    TAER_DAMAGED,
    TAER_NEWER_FORMAT,
    TAER_NOT_BUILT_IN,
    TAER_BAD_RATE,
    TAER_BAD_CHANNELS,
    TAER_BAD_ORDER,
    TAER_BAD_LIMIT,
    TAER_LOOKS_AHEAD,
} taer_status;

/* TAER_LATE_ORDER adds the order that looks ahead, which cleans better and is 20 ms later.
 * TAER_ALL_ORDERS goes without it, except in a model that keeps the nearest voice. */
enum { TAER_ALL_ORDERS = -1, TAER_LATE_ORDER = -2, TAER_MOST_CHANNELS = 64 };

/* The cause and the remedy, in English. */
const char *taer_status_text(taer_status status);

/* Load the weights that were built in, a file that `taer export` wrote, or a copy of such a file's bytes.
 * On failure, `*model` is NULL. Free a model after its streams. */
taer_status taer_model_built_in(taer_model **model);
taer_status taer_model_built_in_focus(taer_model **model); /* keeps only the nearest voice */
taer_status taer_model_from_file(const char *path, taer_model **model);
taer_status taer_model_from_bytes(const void *bytes, size_t size, taer_model **model);
void taer_model_free(taer_model *model);

/* The highest order of its series that does not look ahead. */
int taer_model_order(const taer_model *model);

/* The instructions that it runs on: "avx512", "avx2", "neon" or "portable". */
const char *taer_model_kernels(const taer_model *model);

/* `rate` is 8000, 16000 or, for a full-band model, also 24000, 32000, 44100 or 48000. A lower `order` is faster.
 * Channels that hold the same voice share one filter, so that the voice keeps its place.
 * On failure, `*stream` is NULL. */
taer_status taer_stream_create(const taer_model *model, int rate, int channels, int order, taer_stream **stream);
void taer_stream_free(taer_stream *stream);

/* From here to `taer_state`, nothing allocates, locks or calls the system. */

/* Clean a block of any length. The output is `taer_delay` samples late, and `out` may be `in`.
 * NaN and infinite samples are taken as zero. */
void taer_process(taer_stream *stream, const float *in, float *out, size_t length);

/* The delay of `taer_process` in samples: 20 ms, 8 ms more at 8 kHz, where it resamples,
 * and 20 ms more with the late order. */
int taer_delay(const taer_stream *stream);

/* Start a new signal. The limit stays. */
void taer_reset(taer_stream *stream);

/* Lower the noise by at most so many dB. INFINITY, the default, is no limit, and 0 only delays the input.
 * Any thread may call this at any time. In a running stream it takes effect over 30 ms. */
taer_status taer_set_max_attenuation(taer_stream *stream, float decibels);

/* Of the latest frame, from 0 to 1, in the channel where it is highest. -1 if the model has no detector. */
float taer_speech_probability(const taer_stream *stream);

/* For hosts that already work in hops of 10 ms: `taer_process` on whole hops, and 10 ms sooner.
 * Use one of the two for a signal. At 8 kHz they are the same, and have the whole delay. */
void taer_process_hops(taer_stream *stream, const float *in, float *out, size_t hops);

/* For channels that were cleaned apart: only the step that keeps a voice in its place, on one hop of each.
 * `out` is the cleaned hop before `in`, so the first lies before the signal. Use the stream for nothing else.
 * At 8 kHz this and `taer_amend` do nothing, since no hop reaches the model as it is. */
void taer_link_channels(taer_stream *stream, const float *in, float *out);

/* Add a hop of samples to the last hop that the model took. A beamformer can so replace both halves of a frame. */
void taer_amend(taer_stream *stream, const float *change);

/* All that a stream remembers, as `*count` floats. Copy them into a stream that was created alike, by the same
 * version of this library, and it goes on from the same point. The limit is not among them. */
float *taer_state(taer_stream *stream, size_t *count);

/* Clean a whole signal, with no delay. This alone runs a model that looks ahead, such as taerband-offline.
 * It allocates 1 MB for each second and channel, so cut long recordings into windows that overlap. */
taer_status taer_process_whole(const taer_model *model, int rate, int channels, int order, const float *in, float *out,
                               size_t length);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif
#endif
