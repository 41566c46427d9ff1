/* `vec` is LANES doubles, with the usual operators: 8 with AVX-512, 4 with AVX2, and one double
 * in plain C. A kernel includes this first, and names what it exports KERNEL(name). */
#ifndef FHMMSEP_VECTOR_H
#define FHMMSEP_VECTOR_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "dispatch.h"

#if defined(BUILD_AVX512)
#define KERNEL(name) name##_avx512
#elif defined(BUILD_AVX2)
#define KERNEL(name) name##_avx2
#else
#define KERNEL(name) name##_plain
#endif

#ifdef _MSC_VER
#define INLINE static __forceinline
#define restrict __restrict
#else
#define INLINE static inline __attribute__((always_inline))
#endif

/* Denormal numbers cost x86 a hundred cycles each, so kernels treat them as zero. */
#if defined(__x86_64__) || defined(_M_X64)
#include <immintrin.h>
static inline unsigned flush_denormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
}
static inline void restore_denormals(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned flush_denormals(void) { return 0; }
static inline void restore_denormals(unsigned mode) { (void)mode; }
#endif

#define PRAGMA(text) _Pragma(#text)
#if !HAS_X86_PATHS || !(defined(BUILD_AVX512) || defined(BUILD_AVX2))
#define END_OF_PATH
#elif defined(__clang__)
#define TARGET(set) PRAGMA(clang attribute push(__attribute__((target(set))), apply_to = function))
#define END_OF_PATH PRAGMA(clang attribute pop)
#else
#define TARGET(set) PRAGMA(GCC target(set))
#define END_OF_PATH
#endif

/* Each of these defines LANES, vec, bits (a vec's bit patterns), and:
 *   splat(x), as_bits(v), as_vec(b), load(p), store(p, v), reciprocal(v)
 *   first_lanes(n)       a mask for load_some(p, mask), which gives 0 elsewhere, and store_some
 *   larger(a, b)         b where either is NaN
 *   if_at_least(a, b, v) v where a >= b, else 0
 *   transpose(rows)      LANES vectors, in place */
#if HAS_X86_PATHS && defined(BUILD_AVX512)
TARGET("avx512f,avx2,fma")
#include "avx512.h"
#elif HAS_X86_PATHS && defined(BUILD_AVX2)
TARGET("avx2,fma")
#include "avx2.h"
#else
#include "plain.h"
#endif

#define LN2 0.693147180559945309417

INLINE ptrdiff_t at_most(ptrdiff_t n, ptrdiff_t limit) { return n < limit ? n : limit; }

INLINE double lane_sum(vec v) {
    double lanes[LANES];
    store(lanes, v);
    for (int half = LANES / 2; half; half /= 2)
        for (int l = 0; l < half; l++) lanes[l] += lanes[l + half];
    return lanes[0];
}

/* The first address in `memory` that suits a vec. Allocate sizeof(vec) more than is needed. */
INLINE vec *aligned(void *memory) {
    return (vec *)((char *)memory + (0 - (uintptr_t)memory) % sizeof(vec));
}

/* exp(x) for x <= 709, to about two units in the last place; 0 below -709. NaN stays NaN. */
INLINE vec exponential(vec x) {
    const double rounder = 0x1.8p52 + 1023; /* adding it leaves a biased integer in the low bits */
    x = larger(splat(-1023 * LN2), x);      /* where that integer is 0, and so is the result */
    vec biased = x * (1 / LN2) + rounder, n = biased - rounder;
    vec r = x - n * 0x1.62e42fee00000p-1 - n * 0x1.a39ef35793c76p-33, r2 = r * r;
    /* Taylor's series on |r| <= ln(2) / 2, as two interleaved halves for a shorter wait. */
    vec even = r2 * (1. / 479001600) + 1. / 3628800, odd = r2 * (1. / 39916800) + 1. / 362880;
    even = even * r2 + 1. / 40320, odd = odd * r2 + 1. / 5040;
    even = even * r2 + 1. / 720, odd = odd * r2 + 1. / 120;
    even = even * r2 + 1. / 24, odd = odd * r2 + 1. / 6;
    even = even * r2 + 1. / 2, odd = odd * r2 + 1.;
    vec power = as_vec(as_bits(biased) << 52);
    return (even * r + odd) * r * power + power;
}

#endif
