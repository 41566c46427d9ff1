/* `vec` is LANES doubles, with the usual operators: 8 with AVX-512, 4 with AVX2, 2 with NEON and
 * one in plain C. A kernel includes this first, and names what it exports KERNEL(name). */
#ifndef FHMMSEP_VECTOR_H
#define FHMMSEP_VECTOR_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "dispatch.h"

#ifdef _MSC_VER
#define INLINE static __forceinline
#define RARELY(condition) (condition)
#define PREFETCH(array, index) (void)0
#define restrict __restrict
#else
#define INLINE static inline __attribute__((always_inline))
#define RARELY(condition) __builtin_expect(!!(condition), 0)
#define PREFETCH(array, index) /* which may lie outside it */ \
    __builtin_prefetch((void *)((uintptr_t)(array) + (index) * sizeof *(array)))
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
#if defined(__clang__) /* before a loop */
#define ROLLED PRAGMA(nounroll)
#define UNROLLED PRAGMA(unroll)
#elif defined(__GNUC__)
#define ROLLED PRAGMA(GCC unroll 1)
#define UNROLLED PRAGMA(GCC unroll 16)
#else
#define ROLLED
#define UNROLLED
#endif

#if !defined(BUILD_AVX512) && !defined(BUILD_AVX2)
#define END_OF_PATH
#elif defined(__clang__)
#define TARGET(set) PRAGMA(clang attribute push(__attribute__((target(set))), apply_to = function))
#define END_OF_PATH PRAGMA(clang attribute pop)
#else
#define TARGET(set) PRAGMA(GCC target(set))
#define END_OF_PATH
#endif

/* Each of these defines LANES, vec, bits (a vec's bit patterns), and:
 *   splat(x), as_bits(v), as_vec(b), load(p), store(p, v), quotient(a, b)
 *   first_lanes(n)       a mask for load_some(p, mask), which gives 0 elsewhere, and store_some
 *   larger(a, b)         b where either is NaN
 *   if_at_least(a, b, v) v where a >= b, else 0
 *   transpose(rows)      LANES vectors, in place */
#if defined(BUILD_AVX512)
#define KERNEL(name) name##_avx512
TARGET("avx512f,avx2,fma")
#include "avx512.h"
#elif defined(BUILD_AVX2)
#define KERNEL(name) name##_avx2
TARGET("avx2,fma")
#include "avx2.h"
#elif defined(BUILD_NEON)
#define KERNEL(name) name##_neon
#include "neon.h"
#else
#define KERNEL(name) name##_plain
#include "plain.h"
#endif

#define LINE 8 /* doubles in a cache line */
#define LN2 0.693147180559945309417
#define PI 3.14159265358979323846

INLINE ptrdiff_t at_most(ptrdiff_t n, ptrdiff_t limit) { return n < limit ? n : limit; }

INLINE vec reciprocal(vec v) { return quotient(splat(1), v); }

/* v, in a register. On x86, compilers would sooner load it again for each use. */
INLINE vec held(vec v) {
#if defined(BUILD_AVX512) || defined(BUILD_AVX2)
    __asm__("" : "+v"(v));
#endif
    return v;
}

INLINE double lane_sum(vec v) {
    double lanes[LANES];
    store(lanes, v);
    for (int half = LANES / 2; half; half /= 2)
        for (int l = 0; l < half; l++) lanes[l] += lanes[l + half];
    return lanes[0];
}

INLINE double lane_max(vec v) {
    double lanes[LANES];
    store(lanes, v);
    for (int half = LANES / 2; half; half /= 2)
        for (int l = 0; l < half; l++) lanes[l] = lanes[l] > lanes[l + half] ? lanes[l] : lanes[l + half];
    return lanes[0];
}

/* The first address in `memory` that suits a vec. Allocate sizeof(vec) more than is needed. */
INLINE vec *aligned(void *memory) {
    return (vec *)((char *)memory + (0 - (uintptr_t)memory) % sizeof(vec));
}

/* Split 2^x, for x < 1023, into a whole power of two, which is returned, and 2^r with |r| <= 1/2,
 * leaving r in x. The power is 0 below -1022.5. NaN stays NaN. */
INLINE vec whole_power(vec *x) {
    const double rounder = 0x1.8p52 + 1023; /* adding it leaves a biased integer in the low bits */
    vec clipped = larger(splat(-1023), *x), biased = clipped + rounder;
    *x = clipped - (biased - rounder);
    return as_vec(as_bits(biased) << 52);
}

/* 2^x, to a few units in the last place. odd / even is tanh(r ln(2) / 2), interpolated at
 * Chebyshev's nodes; it takes half the products of a polynomial, and the divider is idle anyway. */
INLINE vec power_of_two(vec x) {
    vec power = whole_power(&x), square = x * x;
    vec even = (square * 43.30251068623498 + 10097.461425708074) * square + 189154.52435791053;
    vec odd = ((square + 874.8001404202922) * square + 65555.96262442159) * x;
    return quotient(even + odd, even - odd) * power;
}

/* exp(x), for x <= 709, to a few units in the last place of x or 1; 0 below -709. */
INLINE vec exponential(vec x) { return power_of_two(x * (1 / LN2)); }

/* log(x) for a positive, normal x, to a few units in the last place of 1 or the result. */
INLINE vec logarithm(vec x) {
    /* x = 2^n m, with m between the roots of 1/2 and 2; and log m = 2 artanh((m - 1) / (m + 1)). */
    bits one = as_bits(splat(1));
    bits biased = (as_bits(x) + (one - as_bits(splat(0.70710678118654752440)))) >> 52;
    vec m = as_vec(as_bits(x) + one - (biased << 52));
    vec n = as_vec(biased | as_bits(splat(0x1p52))) - (0x1p52 + 1023);
    vec s = (m - 1) / (m + 1), square = s * s, fourth = square * square;
    vec even = splat(2. / 17), odd = splat(2. / 19);
    for (int power = 13; power > 0; power -= 4)
        even = even * fourth + 2. / power, odd = odd * fourth + 2. / (power + 2);
    return n * LN2 + s * (even + odd * square);
}

#endif
