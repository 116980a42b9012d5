/* All that depends on the processor. */
#include "kernels.h"

#ifdef TAER_X86
#include <stdlib.h>
#include <string.h>
#include <xmmintrin.h>

const struct kernels *taer_choose_kernels(void) {
    const char *most = getenv("TAER_KERNELS");
    if (!most) most = "";
    if (!strcmp(most, "portable") || !__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return &taer_portable_kernels;
    if (!strcmp(most, "avx2") || !__builtin_cpu_supports("avx512f")) return &taer_avx2_kernels;
    return &taer_avx512_kernels;
}
#else
const struct kernels *taer_choose_kernels(void) { return &taer_portable_kernels; }
#endif

#ifdef TAER_X86
uint64_t taer_flush_denormals(void) {
    const unsigned results = 1 << 15, inputs = 1 << 6, mode = _mm_getcsr();
    _mm_setcsr(mode | results | inputs);
    return mode;
}

void taer_restore_denormals(uint64_t mode) { _mm_setcsr((unsigned)mode); }
#elif defined(__aarch64__) && defined(__GNUC__)
uint64_t taer_flush_denormals(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    taer_restore_denormals(mode | 1 << 24);
    return mode;
}

void taer_restore_denormals(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#else
uint64_t taer_flush_denormals(void) { return 0; }

void taer_restore_denormals(uint64_t mode) { (void)mode; }
#endif
