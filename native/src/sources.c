/* Where weights come from, and what to tell the user if something fails. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "taer.h"

#ifdef TAER_BUILT_IN
extern const unsigned char taer_weights[];
extern const size_t taer_weights_size;
#endif
#ifdef TAER_BUILT_IN_FOCUS
extern const unsigned char taer_focus_weights[];
extern const size_t taer_focus_weights_size;
#endif

taer_status taer_model_built_in(taer_model **model) {
#ifdef TAER_BUILT_IN
    return taer_model_from_bytes(taer_weights, taer_weights_size, model);
#else
    *model = NULL;
    return TAER_NOT_BUILT_IN;
#endif
}

taer_status taer_model_built_in_focus(taer_model **model) {
#ifdef TAER_BUILT_IN_FOCUS
    return taer_model_from_bytes(taer_focus_weights, taer_focus_weights_size, model);
#else
    *model = NULL;
    return TAER_NOT_BUILT_IN;
#endif
}

static taer_status read_model(FILE *file, taer_model **model) {
    char magic[4] = {0};
    if (fread(magic, 1, sizeof magic, file) < sizeof magic && ferror(file)) return TAER_CANNOT_READ;
    if (memcmp(magic, "TAER", sizeof magic)) return TAER_DAMAGED; /* before a large file of another kind is read */
    const long size = fseek(file, 0, SEEK_END) ? -1 : ftell(file);
    if (size <= 0 || fseek(file, 0, SEEK_SET)) return TAER_CANNOT_READ;
    void *bytes = malloc(size);
    if (!bytes) return TAER_NO_MEMORY;
    taer_status status = fread(bytes, size, 1, file) ? taer_model_from_bytes(bytes, size, model) : TAER_CANNOT_READ;
    free(bytes);
    return status;
}

taer_status taer_model_from_file(const char *path, taer_model **model) {
    *model = NULL;
    FILE *file = fopen(path, "rb");
    if (!file) return TAER_CANNOT_READ;
    taer_status status = read_model(file, model);
    fclose(file);
    return status;
}

const char *taer_status_text(taer_status status) {
    switch (status) {
    case TAER_OK: return "no error";
    case TAER_NO_MEMORY: return "the memory ran out; close other programs, or give less audio at a time";
    case TAER_CANNOT_READ: return "the weights file cannot be read; check its path and its permissions";
    case TAER_DAMAGED: return "the weights are damaged, or not a .taer file; make them again with `taer export`";
    case TAER_NEWER_FORMAT: return "the weights have a newer format than this release reads; upgrade it";
    case TAER_NOT_BUILT_IN: return "this library was built without those weights; load a file";
    case TAER_BAD_RATE:
        return "the rate must be 8000 or 16000 Hz or, for a full-band model, 24000, 32000, 44100 or 48000; "
               "resample the audio";
    case TAER_BAD_CHANNELS: return "there must be 1 to 64 channels";
    case TAER_BAD_ORDER:
        return "the order must be TAER_ALL_ORDERS, from 0 to the model's own, or TAER_LATE_ORDER if the model has one";
    case TAER_BAD_LIMIT: return "the attenuation limit must be a number of dB, zero or more";
    case TAER_LOOKS_AHEAD: return "this model looks ahead, so it cannot stream; use taer_process_whole";
    }
    return "an unknown status";
}
