/* The forward and the backward pass over one block of frames, in every lane at once. */
#include "kronecker.h"
#include "lanes.h"

typedef struct {
    Lanes lanes;
    Layout chains; /* grouped */
    Steps steps;
    double leakiness; /* the weight that every transition gains, or 0 if none is needed */
    vec *block, *stages, *spare;
    vec *carried;       /* the belief that passes from block to block */
    vec *entry;         /* the posterior one step past each lane's stretch */
    vec *pairs, *leak;  /* sums of the backward pass */
    vec *nats, *factor; /* the likelihood of block b is exp(nats[b]) * factor[b] */
} Pass;

/* Call with the size of a single small chain that needs no leak as a constant, and else with 0. */
#define WITH_SHAPE(pass, function, ...)                                                    \
    WITH_SIZE((pass)->chains.count == 1 && !(pass)->leakiness ? (pass)->chains.states : 0, \
              function, pass, __VA_ARGS__)

INLINE vec sum_of(ptrdiff_t S, const vec *belief) {
    vec even = belief[0], odd = S % 2 ? splat(-0.) : belief[S - 1]; /* adding -0 costs nothing */
    for (ptrdiff_t s = 1; s + 1 < S; s += 2) odd += belief[s], even += belief[s + 1];
    return even + odd;
}

INLINE void scale(ptrdiff_t S, const vec *belief, vec factor, vec *scaled) {
    for (ptrdiff_t s = 0; s < S; s++) scaled[s] = belief[s] * factor;
}

/* Compilers do a plain copy by half vectors, for which the next load would have to wait. */
INLINE void copy(ptrdiff_t S, const vec *belief, vec *same) {
    for (ptrdiff_t s = 0; s < S; s++) same[s] = larger(splat(0), belief[s]);
}

/* Fill `block` with potentials of at most 1, and return the nats that were taken off. */
INLINE vec read_block(ptrdiff_t S, Pass *pass, ptrdiff_t b) {
    const unsigned char *starts = pass->lanes.starts + b * BLOCK;
    vec *block = pass->block, tops[BLOCK], x[ABREAST];
    read_potentials(&pass->lanes, S, b, block);
    if (RARELY(any_start(starts))) add_starts(&pass->lanes, starts, block);
    for (int i = 0; i < BLOCK; i++) tops[i] = larger(block[i * S], block[i * S + S - 1]);
    for (ptrdiff_t s = 1; s < S - 1; s++)
        for (int i = 0; i < BLOCK; i++) tops[i] = larger(tops[i], block[i * S + s]);
    for (int first = 0; first < BLOCK; first += ABREAST) {
        vec *h = block + first * S, *top = tops + first;
        if (S == 2) { /* one of the two is exp(0) */
            for (int i = 0; i < ABREAST; i++) x[i] = (h[2 * i] - top[i]) + (h[2 * i + 1] - top[i]);
            exponentials(ABREAST, x);
            for (int v = 0; v < 2 * ABREAST; v++)
                h[v] = larger(if_at_least(h[v], top[v / 2], splat(1)), x[v / 2]);
        } else
            for (ptrdiff_t s = 0; s < S; s++) {
                for (int i = 0; i < ABREAST; i++) x[i] = h[i * S + s] - top[i];
                exponentials(ABREAST, x);
                for (int i = 0; i < ABREAST; i++) h[i * S + s] = x[i];
            }
    }
    return sum_of(BLOCK, tops);
}

static vec read_any_block(Pass *pass, ptrdiff_t b) {
    return read_block(pass->chains.states, pass, b);
}

/* The power of two that brings `total` into [1, 2): it takes no division, and no logarithm to
 * add what it removes to `nats`. */
INLINE vec rescaling(vec total, vec *nats) {
    bits exponent = as_bits(total) >> 52;
    *nats += (as_vec(exponent + as_bits(splat(0x1p52))) - (0x1p52 + 1023)) * LN2;
    return as_vec((2046 - exponent) << 52);
}

/* Filter block b from `carried`, which is left normalised, like the block's last belief. */
INLINE void filter_shaped(ptrdiff_t small, Pass *pass, ptrdiff_t b) {
    const ptrdiff_t S = small ? small : pass->chains.states;
    const unsigned char *starts = pass->lanes.starts + b * BLOCK;
    const vec *h = pass->block, *matrix = pass->steps.matrices;
    vec nats = small == 2 ? read_block(2, pass, b) : read_any_block(pass, b);
    vec own_belief[MAX_SMALL], own_moved[MAX_SMALL], *belief = small ? own_belief : pass->carried;
    copy(small, pass->carried, belief);
    for (int i = 0; i < BLOCK; i++, h += S) {
        vec *filtered = parked(&pass->lanes, S, b, i), *moved = own_moved;
        if (small)
            move(small, small, 1, matrix, belief, moved);
        else
            moved = move_all(&pass->steps, belief, pass->stages, 0);
        if (RARELY(starts[i]) || (!small && pass->leakiness)) {
            /* A new sequence is predicted flat, since its potentials hold its start. */
            vec total = sum_of(S, belief), factor = rescaling(total, &nats);
            vec going_on = continuing(starts[i]);
            vec floor = total * factor * (1 - going_on + pass->leakiness);
            for (ptrdiff_t s = 0; s < S; s++) moved[s] = moved[s] * (factor * going_on) + floor;
        }
        if (!small) belief = filtered;
        for (ptrdiff_t s = 0; s < S; s++) filtered[s] = belief[s] = moved[s] * h[s];
    }
    vec total = sum_of(S, belief), share = reciprocal(total);
    vec *carried = pass->carried, *last = parked(&pass->lanes, S, b, BLOCK - 1);
    for (ptrdiff_t s = 0; s < S; s++) last[s] = carried[s] = belief[s] * share;
    pass->factor[b] = total * rescaling(total, &nats);
    pass->nats[b] = nats;
}

/* Smooth block b, given in `carried` the posterior of the step after it, or with `last` as if the
 * sequence ended here. Only with `write` are the posterior and the pairs kept.
 * posterior[t] = filtered[t] * transmat @ (posterior / predicted)[t + 1]. */
INLINE void smooth_shaped(ptrdiff_t small, Pass *pass, ptrdiff_t b, int last, int write) {
    const ptrdiff_t S = small ? small : pass->chains.states;
    const unsigned char *starts = pass->lanes.starts + b * BLOCK;
    const vec *matrix = pass->steps.matrices;
    vec beliefs[MAX_SMALL * BLOCK], ratios[BLOCK * MAX_SMALL], own_moved[MAX_SMALL];
    vec own_following[MAX_SMALL], *following = small ? own_following : pass->carried;
    vec *block = pass->block;
    copy(small, pass->carried, following);
    for (int i = 0; small && i < BLOCK; i++) { /* what need not wait for the step after */
        const vec *filtered = parked(&pass->lanes, S, b, i);
        move(small, small, 1, matrix, filtered, own_moved);
        for (ptrdiff_t s = 0; s < S; s++)
            beliefs[s * BLOCK + i] = filtered[s], ratios[i * S + s] = reciprocal(own_moved[s]);
    }

    for (int i = BLOCK - 1; i >= 0; i--) {
        const vec *filtered = parked(&pass->lanes, S, b, i);
        vec *ratio = ratios + i * small, *moved = own_moved, *posterior = block + i * S;
        vec floor = splat(0), jump = splat(0);
        int leaky = !small && pass->leakiness;
        if (leaky) floor = sum_of(S, filtered) * pass->leakiness;
        if (!small) ratio = move_all(&pass->steps, filtered, pass->stages, 1);
        for (ptrdiff_t s = 0; s < S; s++)
            ratio[s] = following[s] * (small ? ratio[s] : reciprocal(ratio[s] + floor));
        unsigned ends = last && i == BLOCK - 1 ? ALL_LANES : starts[i + 1];
        if (RARELY(ends)) {
            scale(S, ratio, continuing(ends), ratio);
            jump = (1 - continuing(ends)) * reciprocal(sum_of(S, filtered));
        }
        if (leaky) {
            vec all = sum_of(S, ratio);
            jump += all * pass->leakiness, *pass->leak += all * floor;
        }
        if (small)
            move_back(small, small, 1, matrix, ratio, moved);
        else {
            vec *pairs = write ? pass->pairs : NULL;
            moved = move_all_back(&pass->steps, filtered, pass->stages, pass->spare, pairs);
            following = posterior;
        }
        if (RARELY(ends) || leaky)
            for (ptrdiff_t s = 0; s < S; s++) moved[s] += jump;
        for (ptrdiff_t s = 0; s < S; s++)
            posterior[s] = following[s] = (small ? beliefs[s * BLOCK + i] : filtered[s]) * moved[s];
    }
    scale(S, following, reciprocal(sum_of(S, following)), pass->carried); /* or rounding drifts */
    if (small && write) add_pairs(small, small, BLOCK, beliefs, ratios, pass->pairs);
    if (write) write_posterior(&pass->lanes, S, b, block);
}
