/* The primitives of vector.h on four doubles. */
#define LANES 4
typedef double vec __attribute__((vector_size(32)));
typedef uint64_t bits __attribute__((vector_size(32)));
typedef __m256i lane_mask;

INLINE vec splat(double x) { return _mm256_set1_pd(x); }
INLINE bits as_bits(vec v) { return (bits)v; }
INLINE vec as_vec(bits b) { return (vec)b; }
INLINE vec load(const double *p) { return _mm256_loadu_pd(p); }
INLINE void store(double *p, vec v) { _mm256_storeu_pd(p, v); }
INLINE vec quotient(vec a, vec b) { return a / b; }
INLINE lane_mask first_lanes(ptrdiff_t n) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_setr_epi64x(0, 1, 2, 3));
}
INLINE vec load_some(const double *p, lane_mask mask) { return _mm256_maskload_pd(p, mask); }
INLINE void store_some(double *p, lane_mask mask, vec v) { _mm256_maskstore_pd(p, mask, v); }
INLINE vec larger(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec if_at_least(vec a, vec b, vec v) {
    return _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_GE_OQ), v);
}

INLINE void transpose(vec *rows) {
    vec pairs[4];
    for (int i = 0; i < 4; i += 2) {
        pairs[i] = _mm256_unpacklo_pd(rows[i], rows[i + 1]);
        pairs[i + 1] = _mm256_unpackhi_pd(rows[i], rows[i + 1]);
    }
    for (int i = 0; i < 2; i++) {
        rows[i] = _mm256_permute2f128_pd(pairs[i], pairs[i + 2], 0x20);
        rows[i + 2] = _mm256_permute2f128_pd(pairs[i], pairs[i + 2], 0x31);
    }
}
