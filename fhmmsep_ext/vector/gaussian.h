/* All matrices are C-contiguous. T counts frames, D features, and K or S states. */
#include "dispatch.h"

#define TILE 64 /* frames that `moments` and `marginals` hold at once */
#define GROUP 8 /* rows that are worked on together, to keep that many sums in flight */

typedef struct {
    const double *precision; /* (D) */
    const double *columns;   /* (D, S): the transposed weights */
    const double *bias;      /* (S) */
    ptrdiff_t D, S;
} Means;

typedef struct {
    double *data; /* (T, width) */
    ptrdiff_t width;
} Part;

/* log_h (T, S) = bias - sum over d of precision * (residual - weights)^2 / 2, skipping NaN. */
DECLARE_KERNEL(void, potentials, (const Means *means, const double *residual, ptrdiff_t T,
                                  double *log_h));

/* The same, given in log_h the cross terms (residual * precision) @ columns, and in `offsets` the
 * bias less the weights' own squares. */
DECLARE_KERNEL(void, complete_potentials, (const Means *means, const double *offsets,
                                           const double *residual, ptrdiff_t T, double *log_h));

/* target (T, D) += sign * left (T, K) @ right (K, D) */
DECLARE_KERNEL(void, add_product, (const double *left, const double *right, double sign,
                                   ptrdiff_t T, ptrdiff_t K, ptrdiff_t D, double *target));

/* sums += [1, parts...]' @ states, where `states` is (T, K), or if NULL is the last K columns of
 * the parts; then the sums below their diagonal are left unfinished. `height`, the rows of sums,
 * is a multiple of GROUP, and `tile` is (TILE, height) of zeros. */
DECLARE_KERNEL(void, moments, (const Part *parts, ptrdiff_t count, const double *states,
                               ptrdiff_t T, ptrdiff_t K, ptrdiff_t height, double *tile,
                               double *sums));

/* [parts...] = joint (T, S) @ indicators (S, K). `tile` is (TILE, K). */
DECLARE_KERNEL(void, marginals, (const double *joint, const double *indicators, ptrdiff_t T,
                                 ptrdiff_t S, ptrdiff_t K, double *tile, const Part *parts,
                                 ptrdiff_t count));

#define potentials_on(path, ...) ON_PATH(path, potentials)(__VA_ARGS__)
#define complete_potentials_on(path, ...) ON_PATH(path, complete_potentials)(__VA_ARGS__)
#define add_product_on(path, ...) ON_PATH(path, add_product)(__VA_ARGS__)
#define moments_on(path, ...) ON_PATH(path, moments)(__VA_ARGS__)
#define marginals_on(path, ...) ON_PATH(path, marginals)(__VA_ARGS__)
