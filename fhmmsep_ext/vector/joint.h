/* The passes over a block for any chains. The forward pass parks the filtered beliefs. */

/* Filter block b from `carried`, which is left normalised, like the block's last belief. */
static void filter_joint(Pass *pass, ptrdiff_t b) {
    const ptrdiff_t S = pass->chains.states;
    const unsigned char *starts = pass->lanes.starts + b * BLOCK;
    vec *belief = pass->carried, nats = read_whole_block(pass, b);
    for (int i = 0; i < BLOCK; i++) {
        fetch(&pass->lanes, pass->lanes.job.log_h, S, b + 2, i);
        fetch(&pass->lanes, pass->lanes.job.posterior, S, b + 1, i);
        vec *moved = move_all(&pass->steps, belief, pass->stages, 0);
        if (RARELY(starts[i]) || pass->leakiness) {
            /* A new sequence is predicted flat, since its potentials hold its start. */
            vec total = sum_of(S, belief), factor = rescaling(total, &nats);
            vec going_on = continuing(starts[i]);
            vec floor = total * factor * (1 - going_on + pass->leakiness);
            for (ptrdiff_t s = 0; s < S; s++) moved[s] = moved[s] * (factor * going_on) + floor;
        }
        belief = parked(&pass->lanes, S, b, i);
        for (ptrdiff_t s = 0; s < S; s++) belief[s] = moved[s] * pass->block[i * S + s];
    }
    vec total = sum_of(S, belief), share = reciprocal(total);
    for (ptrdiff_t s = 0; s < S; s++) pass->carried[s] = belief[s] *= share;
    pass->factor[b] = total * rescaling(total, &nats);
    pass->nats[b] = nats;
}

/* Smooth block b, given in `carried` the posterior of the step after it, or with `last` as if the
 * sequence ended here. Only with `write` are the posterior and the pairs kept.
 * posterior[t] = filtered[t] * transmat @ (posterior / predicted)[t + 1]. */
static void smooth_joint(Pass *pass, ptrdiff_t b, int last, int write) {
    const ptrdiff_t S = pass->chains.states;
    const unsigned char *starts = pass->lanes.starts + b * BLOCK;
    const int leaky = pass->leakiness > 0;
    vec *following = pass->carried, *pairs = write ? pass->pairs : NULL;
    for (int i = BLOCK - 1; i >= 0; i--) {
        const vec *filtered = parked(&pass->lanes, S, b, i);
        fetch(&pass->lanes, pass->lanes.job.posterior, S, b - 2, i);
        vec floor = leaky ? sum_of(S, filtered) * pass->leakiness : splat(0), jump = splat(0);
        vec *ratio = move_all(&pass->steps, filtered, pass->stages, 1);
        for (ptrdiff_t s = 0; s < S; s++) ratio[s] = quotient(following[s], ratio[s] + floor);
        unsigned ends = last && i == BLOCK - 1 ? ALL_LANES : starts[i + 1];
        if (RARELY(ends)) {
            scale(S, ratio, continuing(ends), ratio);
            jump = (1 - continuing(ends)) * reciprocal(sum_of(S, filtered));
        }
        if (leaky) {
            vec all = sum_of(S, ratio);
            jump += all * pass->leakiness, *pass->leak += all * floor;
        }
        vec *moved = move_all_back(&pass->steps, filtered, pass->stages, pass->spare, pairs);
        following = pass->block + i * S;
        for (ptrdiff_t s = 0; s < S; s++) following[s] = filtered[s] * (moved[s] + jump);
    }
    scale(S, following, reciprocal(sum_of(S, following)), pass->carried); /* or rounding drifts */
    if (write) write_posterior(&pass->lanes, S, b, pass->block);
}
