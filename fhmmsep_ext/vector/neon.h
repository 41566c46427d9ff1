/* The primitives of vector.h on two doubles, for 64-bit ARM. */
#include <arm_neon.h>

#define LANES 2
typedef float64x2_t vec;
typedef uint64x2_t bits;
typedef ptrdiff_t lane_mask; /* NEON has no masked loads, so this counts the lanes */

INLINE vec splat(double x) { return vdupq_n_f64(x); }
INLINE bits as_bits(vec v) { return vreinterpretq_u64_f64(v); }
INLINE vec as_vec(bits b) { return vreinterpretq_f64_u64(b); }
INLINE vec load(const double *p) { return vld1q_f64(p); }
INLINE void store(double *p, vec v) { vst1q_f64(p, v); }
INLINE vec quotient(vec a, vec b) { return vdivq_f64(a, b); }
INLINE lane_mask first_lanes(ptrdiff_t n) { return n; }
INLINE vec load_some(const double *p, lane_mask mask) {
    return mask >= LANES ? load(p) : vsetq_lane_f64(mask > 0 ? *p : 0, splat(0), 0);
}
INLINE void store_some(double *p, lane_mask mask, vec v) {
    if (mask >= LANES)
        store(p, v);
    else if (mask > 0)
        *p = vgetq_lane_f64(v, 0);
}
/* NEON's own maxima treat a NaN alike on either side. */
INLINE vec larger(vec a, vec b) { return vbslq_f64(vcgtq_f64(a, b), a, b); }
INLINE vec if_at_least(vec a, vec b, vec v) { return as_vec(vcgeq_f64(a, b) & as_bits(v)); }

INLINE void transpose(vec *rows) {
    vec first = vzip1q_f64(rows[0], rows[1]);
    rows[1] = vzip2q_f64(rows[0], rows[1]);
    rows[0] = first;
}
