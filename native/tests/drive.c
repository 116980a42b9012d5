/* Runs the library for tests/native, as a program, so that it can be sanitised or emulated.
 *
 *     taer_drive WEIGHTS RATE CHANNELS ORDER LONGEST_BLOCK [SAMPLE DB]... <floats >floats
 *
 * Blocks have random lengths, in buffers of just that size. Each pair sets the limit at a sample. Now and then the
 * signal moves to a new stream. A LONGEST_BLOCK of 0 takes the signal whole. The last two floats are the delay
 * and the speech probability.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <taer.h>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

enum { MOST_SAMPLES = 1 << 22, BLOCKS_PER_STREAM = 20 };

static taer_model *model;
static int rate, channels, order;
static float delay;
static volatile int processing;

/* The linker sends the library's allocations through these. */
void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__wrap_malloc(size_t size) { return processing ? abort(), NULL : __real_malloc(size); }
void *__wrap_calloc(size_t count, size_t size) { return processing ? abort(), NULL : __real_calloc(count, size); }

static void check(taer_status status) {
    if (status == TAER_OK) return;
    fprintf(stderr, "%s\n", taer_status_text(status));
    _Exit(2);
}

static taer_stream *moved(taer_stream *old, float limit) {
    taer_stream *stream;
    size_t count;
    check(taer_stream_create(model, rate, channels, order, &stream));
    check(taer_set_max_attenuation(stream, limit));
    if (old) {
        const float *state = taer_state(old, &count);
        memcpy(taer_state(stream, &count), state, count * sizeof *state);
    }
    taer_stream_free(old);
    return stream;
}

static float in_blocks(float *x, size_t length, int longest, char **changes) {
    float limit = INFINITY;
    taer_stream *stream = NULL;
    for (size_t start = 0, number = 0; start < length; number++) {
        if (number % BLOCKS_PER_STREAM == 0) stream = moved(stream, limit);
        if (*changes && (size_t)atol(*changes) == start) {
            check(taer_set_max_attenuation(stream, limit = strtof(changes[1], NULL)));
            changes += 2;
        }
        const size_t room = (*changes ? (size_t)atol(*changes) : length) - start, wanted = rand() % (longest + 1);
        const size_t count = wanted < room ? wanted : room, size = count * channels * sizeof *x;
        float *block = malloc(size + !size);
        memcpy(block, x + start * channels, size);
        processing = 1;
        taer_process(stream, block, block, count);
        processing = 0;
        memcpy(x + start * channels, block, size);
        free(block);
        start += count;
    }
    delay = (float)taer_delay(stream);
    const float speech = taer_speech_probability(stream);
    taer_stream_free(stream);
    return speech;
}

int main(int argc, char **argv) {
    if (argc < 6) return 3;
#ifdef _WIN32 /* or its pipes would take the samples as text */
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    check(taer_model_from_file(argv[1], &model));
    fprintf(stderr, "kernels: %s\n", taer_model_kernels(model));
    rate = atoi(argv[2]);
    channels = atoi(argv[3]);
    order = atoi(argv[4]);
    static float all[MOST_SAMPLES];
    const size_t count = fread(all, sizeof *all, MOST_SAMPLES, stdin), length = channels > 0 ? count / channels : 1;
    float *x = memcpy(malloc(count * sizeof *x + !count), all, count * sizeof *x), speech = 0;
    if (atoi(argv[5])) speech = in_blocks(x, length, atoi(argv[5]), argv + 6);
    else check(taer_process_whole(model, rate, channels, order, x, x, length));
    fwrite(x, sizeof *x, count, stdout);
    fwrite(&delay, sizeof delay, 1, stdout);
    fwrite(&speech, sizeof speech, 1, stdout);
    free(x);
    taer_model_free(model);
    return 0;
}
