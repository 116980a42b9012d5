/* The binary interface of LADSPA 1.1, so that the build needs no SDK. */
#ifndef TAER_LADSPA_ABI_H
#define TAER_LADSPA_ABI_H

enum { HARD_REAL_TIME = 4 };
enum { INPUT = 1, OUTPUT = 2, CONTROL = 4, AUDIO = 8 };
enum { BOUNDED = 1 | 2, DEFAULT_IS_HIGHEST = 0x140, DEFAULT_IS_ZERO = 0x200 };

struct range {
    int hints;
    float lowest, highest;
};

struct descriptor {
    unsigned long id;
    const char *label;
    int properties;
    const char *name, *maker, *copyright;
    unsigned long port_count;
    const int *port_kinds;
    const char *const *port_names;
    const struct range *port_ranges;
    void *own_data;
    void *(*instantiate)(const struct descriptor *descriptor, unsigned long rate);
    void (*connect_port)(void *instance, unsigned long port, float *data);
    void (*activate)(void *instance);
    void (*run)(void *instance, unsigned long length);
    void (*run_adding)(void *instance, unsigned long length);
    void (*set_run_adding_gain)(void *instance, float gain);
    void (*deactivate)(void *instance);
    void (*cleanup)(void *instance);
};

__attribute__((visibility("default"))) const struct descriptor *ladspa_descriptor(unsigned long index);

#endif
