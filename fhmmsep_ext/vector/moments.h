/* All matrices are C-contiguous, with a row for each of T frames. */
#include "dispatch.h"

#define SPARE_ROWS 16 /* whole vectors are stored, so a result needs this room behind it */

typedef struct {
    double *data; /* (T, width) */
    ptrdiff_t width;
} Part;

/* Put a column of ones and the parts side by side. For each part but the first, multiply the
 * transpose of all that is to its left with it. `sums` has a row for each column, and a column for
 * each column of these parts. Return false if memory ran out. */
DECLARE_KERNEL(int, moments, (const Part *parts, ptrdiff_t count, ptrdiff_t T, double *sums));

/* Fill each part with its chain's marginal of `joint`. Return false if memory ran out. */
DECLARE_KERNEL(int, marginals,
               (const Part *joint, const Part *parts, ptrdiff_t count, ptrdiff_t T));

#define moments_on(path, ...) ON_PATH(path, moments)(__VA_ARGS__)
#define marginals_on(path, ...) ON_PATH(path, marginals)(__VA_ARGS__)
