/* The primitives of vector.h on one double. */
#define LANES 1
typedef double vec;
typedef uint64_t bits;
typedef int lane_mask;

INLINE vec splat(double x) { return x; }
INLINE bits as_bits(vec v) { return (union { vec v; bits b; }){.v = v}.b; }
INLINE vec as_vec(bits b) { return (union { vec v; bits b; }){.b = b}.v; }
INLINE vec load(const double *p) { return *p; }
INLINE void store(double *p, vec v) { *p = v; }
INLINE vec quotient(vec a, vec b) { return a / b; }
INLINE lane_mask first_lanes(ptrdiff_t n) { return n > 0; }
INLINE vec load_some(const double *p, lane_mask mask) { return mask ? *p : 0; }
INLINE void store_some(double *p, lane_mask mask, vec v) {
    if (mask) *p = v;
}
INLINE vec larger(vec a, vec b) { return a > b ? a : b; }
INLINE vec if_at_least(vec a, vec b, vec v) { return a >= b ? v : 0; }
INLINE void transpose(vec *rows) { (void)rows; }
