/* Scaled forward-backward, with a stretch of time in each vector lane.
 *
 * A lane cannot know the belief at its first frame, so it starts from a guess. It is then run again
 * from where its neighbour ended, until the two runs meet: a chain soon forgets how it began. One
 * that never forgets needs LANES rounds, the cost of scalar code. Either way the result is exact.
 *
 * Against underflow, every transition gains the weight LEAST_PREDICTION. The backward pass sums how
 * much of the posterior took such a leak. Unless that is negligible, the result is UNTRUSTED. */
#include "vector.h"

#include "grouping.h"
#include "kronecker.h"
#include "lanes.h"

#define MAX_SMALL 4 /* a single chain of up to this many states lives in registers */

typedef struct {
    Lanes lanes;
    Layout chains; /* grouped */
    ptrdiff_t rests[MAX_CHAINS]; /* states / sizes */
    vec *block, *stages, *spare;
    vec *carried;       /* the belief that passes from block to block */
    vec *entry;         /* the posterior one step past each lane's stretch */
    vec *pairs, *leak;  /* sums of the backward pass */
    vec *nats, *factor; /* the likelihood of block b is exp(nats[b]) * factor[b] */
} Pass;

/* Call with the size of a single small chain as a constant, and with 0 for any other. */
#define WITH_SHAPE(pass, function, ...)                             \
    switch ((pass)->chains.count == 1 ? (pass)->chains.states : 0) { \
    case 2: function(2, pass, __VA_ARGS__); break;                  \
    case 3: function(3, pass, __VA_ARGS__); break;                  \
    case 4: function(4, pass, __VA_ARGS__); break;                  \
    default: function(0, pass, __VA_ARGS__);                        \
    }

INLINE vec sum_of(ptrdiff_t S, const vec *belief) {
    vec even = belief[0], odd = S % 2 ? splat(0) : belief[S - 1];
    for (ptrdiff_t s = 1; s + 1 < S; s += 2) odd += belief[s], even += belief[s + 1];
    return even + odd;
}

INLINE void scale(ptrdiff_t S, const vec *belief, vec factor, vec *scaled) {
    for (ptrdiff_t s = 0; s < S; s++) scaled[s] = belief[s] * factor;
}

/* Turn one frame's log potentials into potentials of at most 1. Return the nats taken off. */
INLINE vec exponentiate(ptrdiff_t S, vec *frame, unsigned starts, const double *log_start) {
    if (starts) {
        vec going_on = continuing(starts);
        for (ptrdiff_t s = 0; s < S; s++)
            frame[s] += if_at_least(splat(0), going_on, splat(log_start[s]));
    }
    vec top = frame[0], other = frame[S - 1];
    for (ptrdiff_t s = 1; s + 1 < S; s += 2)
        top = larger(top, frame[s]), other = larger(other, frame[s + 1]);
    top = larger(top, other);
    if (S == 2) { /* one of the two is exp(0) */
        vec gap = frame[0] - frame[1], lesser = exponential(-larger(gap, -gap));
        frame[0] = larger(if_at_least(gap, splat(0), splat(1)), lesser);
        frame[1] = larger(if_at_least(splat(0), gap, splat(1)), lesser);
    } else
        for (ptrdiff_t s = 0; s < S; s++) frame[s] = exponential(frame[s] - top);
    return top;
}

/* Filter block b from `carried`, which is left normalised, like the block's last belief. */
INLINE void filter_shaped(ptrdiff_t small, Pass *pass, ptrdiff_t b) {
    const ptrdiff_t S = small ? small : pass->chains.states;
    const unsigned char *starts = pass->lanes.starts + b * BLOCK;
    vec *block = pass->block, nats = splat(0), total = splat(1);
    vec own_belief[MAX_SMALL], own_moved[MAX_SMALL], *belief = small ? own_belief : pass->carried;
    bits exponents = as_bits(splat(0x1p52));
    read_potentials(&pass->lanes, S, b, block);
    for (int i = 0; small && i < BLOCK; i++)
        nats += exponentiate(S, block + i * S, starts[i], pass->chains.log_start);
    for (ptrdiff_t s = 0; s < small; s++) belief[s] = pass->carried[s];

    for (int i = 0; i < BLOCK; i++) {
        vec *h = block + i * S, *filtered = parked(&pass->lanes, S, b, i), *moved = own_moved;
        if (small)
            move(small, 1, pass->chains.transitions, belief, moved);
        else {
            nats += exponentiate(S, h, starts[i], pass->chains.log_start);
            moved = move_all(&pass->chains, pass->rests, belief, pass->stages, 0);
        }
        /* A new sequence is predicted flat, since h holds its start probabilities. */
        vec going_on = continuing(starts[i]), floor = total * (1 - going_on + LEAST_PREDICTION);
        for (ptrdiff_t s = 0; s < S; s++) belief[s] = (moved[s] * going_on + floor) * h[s];
        /* Scaling by a power of two needs no division, and no logarithm to undo. */
        total = sum_of(S, belief);
        bits exponent = as_bits(total) >> 52;
        vec factor = as_vec((2046 - exponent) << 52);
        exponents += exponent;
        total *= factor;
        for (ptrdiff_t s = 0; s < S; s++) filtered[s] = belief[s] *= factor;
    }
    scale(S, belief, reciprocal(total), pass->carried);
    scale(S, pass->carried, splat(1), parked(&pass->lanes, S, b, BLOCK - 1));
    pass->nats[b] = nats + (as_vec(exponents) - (0x1p52 + 1023 * BLOCK)) * LN2;
    pass->factor[b] = total;
}

/* Smooth block b, given in `carried` the posterior of the step after it, or with `last` as if the
 * sequence ended here. posterior[t] = filtered[t] * transmat @ (posterior / predicted)[t + 1]. */
INLINE void smooth_shaped(ptrdiff_t small, Pass *pass, ptrdiff_t b, int last, int write) {
    const ptrdiff_t S = small ? small : pass->chains.states;
    const unsigned char *starts = pass->lanes.starts + b * BLOCK;
    vec own_ratio[MAX_SMALL], own_moved[MAX_SMALL], own_pairs[MAX_SMALL * MAX_SMALL];
    vec own_following[MAX_SMALL], *following = small ? own_following : pass->carried;
    vec leak = *pass->leak;
    for (ptrdiff_t s = 0; s < small; s++) following[s] = pass->carried[s];
    for (ptrdiff_t e = 0; e < small * small; e++) own_pairs[e] = pass->pairs[e];

    for (int i = BLOCK - 1; i >= 0; i--) {
        const vec *filtered = parked(&pass->lanes, S, b, i);
        vec *ratio = own_ratio, *moved = own_moved, *posterior = pass->block + i * S;
        if (small)
            move(small, 1, pass->chains.transitions, filtered, ratio);
        else
            ratio = move_all(&pass->chains, pass->rests, filtered, pass->stages, 1);
        vec going_on = continuing(last && i == BLOCK - 1 ? ALL_LANES : starts[i + 1]);
        vec total = sum_of(S, filtered), floor = total * LEAST_PREDICTION;
        for (ptrdiff_t s = 0; s < S; s++)
            ratio[s] = following[s] * (going_on * reciprocal(ratio[s] + floor));
        vec jump = sum_of(S, ratio) * LEAST_PREDICTION;
        leak += jump * total;
        if (last || starts[i + 1]) jump += (1 - going_on) * reciprocal(total);
        if (small)
            move_back(small, 1, pass->chains.transitions, filtered, ratio, moved, own_pairs);
        else
            moved = move_all_back(&pass->chains, pass->rests, filtered, pass->stages, pass->spare,
                                  pass->pairs);
        if (!small) following = posterior;
        for (ptrdiff_t s = 0; s < S; s++)
            posterior[s] = following[s] = filtered[s] * (moved[s] + jump);
    }
    scale(S, following, reciprocal(sum_of(S, following)), pass->carried); /* or rounding drifts */
    for (ptrdiff_t e = 0; e < small * small; e++) pass->pairs[e] = own_pairs[e];
    *pass->leak = leak;
    if (write) write_posterior(&pass->lanes, S, b, pass->block);
}

static void filter_block(Pass *pass, ptrdiff_t b) { WITH_SHAPE(pass, filter_shaped, b); }

/* Smooth the first `blocks` of each lane, from `entry` or, if `last`, from nothing. */
static void smooth_blocks(Pass *pass, ptrdiff_t blocks, int last, int write) {
    memcpy(pass->carried, pass->entry, pass->chains.states * sizeof(vec));
    memset(pass->pairs, 0, pass->chains.entries * sizeof(vec));
    *pass->leak = splat(0);
    for (ptrdiff_t b = blocks - 1; b >= 0; b--)
        WITH_SHAPE(pass, smooth_shaped, b, last && b == blocks - 1, write);
}

/* Filter every frame. Return how many blocks the lanes took to forget their guess. */
static ptrdiff_t filter(Pass *pass) {
    ptrdiff_t S = pass->chains.states, blocks = pass->lanes.blocks;
    for (ptrdiff_t s = 0; s < S; s++) pass->carried[s] = splat(1. / S);
    for (ptrdiff_t b = 0; b < blocks; b++) filter_block(pass, b);
    for (int round = 1; round < LANES; round++) {
        rotate(S, pass->carried, 1, pass->carried);
        for (ptrdiff_t b = 0; b < blocks; b++) {
            memcpy(pass->spare, parked(&pass->lanes, S, b, BLOCK - 1), S * sizeof(vec));
            filter_block(pass, b);
            if (agree(S, pass->carried, pass->spare, LEAST_PREDICTION * NEGLIGIBLE / MAX_WEIGHT))
                return round == 1 ? b + 1 : blocks;
        }
    }
    return blocks;
}

/* Give each lane the posterior that the next one arrived at. Return whether it had that already. */
static int hand_back(Pass *pass) {
    ptrdiff_t S = pass->chains.states;
    vec going_on = continuing(pass->lanes.starts[pass->lanes.blocks * BLOCK]);
    rotate(S, pass->carried, -1, pass->carried);
    scale(S, pass->carried, going_on, pass->carried);
    int settled = agree(S, pass->carried, pass->entry, NEGLIGIBLE);
    memcpy(pass->entry, pass->carried, S * sizeof(vec));
    return settled;
}

/* Smooth every frame, finding each lane's entry from the first `reach` blocks of the next.
 * Return false if that was too few; the filtered beliefs are spent either way. */
static int smooth(Pass *pass, ptrdiff_t reach) {
    ptrdiff_t blocks = pass->lanes.blocks;
    int rounds = reach < blocks ? LANES > 1 : LANES - 1;
    for (int round = 0; round < rounds; round++) {
        smooth_blocks(pass, at_most(reach, blocks), round == 0, 0);
        if (hand_back(pass)) break;
    }
    smooth_blocks(pass, blocks, 0, 1);
    return reach >= blocks || hand_back(pass);
}

static double log_likelihood(const Pass *pass) {
    vec nats = splat(0), product = splat(1);
    for (ptrdiff_t b = 0; b < pass->lanes.blocks; b++) {
        product *= pass->factor[b];
        vec halved = if_at_least(product, splat(2), splat(1)); /* a factor is below 2 */
        product *= 1 - halved * 0.5;
        nats += pass->nats[b] + halved * LN2;
    }
    double products[LANES], all = 1;
    store(products, product);
    for (int l = 0; l < LANES; l++) all *= products[l];
    return lane_sum(nats) + log(all);
}

/* Share out one allocation, and return it. */
static void *lay_out(Pass *pass, const Smoothing *job, const Layout *chains) {
    ptrdiff_t S = chains->states, blocks = (job->frames + BLOCK * LANES - 1) / (BLOCK * LANES);
    ptrdiff_t vectors = (BLOCK + chains->count + 3) * S + chains->entries + 1 + 2 * blocks;
    ptrdiff_t doubles = chains->entries + 2 * BLOCK * S;
    void *memory = malloc((vectors + 1) * sizeof(vec) + doubles * sizeof(double) + blocks * BLOCK + 1);
    if (!memory) return NULL;
    pass->chains = *chains;
    for (ptrdiff_t m = 0; m < chains->count; m++) pass->rests[m] = S / chains->sizes[m];
    pass->block = aligned(memory);
    pass->stages = pass->block + BLOCK * S;
    pass->spare = pass->stages + chains->count * S;
    pass->carried = pass->spare + S;
    pass->entry = memset(pass->carried + S, 0, S * sizeof(vec));
    pass->pairs = pass->entry + S;
    pass->leak = pass->pairs + chains->entries;
    pass->nats = pass->leak + 1;
    pass->factor = pass->nats + blocks;
    pass->chains.transitions = (double *)(pass->factor + blocks);
    double *filler = pass->chains.transitions + chains->entries, *tail = filler + BLOCK * S;
    pass->lanes = (Lanes){*job, blocks, blocks * BLOCK * S, (unsigned char *)(tail + BLOCK * S),
                          filler, tail};
    mark_sequences(&pass->lanes);
    return memory;
}

int KERNEL(smooth)(Smoothing *job) {
    Pass pass;
    Grouping grouping;
    form_groups(job->chains, &grouping);
    void *memory = lay_out(&pass, job, &grouping.groups);
    if (!memory) return OUT_OF_MEMORY;
    unsigned mode = flush_denormals();
    double *weights = pass.chains.transitions;
    for (ptrdiff_t e = 0; e < pass.chains.entries; e++) weights[e] = 1;
    pair_entries(job->chains, &grouping, 1, job->chains->transitions, weights);

    /* Looking back, a chain forgets about as fast as looking ahead. */
    ptrdiff_t forgetting = filter(&pass);
    job->log_z = log_likelihood(&pass); /* NaN if a potential is, or if a frame is impossible */
    if (isfinite(job->log_z) && !smooth(&pass, forgetting + forgetting / 4 + 1)) {
        filter(&pass);
        smooth(&pass, pass.lanes.blocks);
    }
    int trusted = isfinite(job->log_z) && lane_sum(*pass.leak) < NEGLIGIBLE;

    if (trusted) {
        for (ptrdiff_t e = 0; e < pass.chains.entries; e++) weights[e] *= lane_sum(pass.pairs[e]);
        pair_entries(job->chains, &grouping, 0, job->counts, weights);
        for (ptrdiff_t e = 0; e < job->chains->entries; e++)
            if (job->counts[e] < NEGLIGIBLE) job->counts[e] = 0;
    }
    restore_denormals(mode);
    free(memory);
    return trusted ? SMOOTHED : UNTRUSTED;
}
