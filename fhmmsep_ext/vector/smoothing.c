/* Scaled forward-backward, with a stretch of time in each vector lane.
 *
 * A lane cannot know the belief at its first frame, so it starts from a guess. It is then run again
 * from where its neighbour ended, until the two runs meet: a chain soon forgets how it began. One
 * that never forgets needs LANES rounds, the cost of scalar code. Either way the result is exact.
 *
 * Where a transition is lighter than LIGHTEST_SAFE_STEP, underflow could lose a path that matters.
 * Then every transition gains the weight LEAST_PREDICTION, and the backward pass sums how much of
 * the posterior took such a leak. Unless that is negligible, the result is UNTRUSTED. */
#include "vector.h"

#include "blocks.h"
#include "grouping.h"
#include "joint.h"
#include "single.h"

/* A block of such steps shrinks a belief by 1e-200 at most, so one scaling a block is enough: what
 * underflows is 1e-108 of the belief, and the next step can raise that to 1e-73. */
#define LIGHTEST_SAFE_STEP 1e-25

/* Filter each lane from `carried`. If this is done `again`, stop where the beliefs meet those of
 * the run before, and leave the blocks that it took in `met`. */
INLINE void filter_shaped(ptrdiff_t single, Pass *pass, int again, ptrdiff_t *met) {
    const ptrdiff_t S = single ? single : pass->chains.states;
    const double least = LEAST_PREDICTION * NEGLIGIBLE / MAX_WEIGHT;
    if (single) start_filter(pass);
    for (ptrdiff_t b = 0; b < pass->lanes.blocks && !*met; b++) {
        if (again) copy(S, parked(&pass->lanes, S, b, BLOCK - 1), pass->spare);
        single ? filter_single(single, pass, b) : filter_joint(pass, b);
        if (again && agree(S, pass->carried, pass->spare, least)) *met = b + 1;
    }
}

/* Filter every frame. Return how many blocks the lanes took to forget their guess. */
static ptrdiff_t filter(Pass *pass) {
    ptrdiff_t S = pass->chains.states, met = 0;
    for (ptrdiff_t s = 0; s < S; s++)
        pass->carried[s] = pass->single ? 1. / S / pass->out_of[s] : splat(1. / S);
    for (int round = 0; round < LANES; round++) {
        if (round) rotate(S, pass->carried, 1, pass->carried);
        WITH_SIZE(pass->single, filter_shaped, pass, round > 0, &met);
        if (met) return round == 1 ? met : pass->lanes.blocks;
    }
    return pass->lanes.blocks;
}

INLINE void smooth_shaped(ptrdiff_t single, Pass *pass, ptrdiff_t blocks, int last, int write) {
    if (single) start_smoother(pass, blocks - 1);
    for (ptrdiff_t b = blocks - 1; b >= 0; b--, last = 0)
        single ? smooth_single(single, pass, b, last, write) : smooth_joint(pass, b, last, write);
}

/* Smooth the first `blocks` of each lane, from `entry` or, if `last`, from nothing. */
static void smooth_blocks(Pass *pass, ptrdiff_t blocks, int last, int write) {
    memcpy(pass->carried, pass->entry, pass->chains.states * sizeof(vec));
    memset(pass->pairs, 0, pass->chains.entries * sizeof(vec));
    *pass->leak = splat(0);
    WITH_SIZE(pass->single, smooth_shaped, pass, blocks, last, write);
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
        product *= pass->factor[b], nats += pass->nats[b];
        if (b % 64 == 63) product *= rescaling(product, &nats); /* a factor is in [1, 2) */
    }
    double products[LANES], all = 1;
    store(products, product);
    for (int l = 0; l < LANES; l++) all *= products[l];
    return lane_sum(nats) + log(all);
}

/* Share out one allocation, and return it. */
static void *lay_out(Pass *pass, const Smoothing *job, const Layout *chains) {
    ptrdiff_t S = chains->states, blocks = (job->frames + BLOCK * LANES - 1) / (BLOCK * LANES);
    ptrdiff_t vectors = BLOCK * (S + pass->single) + (chains->count + 3) * S +
                        2 * chains->entries + 1 + 2 * blocks;
    ptrdiff_t doubles = chains->entries + 2 * BLOCK * S, bytes = blocks * BLOCK + 1;
    void *memory = malloc((vectors + 1) * sizeof(vec) + doubles * sizeof(double) + bytes);
    if (!memory) return NULL;
    pass->chains = *chains;
    pass->block = aligned(memory);
    pass->ahead = pass->block + BLOCK * S;
    pass->stages = pass->ahead + BLOCK * pass->single;
    pass->spare = pass->stages + chains->count * S;
    pass->carried = pass->spare + S;
    pass->entry = memset(pass->carried + S, 0, S * sizeof(vec));
    pass->pairs = pass->entry + S;
    pass->steps.matrices = pass->pairs + chains->entries;
    pass->leak = pass->steps.matrices + chains->entries;
    pass->nats = pass->leak + 1;
    pass->factor = pass->nats + blocks;
    pass->chains.transitions = (double *)(pass->factor + blocks);
    double *filler = pass->chains.transitions + chains->entries, *tail = filler + BLOCK * S;
    pass->lanes = (Lanes){*job, blocks, blocks * BLOCK * S, (unsigned char *)(tail + BLOCK * S),
                          filler, tail};
    find_places(&pass->lanes);
    mark_sequences(&pass->lanes);
    return memory;
}

int KERNEL(smooth)(Smoothing *job) {
    Pass pass;
    Grouping grouping;
    form_groups(job->chains, &grouping);
    ptrdiff_t S = job->chains->states;
    pass.leakiness = lightest_step(job->chains) < LIGHTEST_SAFE_STEP ? LEAST_PREDICTION : 0;
    pass.single = grouping.groups.count == 1 && !pass.leakiness && 1 < S && S <= MAX_SMALL ? S : 0;
    void *memory = lay_out(&pass, job, &grouping.groups);
    if (!memory) return OUT_OF_MEMORY;
    unsigned mode = flush_denormals();
    double *weights = pass.chains.transitions;
    for (ptrdiff_t e = 0; e < pass.chains.entries; e++) weights[e] = 1;
    pair_entries(job->chains, &grouping, 1, job->chains->transitions, weights);
    if (pass.single) factor_weights(&pass);
    prepare_steps(&pass.chains, &pass.steps);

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
