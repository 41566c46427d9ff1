/* The primitives of vector.h on eight doubles. */
#define LANES 8
typedef double vec __attribute__((vector_size(64)));
typedef uint64_t bits __attribute__((vector_size(64)));
typedef __mmask8 lane_mask;

INLINE vec splat(double x) { return _mm512_set1_pd(x); }
INLINE bits as_bits(vec v) { return (bits)v; }
INLINE vec as_vec(bits b) { return (vec)b; }
INLINE vec load(const double *p) { return _mm512_loadu_pd(p); }
INLINE void store(double *p, vec v) { _mm512_storeu_pd(p, v); }
INLINE lane_mask first_lanes(ptrdiff_t n) { return n >= 8 ? 0xff : n > 0 ? (1 << n) - 1 : 0; }
INLINE vec load_some(const double *p, lane_mask mask) { return _mm512_maskz_loadu_pd(mask, p); }
INLINE void store_some(double *p, lane_mask mask, vec v) { _mm512_mask_storeu_pd(p, mask, v); }
INLINE vec larger(vec a, vec b) { return _mm512_max_pd(a, b); }
INLINE vec if_at_least(vec a, vec b, vec v) {
    return _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_GE_OQ), v);
}

/* Two Newton steps from 14 bits: four times the throughput of a division. */
INLINE vec quotient(vec a, vec b) {
    vec r = _mm512_rcp14_pd(b);
    r += r * (1 - b * r);
    return a * (r + r * (1 - b * r));
}

INLINE void transpose(vec *rows) {
    vec pairs[8], quads[8];
    for (int i = 0; i < 4; i++) {
        pairs[i] = _mm512_unpacklo_pd(rows[2 * i], rows[2 * i + 1]);
        pairs[i + 4] = _mm512_unpackhi_pd(rows[2 * i], rows[2 * i + 1]);
    }
    for (int i = 0; i < 4; i++) {
        quads[i] = _mm512_shuffle_f64x2(pairs[2 * i], pairs[2 * i + 1], 0x88);
        quads[i + 4] = _mm512_shuffle_f64x2(pairs[2 * i], pairs[2 * i + 1], 0xdd);
    }
    for (int i = 0; i < 4; i++) {
        rows[i] = _mm512_shuffle_f64x2(quads[2 * i], quads[2 * i + 1], 0x88);
        rows[i + 4] = _mm512_shuffle_f64x2(quads[2 * i], quads[2 * i + 1], 0xdd);
    }
}
