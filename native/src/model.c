/* Reading a weights file. docs/c-library.md has its format. */
#include "model.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum { MAGIC, VERSION, ORDER, WIDTH, FULL_WIDTH, TAPS, FULL_BAND, DETECTS_SPEECH, PARTS, HEADER_WORDS };
enum { BOTH_WAYS = 1, LATE = 2, NEAREST = 4 }; /* the bits of PARTS. Version 1 has only the first */
enum { WORD = 4, FORMAT_VERSION = 2, WIDEST = 2048, MOST_TAPS = 32 };

static const int HOPS[RATES] = {160, 240, 320, 441, 480};

/* Goes through the tensors twice: to check the file's size before anything is allocated, and to read them. */
struct reader {
    const unsigned char *words;
    uint64_t count;
    struct arena *arena;
};

static uint32_t word_at(const unsigned char *bytes, size_t index) {
    bytes += WORD * index;
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

/* CRC-32, as in zlib. */
static uint32_t checksum(const unsigned char *bytes, size_t size) {
    uint32_t table[256], sum = 0xffffffff;
    for (uint32_t i = 0; i < 256; i++) {
        table[i] = i;
        for (int bit = 0; bit < 8; bit++) table[i] = table[i] >> 1 ^ (table[i] & 1 ? 0xedb88320 : 0);
    }
    for (size_t i = 0; i < size; i++) sum = table[(sum ^ bytes[i]) & 0xff] ^ sum >> 8;
    return ~sum;
}

static float float_ahead(const struct reader *reader, int index) {
    const uint32_t bits = word_at(reader->words, (size_t)reader->count + index);
    float value;
    memcpy(&value, &bits, WORD);
    return value;
}

static float *read_tensor(struct reader *reader, int count) {
    float *tensor = arena_take(reader->arena, count);
    for (int i = 0; tensor && i < count; i++) tensor[i] = float_ahead(reader, i);
    reader->count += count;
    return tensor;
}

enum bias { NO_BIAS, BIAS };

static struct layer read_layer(struct reader *reader, int inputs, int outputs, enum bias bias) {
    struct layer layer = {inputs, outputs, read_tensor(reader, inputs * outputs), NULL};
    if (bias) layer.bias = read_tensor(reader, outputs * BANDS);
    return layer;
}

/* In the file the weights are (inputs, outputs). An odd number of inputs is filled up with zero. */
static double wide_weight(const struct reader *reader, const struct wide_layer *layer, int input, int output) {
    return input < layer->inputs ? float_ahead(reader, input * layer->outputs + output) : 0;
}

/* Rounds one output's weights to whole steps. */
static void pack_output(const struct reader *reader, const struct wide_layer *layer, int output) {
    const double half_word = 1 << 16;
    double largest = FLT_MIN;
    for (int k = 0; k < layer->inputs; k++) largest = fmax(largest, fabs(wide_weight(reader, layer, k, output)));
    const double step = largest / (INT16_MAX - 1);
    layer->scale[output] = (float)(step / half_word);
    for (int k = 0; k < layer->inputs; k += 2) {
        const double low = round(wide_weight(reader, layer, k + 1, output) / step);
        const double high = round(wide_weight(reader, layer, k, output) / step - low / half_word);
        layer->pairs[k / 2 * layer->outputs + output] = (int32_t)(high * half_word + low);
    }
}

static struct wide_layer read_wide_layer(struct reader *reader, int inputs, int outputs) {
    struct wide_layer layer = {.inputs = inputs, .outputs = outputs};
    layer.pairs = (int32_t *)arena_take(reader->arena, (inputs + 1) / 2 * outputs);
    layer.scale = arena_take(reader->arena, outputs);
    for (int output = 0; layer.pairs && output < outputs; output++) pack_output(reader, &layer, output);
    reader->count += inputs * outputs;
    layer.bias = read_tensor(reader, outputs);
    return layer;
}

static void read_order(struct reader *reader, struct surrogate *s, int width, int terms) {
    s->time = read_layer(reader, 2 * width, 4 * width, BIAS);
    s->time_out = read_layer(reader, width, width, NO_BIAS);
    s->own = read_layer(reader, width, width, BIAS);
    s->shared = read_layer(reader, width, width, BIAS);
    s->exchange = read_tensor(reader, BANDS * BANDS);
    s->band_out = read_layer(reader, width, width, NO_BIAS);
    s->output = read_layer(reader, width, terms, BIAS);
}

static void read_series(struct reader *reader, const taer_model *model, struct series *series) {
    const int width = model->width, full = model->full_width, terms = BAND_SLOTS * 2 * model->taps;
    series->full_in = read_wide_layer(reader, 2 * SLOTS, full);
    series->full = read_wide_layer(reader, 2 * full, 4 * full);
    series->gain = read_wide_layer(reader, full, SLOTS);
    series->full_out = read_wide_layer(reader, full, width / 4 * BANDS);
    series->band_in = read_layer(reader, BAND_VIEW * (2 * model->taps + 1) + width / 4, width, BIAS);
    for (struct surrogate *s = series->surrogates; s < series->surrogates + model->order; s++) {
        read_order(reader, s, width, terms);
        s->carry = read_tensor(reader, terms);
    }
}

/* Returns the words of a whole file for this model. */
static uint64_t lay_out(taer_model *model, const unsigned char *bytes) {
    struct reader reader = {bytes, HEADER_WORDS, &model->arena};
    read_series(&reader, model, &model->onward);
    if (model->detects_speech) model->detector = read_tensor(&reader, model->width * BANDS + 1);
    if (model->full_band) {
        model->top = read_wide_layer(&reader, 2 * STEPS + TOP_WIDTH, 4 * TOP_WIDTH);
        model->top_out = read_wide_layer(&reader, 2 * STEPS + TOP_WIDTH, TOP_STEPS);
    }
    if (model->both_ways) {
        read_series(&reader, model, &model->backward);
        model->cues = read_layer(&reader, BAND_VIEW * CUE_MAPS, model->width, NO_BIAS);
        model->join = read_layer(&reader, model->width, BAND_SLOTS * JOIN_WEIGHTS, BIAS);
    }
    if (model->has_late) {
        model->late_in = read_layer(&reader, (LATE_HOPS + 1) * model->width + BAND_VIEW * LATE_MAPS, model->width, BIAS);
        read_order(&reader, &model->late, model->width, BAND_SLOTS * 2 * LATE_TAPS);
    }
    if (model->keeps_nearest) {
        const int inputs = NEAREST_CUES + model->full_width + NEAREST_WIDTH;
        model->nearest = read_wide_layer(&reader, inputs, 4 * NEAREST_WIDTH);
        model->nearest_out = read_wide_layer(&reader, inputs, SLOTS + model->width / 4 * BANDS);
    }
    model->level_weights = arena_take(&model->arena, LEVEL_HOPS);
    for (int i = 0; i < RATES; i++) taer_fourier_lay_out(&model->fouriers[i], HOPS[i], &model->arena);
    return reader.count + 1;
}

static bool within(const unsigned char *bytes, int index, uint32_t least, uint32_t most) {
    return word_at(bytes, index) >= least && word_at(bytes, index) <= most;
}

static taer_status check(const unsigned char *bytes, size_t size) {
    const size_t words = size / WORD;
    if (size % WORD || words <= HEADER_WORDS || memcmp(bytes, "TAER", WORD)) return TAER_DAMAGED;
    if (checksum(bytes, size - WORD) != word_at(bytes, words - 1)) return TAER_DAMAGED;
    if (word_at(bytes, VERSION) > FORMAT_VERSION) return TAER_NEWER_FORMAT;
    bool sound = word_at(bytes, VERSION) == 1u + (word_at(bytes, PARTS) > BOTH_WAYS) && word_at(bytes, WIDTH) % 4 == 0;
    sound &= within(bytes, ORDER, 0, MOST_ORDERS) && within(bytes, TAPS, 1, MOST_TAPS);
    sound &= within(bytes, WIDTH, 4, WIDEST) && within(bytes, FULL_WIDTH, 2, WIDEST);
    sound &= within(bytes, FULL_BAND, 0, 1) && within(bytes, DETECTS_SPEECH, 0, 1);
    sound &= within(bytes, PARTS, 0, LATE | NEAREST) && word_at(bytes, PARTS) != (BOTH_WAYS | LATE);
    const uint32_t not_finite = 0x7f800000;
    for (size_t i = HEADER_WORDS; i < words - 1; i++) sound &= (word_at(bytes, i) & not_finite) != not_finite;
    return sound ? TAER_OK : TAER_DAMAGED;
}

static taer_status load(taer_model *model, const unsigned char *bytes, size_t size) {
    model->order = (int)word_at(bytes, ORDER);
    model->width = (int)word_at(bytes, WIDTH);
    model->full_width = (int)word_at(bytes, FULL_WIDTH);
    model->taps = (int)word_at(bytes, TAPS);
    model->full_band = word_at(bytes, FULL_BAND);
    model->detects_speech = word_at(bytes, DETECTS_SPEECH);
    model->both_ways = word_at(bytes, PARTS) & BOTH_WAYS;
    model->has_late = word_at(bytes, PARTS) & LATE;
    model->keeps_nearest = word_at(bytes, PARTS) & NEAREST;
    if (lay_out(model, bytes) != size / WORD) return TAER_DAMAGED;
    if (!arena_open(&model->arena)) return TAER_NO_MEMORY;
    lay_out(model, bytes);
    for (int i = 0; i < LEVEL_HOPS; i++) model->level_weights[i] = (float)pow(LEVEL_DECAY, LEVEL_HOPS - 1 - i);
    for (int i = 0; i < RATES; i++) taer_fourier_fill(&model->fouriers[i]);
    model->kernels = taer_choose_kernels();
    return TAER_OK;
}

taer_status taer_model_from_bytes(const void *bytes, size_t size, taer_model **result) {
    *result = NULL;
    taer_status status = check(bytes, size);
    if (status) return status;
    taer_model *model = calloc(1, sizeof *model);
    status = model ? load(model, bytes, size) : TAER_NO_MEMORY;
    if (status) taer_model_free(model);
    else *result = model;
    return status;
}

void taer_model_free(taer_model *model) {
    if (model) free(model->arena.allocation);
    free(model);
}

int taer_model_order(const taer_model *model) { return model->order; }

const char *taer_model_kernels(const taer_model *model) { return model->kernels->name; }
