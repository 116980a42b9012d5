/* Damages a weights file at random, and runs whatever the loader accepts. The sanitizers are the judges.
 *
 *     taer_fuzz WEIGHTS ROUNDS
 *
 * Each copy must be refused as it is. Then its checksum is mended, so that the checks behind that one are reached.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <taer.h>

enum { MOST_BYTES = 1 << 22, HEADER_WORDS = 9, SAMPLES = 700 };

static const uint32_t WORDS[] = {0, 1, 2, 3, 4, 8, 32, 33, 2048, 65536, 0x7f7fffff, 0x7f800000, 0x80000000, 0xffffffff};

static void damage(unsigned char *bytes, size_t size) {
    const size_t words = size / 4;
    for (int changes = rand() % 3; changes && words; changes--) {
        const size_t place = rand() % (rand() % 2 && words > HEADER_WORDS ? HEADER_WORDS : words);
        if (rand() % 2) memcpy(bytes + 4 * place, &WORDS[rand() % (sizeof WORDS / sizeof *WORDS)], 4);
        else bytes[4 * place + rand() % 4] ^= (unsigned char)(1 << rand() % 8);
    }
}

static void mend_checksum(unsigned char *bytes, size_t size) {
    static uint32_t table[256];
    for (uint32_t i = table[255] ? 256 : 0; i < 256; i++) {
        table[i] = i;
        for (int bit = 0; bit < 8; bit++) table[i] = table[i] / 2 ^ table[i] % 2 * 0xedb88320;
    }
    uint32_t sum = UINT32_MAX;
    for (size_t i = 0; i + 4 < size; i++) sum = table[(unsigned char)(sum ^ bytes[i])] ^ sum / 256;
    sum = ~sum;
    if (size >= 4) memcpy(bytes + size - 4, &sum, 4);
}

static int runs(const unsigned char *bytes, size_t size) {
    taer_model *model;
    if (taer_model_from_bytes(bytes, size, &model)) return 0;
    float x[SAMPLES];
    for (int i = 0; i < SAMPLES; i++) x[i] = (float)(rand() % 200 - 100);
    if (taer_process_whole(model, 48000, 1, TAER_ALL_ORDERS, x, x, SAMPLES) == TAER_BAD_RATE)
        taer_process_whole(model, 16000, 1, TAER_ALL_ORDERS, x, x, SAMPLES);
    taer_model_free(model);
    return 1;
}

int main(int argc, char **argv) {
    static unsigned char original[MOST_BYTES];
    FILE *file = argc == 3 ? fopen(argv[1], "rb") : NULL;
    if (!file) return 3;
    const size_t whole = fread(original, 1, MOST_BYTES, file);
    fclose(file);
    int accepted = 0;
    for (int round = atoi(argv[2]); round; round--) {
        const size_t lengths[] = {whole, whole, whole, rand() % 64, rand() % whole / 4 * 4, whole + rand() % 64};
        const size_t size = lengths[rand() % 6];
        unsigned char *bytes = memcpy(malloc(size + !size), original, size);
        damage(bytes, size);
        if ((size != whole || memcmp(bytes, original, size)) && runs(bytes, size)) return 1;
        mend_checksum(bytes, size);
        accepted += runs(bytes, size);
        free(bytes);
    }
    printf("%d\n", accepted);
    return 0;
}
