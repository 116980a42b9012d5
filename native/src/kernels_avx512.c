/* The kernels for AVX-512. The instructions are named here, so that no build needs flags for one file. */
#include "kernels.h"

#ifdef TAER_X86
#define KERNELS taer_avx512_kernels
#define NAME "avx512"
#define LANES 16
#define BLOCK 10

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx2,fma"))), apply_to = function)
#include "kernels.c"
#pragma clang attribute pop
#else
#pragma GCC target("avx512f,avx2,fma")
#include "kernels.c"
#endif
#endif
