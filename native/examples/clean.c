/* Cleans mono 32-bit floats from stdin to stdout. The output is aligned with the input, and as long.
 *
 *     ffmpeg -i noisy.wav -f f32le -ac 1 -ar 48000 - | taer_example 48000 | ffmpeg -f f32le -ar 48000 -i - clean.wav
 */
#include <stdio.h>
#include <stdlib.h>
#include <taer.h>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

enum { BLOCK = 1024 }; /* any size will do; this one holds the delay too */

static void check(taer_status status) {
    if (status == TAER_OK) return;
    fprintf(stderr, "error: %s\n", taer_status_text(status));
    exit(1);
}

static void clean(taer_stream *stream, float *block, size_t length, size_t *early) {
    taer_process(stream, block, block, length);
    size_t dropped = length < *early ? length : *early;
    *early -= dropped;
    fwrite(block + dropped, sizeof *block, length - dropped, stdout);
}

int main(int argc, char **argv) { /* taer_example [RATE [WEIGHTS.taer]] */
#ifdef _WIN32 /* or its pipes would take the samples as text */
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    taer_model *model;
    taer_stream *stream;
    check(argc > 2 ? taer_model_from_file(argv[2], &model) : taer_model_built_in(&model));
    check(taer_stream_create(model, argc > 1 ? atoi(argv[1]) : 48000, 1, TAER_ALL_ORDERS, &stream));

    float block[BLOCK], silence[BLOCK] = {0};
    size_t early = taer_delay(stream), length;
    while ((length = fread(block, sizeof *block, BLOCK, stdin))) clean(stream, block, length, &early);
    clean(stream, silence, taer_delay(stream), &early);

    taer_stream_free(stream);
    taer_model_free(model);
    return ferror(stdin) || fflush(stdout) || ferror(stdout);
}
