/* Products of tall, thin matrices, which BLAS does badly. The lanes hold neighbouring columns. */
#include "vector.h"

#include "gaussian.h"

/* Beyond this many nats, expanding the square would cost a potential more than 1e-9 of one. */
#define MAX_EXPANDED 1e6

/* Call for GROUP rows at a time, and then for single ones. */
#define BY_GROUPS(T, function, ...)                                       \
    do {                                                                  \
        ptrdiff_t t = 0;                                                  \
        for (; t + GROUP <= T; t += GROUP) function(GROUP, __VA_ARGS__);  \
        for (; t < T; t++) function(1, __VA_ARGS__);                      \
    } while (0)

INLINE void potential_rows(int rows, int gaps, const Means *means, const double *residual,
                           double *log_h) {
    ptrdiff_t D = means->D, S = means->S;
    for (ptrdiff_t s = 0; s < S; s += LANES) {
        lane_mask mask = first_lanes(S - s);
        vec sums[GROUP], bias = load_some(means->bias + s, mask);
        for (int i = 0; i < rows; i++) sums[i] = bias;
        for (ptrdiff_t d = 0; d < D; d++) {
            vec weights = load_some(means->columns + d * S + s, mask);
            vec factor = splat(-0.5 * means->precision[d]);
            for (int i = 0; i < rows; i++) {
                vec value = splat(residual[i * D + d]), error = weights - value;
                if (gaps) error = if_at_least(value, value, error);
                sums[i] += error * factor * error;
            }
        }
        for (int i = 0; i < rows; i++) store_some(log_h + i * S + s, mask, sums[i]);
    }
}

static int has_gaps(const double *values, ptrdiff_t size) {
    int found = 0;
    for (ptrdiff_t i = 0; i < size; i++) found |= values[i] != values[i];
    return found;
}

void KERNEL(potentials)(const Means *means, const double *residual, ptrdiff_t T, double *log_h) {
    ptrdiff_t D = means->D, S = means->S;
    unsigned mode = flush_denormals();
    for (; T > 0; T -= TILE, residual += TILE * D, log_h += TILE * S) {
        ptrdiff_t rows = at_most(T, TILE);
        if (has_gaps(residual, rows * D))
            BY_GROUPS(rows, potential_rows, 1, means, residual + t * D, log_h + t * S);
        else
            BY_GROUPS(rows, potential_rows, 0, means, residual + t * D, log_h + t * S);
    }
    restore_denormals(mode);
}

void KERNEL(complete_potentials)(const Means *means, const double *offsets, const double *residual,
                                 ptrdiff_t T, double *log_h) {
    ptrdiff_t D = means->D, S = means->S;
    for (; T > 0; T--, residual += D, log_h += S) {
        vec squares = splat(0);
        for (ptrdiff_t d = 0; d < D; d += LANES) {
            lane_mask mask = first_lanes(D - d);
            vec values = load_some(residual + d, mask);
            squares += values * load_some(means->precision + d, mask) * values;
        }
        double nats = lane_sum(squares) / 2;
        if (nats < MAX_EXPANDED)
            for (ptrdiff_t s = 0; s < S; s++) log_h[s] += offsets[s] - nats;
        else /* or NaN */
            potential_rows(1, 1, means, residual, log_h);
    }
}

INLINE void product_rows(int rows, const double *left, const double *right, double sign, int add,
                         ptrdiff_t K, ptrdiff_t D, double *target) {
    for (ptrdiff_t d = 0; d < D; d += LANES) {
        lane_mask mask = first_lanes(D - d);
        vec sums[GROUP];
        for (int i = 0; i < rows; i++)
            sums[i] = add ? load_some(target + i * D + d, mask) : splat(0);
        for (ptrdiff_t k = 0; k < K; k++) {
            vec row = sign * load_some(right + k * D + d, mask);
            for (int i = 0; i < rows; i++) sums[i] += left[i * K + k] * row;
        }
        for (int i = 0; i < rows; i++) store_some(target + i * D + d, mask, sums[i]);
    }
}

void KERNEL(add_product)(const double *left, const double *right, double sign, ptrdiff_t T,
                         ptrdiff_t K, ptrdiff_t D, double *target) {
    unsigned mode = flush_denormals();
    BY_GROUPS(T, product_rows, left + t * K, right, sign, 1, K, D, target + t * D);
    restore_denormals(mode);
}

static void copy_columns(ptrdiff_t rows, ptrdiff_t width, const double *source,
                         ptrdiff_t source_width, double *target, ptrdiff_t target_width) {
    for (ptrdiff_t c = 0; c < width; c += LANES) {
        lane_mask mask = first_lanes(width - c);
        for (ptrdiff_t t = 0; t < rows; t++)
            store_some(target + t * target_width + c, mask,
                       load_some(source + t * source_width + c, mask));
    }
}

/* sums (GROUP, LANES) += left (rows, GROUP)' @ right (rows, LANES), within wider matrices. */
INLINE void add_outer_products(ptrdiff_t rows, const double *left, ptrdiff_t left_width,
                               const double *right, ptrdiff_t right_width, lane_mask mask,
                               double *sums, ptrdiff_t sums_width) {
    vec own[GROUP];
    for (int i = 0; i < GROUP; i++) own[i] = splat(0);
    for (ptrdiff_t t = 0; t < rows; t++) {
        vec row = load_some(right + t * right_width, mask);
        for (int i = 0; i < GROUP; i++) own[i] += left[t * left_width + i] * row;
    }
    for (int i = 0; i < GROUP; i++, sums += sums_width)
        store_some(sums, mask, load_some(sums, mask) + own[i]);
}

void KERNEL(moments)(const Part *parts, ptrdiff_t count, const double *states, ptrdiff_t T,
                     ptrdiff_t K, ptrdiff_t height, double *tile, double *sums) {
    unsigned mode = flush_denormals();
    for (ptrdiff_t t = 0; t < TILE; t++) tile[t * height] = 1;
    for (ptrdiff_t first = 0; first < T; first += TILE) {
        ptrdiff_t rows = at_most(T - first, TILE), filled = 1;
        for (const Part *part = parts; part < parts + count; filled += part++->width)
            copy_columns(rows, part->width, part->data + first * part->width, part->width,
                         tile + filled, height);
        const double *right = states ? states + first * K : tile + filled - K;
        for (ptrdiff_t k = 0; k < K; k += LANES) {
            ptrdiff_t needed = states ? filled : at_most(filled - K + k + LANES, filled);
            for (ptrdiff_t i = 0; i < needed; i += GROUP)
                add_outer_products(rows, tile + i, height, right + k, states ? K : height,
                                   first_lanes(K - k), sums + i * K + k, K);
        }
    }
    restore_denormals(mode);
}

void KERNEL(marginals)(const double *joint, const double *indicators, ptrdiff_t T, ptrdiff_t S,
                       ptrdiff_t K, double *tile, const Part *parts, ptrdiff_t count) {
    unsigned mode = flush_denormals();
    for (ptrdiff_t first = 0; first < T; first += TILE) {
        ptrdiff_t rows = at_most(T - first, TILE), taken = 0;
        BY_GROUPS(rows, product_rows, joint + (first + t) * S, indicators, 1, 0, S, K, tile + t * K);
        for (const Part *part = parts; part < parts + count; taken += part++->width)
            copy_columns(rows, part->width, tile + taken, K, part->data + first * part->width,
                         part->width);
    }
    restore_denormals(mode);
}
