/* One step of the joint chain, taken one chain after another: states * sum(K) operations where
 * the joint matrix would need states squared. Each lane holds a belief of its own. */
#include "chains.h"

/* Call with K as a constant where it is small, so that the loops unroll. */
#define WITH_SIZE(K, function, ...)            \
    switch (K) {                               \
    case 2: function(2, __VA_ARGS__); break;   \
    case 3: function(3, __VA_ARGS__); break;   \
    case 4: function(4, __VA_ARGS__); break;   \
    case 5: function(5, __VA_ARGS__); break;   \
    case 6: function(6, __VA_ARGS__); break;   \
    case 7: function(7, __VA_ARGS__); break;   \
    case 8: function(8, __VA_ARGS__); break;   \
    case 9: function(9, __VA_ARGS__); break;   \
    case 10: function(10, __VA_ARGS__); break; \
    default: function(K, __VA_ARGS__);         \
    }

/* Move the slowest chain and make it the fastest, so that after all of them the order is as it
 * was. `rest` is the number of joint states of the other chains. */
INLINE void move(ptrdiff_t K, ptrdiff_t rest, const double *restrict matrix,
                 const vec *restrict before, vec *restrict after) {
    for (ptrdiff_t r = 0; r < rest; r++)
        for (ptrdiff_t j = 0; j < K; j++) {
            vec sum = before[r] * matrix[j];
            for (ptrdiff_t i = 1; i < K; i++) sum += before[i * rest + r] * matrix[i * K + j];
            after[r * K + j] = sum;
        }
}

/* The transpose of `move`. It adds to `pairs` the transition counts, but for a factor `matrix`. */
INLINE void move_back(ptrdiff_t K, ptrdiff_t rest, const double *restrict matrix,
                      const vec *restrict before, const vec *restrict ratio, vec *restrict moved,
                      vec *restrict pairs) {
    ptrdiff_t r = 0;
    do
        for (ptrdiff_t i = 0; i < K; i++) {
            vec sum = ratio[r * K] * matrix[i * K], from = before[i * rest + r];
            pairs[i * K] += from * ratio[r * K];
            for (ptrdiff_t j = 1; j < K; j++) {
                sum += ratio[r * K + j] * matrix[i * K + j];
                pairs[i * K + j] += from * ratio[r * K + j];
            }
            moved[i * rest + r] = sum;
        }
    while (++r < rest);
}

/* Move all the chains. Row m of `stages` gets the belief once chain m has moved; with `kept`
 * false, two rows are used in turn. Return the last. */
static vec *move_all(const Layout *chains, const ptrdiff_t *rests, const vec *belief, vec *stages,
                     int kept) {
    const double *matrix = chains->transitions;
    vec *after = stages;
    for (ptrdiff_t m = 0; m < chains->count; m++) {
        ptrdiff_t K = chains->sizes[m];
        after = stages + (kept ? m : m & 1) * chains->states;
        WITH_SIZE(K, move, rests[m], matrix, belief, after);
        belief = after;
        matrix += K * K;
    }
    return after;
}

/* Take the last row of `stages` back through all the chains, using up the rows and `spare`.
 * Return where the result is. */
static vec *move_all_back(const Layout *chains, const ptrdiff_t *rests, const vec *belief,
                          vec *stages, vec *spare, vec *pairs) {
    ptrdiff_t S = chains->states, entry = chains->entries;
    vec *ratio = stages + (chains->count - 1) * S;
    for (ptrdiff_t m = chains->count - 1; m >= 0; m--) {
        ptrdiff_t K = chains->sizes[m];
        const vec *before = m ? stages + (m - 1) * S : belief;
        vec *moved = spare;
        entry -= K * K;
        WITH_SIZE(K, move_back, rests[m], chains->transitions + entry, before, ratio, moved,
                  pairs + entry);
        spare = ratio, ratio = moved;
    }
    return ratio;
}
