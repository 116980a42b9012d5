/* The kernels for AVX2. The instructions are named here, so that no build needs flags for one file. */
#include "kernels.h"

#ifdef TAER_X86
#define KERNELS taer_avx2_kernels
#define NAME "avx2"
#define LANES 8
#define BLOCK 5

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#include "kernels.c"
#pragma clang attribute pop
#else
#pragma GCC target("avx2,fma")
#include "kernels.c"
#endif
#endif
