/* The built-in models as LADSPA plug-ins. A host reads the latency once, so each latency has a plug-in of its own. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <taer.h>

#include "abi.h"

/* After the controls come an input and an output for each channel. */
enum { LIMIT, LATENCY, SPEECH, CONTROLS, MOST_PORTS = CONTROLS + 4 };
enum { NO_LIMIT = 100, BLOCK = 256 };
/* Each kind has two ids, for mono and stereo. They are not registered, so hosts should go by the labels. */
enum { FIRST_ID = 0x7ae101 };
enum { PROMPT, LATE, FOCUS, KIND_COUNT };

struct plugin {
    taer_model *model;
    taer_stream *stream;
    int channels;
    float *ports[MOST_PORTS];
};

static void cleanup(void *instance) {
    struct plugin *plugin = instance;
    if (!plugin) return;
    taer_stream_free(plugin->stream);
    taer_model_free(plugin->model);
    free(plugin);
}

static void *instantiate(const struct descriptor *descriptor, unsigned long rate) {
    struct plugin *plugin = calloc(1, sizeof *plugin);
    if (!plugin) return NULL;
    plugin->channels = (int)(descriptor->port_count - CONTROLS) / 2;
    const int kind = (int)(descriptor->id - FIRST_ID) / 2, order = kind == LATE ? TAER_LATE_ORDER : TAER_ALL_ORDERS;
    taer_status status = (kind == FOCUS ? taer_model_built_in_focus : taer_model_built_in)(&plugin->model);
    if (!status) status = taer_stream_create(plugin->model, (int)rate, plugin->channels, order, &plugin->stream);
    if (!status) return plugin;
    /* LADSPA has no way to tell the host why. */
    fprintf(stderr, "%s cannot start at %lu Hz: %s\n", descriptor->label, rate, taer_status_text(status));
    cleanup(plugin);
    return NULL;
}

static void connect_port(void *instance, unsigned long port, float *data) {
    if (port < MOST_PORTS) ((struct plugin *)instance)->ports[port] = data;
}

static void report(const struct plugin *plugin) {
    if (plugin->ports[LATENCY]) *plugin->ports[LATENCY] = (float)taer_delay(plugin->stream);
    if (plugin->ports[SPEECH]) *plugin->ports[SPEECH] = taer_speech_probability(plugin->stream);
}

static void activate(void *instance) {
    const struct plugin *plugin = instance;
    taer_reset(plugin->stream);
    report(plugin); /* PipeWire reads the latency now, and never again */
}

static void run(void *instance, unsigned long length) {
    const struct plugin *plugin = instance;
    const int channels = plugin->channels;
    float *const *ports = plugin->ports, *const *audio = ports + CONTROLS, block[2 * BLOCK];
    if (ports[LIMIT]) taer_set_max_attenuation(plugin->stream, *ports[LIMIT] >= NO_LIMIT ? INFINITY : *ports[LIMIT]);
    for (unsigned long start = 0; start < length; start += BLOCK) {
        const int count = length - start < BLOCK ? (int)(length - start) : BLOCK;
        for (int c = 0; c < channels; c++)
            for (int i = 0; i < count; i++) block[i * channels + c] = audio[2 * c][start + i];
        taer_process(plugin->stream, block, block, count);
        for (int c = 0; c < channels; c++)
            for (int i = 0; i < count; i++) audio[2 * c + 1][start + i] = block[i * channels + c];
    }
    report(plugin);
}

static const int KINDS[MOST_PORTS] = {
    CONTROL | INPUT, CONTROL | OUTPUT, CONTROL | OUTPUT, AUDIO | INPUT, AUDIO | OUTPUT, AUDIO | INPUT, AUDIO | OUTPUT,
};
static const struct range RANGES[MOST_PORTS] = {
    [LIMIT] = {BOUNDED | DEFAULT_IS_HIGHEST, 0, NO_LIMIT},
    [LATENCY] = {DEFAULT_IS_ZERO, 0, 0},
    [SPEECH] = {BOUNDED | DEFAULT_IS_ZERO, 0, 1},
};

/* Hosts look for the name "latency". */
#define CONTROL_NAMES "Max attenuation (dB)", "latency", "Speech probability"
static const char *const MONO_NAMES[] = {CONTROL_NAMES, "In", "Out"};
static const char *const STEREO_NAMES[] = {CONTROL_NAMES, "In L", "Out L", "In R", "Out R"};

#define DESCRIPTOR(ID, LABEL, NAME, PORTS)                                                                             \
    {                                                                                                                  \
        .id = ID, .label = LABEL, .properties = HARD_REAL_TIME, .name = NAME, .maker = "taer-brain",                   \
        .copyright = "Apache-2.0", .port_count = sizeof PORTS / sizeof *PORTS, .port_kinds = KINDS,                    \
        .port_names = PORTS, .port_ranges = RANGES, .instantiate = instantiate, .connect_port = connect_port,          \
        .activate = activate, .run = run, .cleanup = cleanup,                                                          \
    }

const struct descriptor *ladspa_descriptor(unsigned long index) {
    static const struct descriptor descriptors[] = {
        DESCRIPTOR(FIRST_ID, "taer_mono", "TaEr noise removal (mono)", MONO_NAMES),
        DESCRIPTOR(FIRST_ID + 1, "taer_stereo", "TaEr noise removal (stereo)", STEREO_NAMES),
        DESCRIPTOR(FIRST_ID + 2 * LATE, "taer_40ms_mono", "TaEr noise removal, 40 ms (mono)", MONO_NAMES),
        DESCRIPTOR(FIRST_ID + 2 * LATE + 1, "taer_40ms_stereo", "TaEr noise removal, 40 ms (stereo)", STEREO_NAMES),
        DESCRIPTOR(FIRST_ID + 2 * FOCUS, "taer_focus_mono", "TaEr nearest voice (mono)", MONO_NAMES),
        DESCRIPTOR(FIRST_ID + 2 * FOCUS + 1, "taer_focus_stereo", "TaEr nearest voice (stereo)", STEREO_NAMES),
    };
    return index < 2 * KIND_COUNT ? &descriptors[index] : NULL;
}
