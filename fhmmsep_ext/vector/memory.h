/* What every path through a frame shares: which values are there, and how sure a memory can be.
 *
 * After a start or a gap the memory is only an estimate. A Kalman filter follows its covariance,
 * which no state changes, and rests once that is negligible. */
#include "noise.h"

#define CALM_VARIANCE 0.01 /* of an innovation's: less doubt about a prediction is dropped, */
#define CALM_FRAMES 10     /* once it has lasted for longer than the longest lag */
#define RUNAWAY 1e30       /* a filter that feeds on its own guesses is cut off here */
#define LARGEST 1e100      /* an innovation whose square is still a number */

typedef struct {
    Noise noise;
    ptrdiff_t width;   /* N, in whole vectors */
    double *doubt;     /* (D, N, width): the covariance of each memory */
    double *spare;     /* (N, width), and two vectors of P */
    double *gain;      /* (D, P): what an innovation adds to the memory */
    double *pull;      /* (D, P): the covariance of the next memory with this prediction */
    double *most;      /* (D): the variance of a prediction from no memory at all */
    double *calm;      /* (D): frames since there was doubt */
    double *kept;      /* (D): 1, or 0 where a gap has left nothing worth remembering */
    double *root;      /* (D): the standard deviation of each innovation */
    double *scale;     /* (D): its reciprocal, or 0 if unmixed and missing */
    double *seen;      /* (D): the share of each innovation that the frame shows */
    double *y;         /* (D): the frame as processes, with 0 for what is missing */
    double *basis;     /* (hidden, D): orthonormal directions that the frame does not show */
    ptrdiff_t *reach;  /* (D): the entries, in whole vectors, on which a prediction depends */
    ptrdiff_t hidden;  /* only if mixed */
    ptrdiff_t present; /* features */
    int usual;         /* nothing is missing, and nothing in doubt */
    double log_scale;  /* the log density of innovations that are all zero */
    double usual_log_scale;
} Outlook;

INLINE ptrdiff_t in_vectors(ptrdiff_t n) { return (n + LANES - 1) / LANES * LANES; }

/* Share out zeroed memory, with a margin that `shifted` may read. */
INLINE double *take(double **free_space, ptrdiff_t size) {
    double *taken = *free_space + WIDEST;
    *free_space = taken + (size + WIDEST - 1) / WIDEST * WIDEST;
    return taken;
}
#define MARGINS (64 * WIDEST) /* room for all that `take` adds */

INLINE double dot(const double *a, const double *b, ptrdiff_t size) {
    vec sum = splat(0);
    for (ptrdiff_t p = 0; p < size; p += LANES) sum += load(a + p) * load(b + p);
    return lane_sum(sum);
}

/* Entries p and on of a memory, one frame later if nothing came in. */
INLINE vec shifted(const Noise *noise, const double *memory, ptrdiff_t p) {
    const double *bank = noise->bank + p;
    return load(bank + BELOW * noise->P) * load(memory + p - 1) +
           load(bank + SAME * noise->P) * load(memory + p) +
           load(bank + ABOVE * noise->P) * load(memory + p + 1);
}

/* Process k's next memory, for noise that was `expected` and then differed by `innovation`.
 * Only the first `size` entries are written. */
INLINE void remember(const Outlook *outlook, ptrdiff_t k, const double *memory, double expected,
                     double innovation, double step, double *next, ptrdiff_t size) {
    const Noise *noise = &outlook->noise;
    ptrdiff_t P = noise->P;
    if (RARELY(!(fabs(expected) + fabs(innovation) < RUNAWAY))) expected = innovation = 0;
    for (ptrdiff_t p = 0; p < size; p += LANES) {
        vec sum = shifted(noise, memory, p) + load(noise->bank + NOISE_IN * P + p) * expected +
                  load(outlook->gain + k * P + p) * innovation +
                  load(noise->bank + STEP_IN * P + p) * step;
        store(next + p, sum * outlook->kept[k]);
    }
}

static ptrdiff_t outlook_size(const Noise *noise) {
    ptrdiff_t D = noise->D, P = noise->P;
    return (D + 1) * noise->N * P + (2 * D + 2) * P + 8 * D + D * D;
}

static void lay_out_outlook(Outlook *outlook, const Noise *noise, double **space) {
    ptrdiff_t D = noise->D, P = noise->P, N = noise->N;
    outlook->noise = *noise;
    outlook->width = in_vectors(N);
    outlook->doubt = take(space, D * N * outlook->width);
    outlook->spare = take(space, N * outlook->width + 2 * P);
    outlook->gain = take(space, D * P), outlook->pull = take(space, D * P);
    double **vectors[] = {&outlook->most,  &outlook->calm, &outlook->kept, &outlook->root,
                          &outlook->scale, &outlook->seen, &outlook->y};
    for (int n = 0; n < 7; n++) *vectors[n] = take(space, D);
    outlook->basis = take(space, D * D);
    outlook->reach = (ptrdiff_t *)take(space, D);
    outlook->usual_log_scale = noise->log_det;
    for (ptrdiff_t k = 0; k < D; k++) {
        const double *coefficients = noise->coefficients + k * P, *prior = noise->prior + k * N * N;
        outlook->usual_log_scale += noise->log_norm[k];
        outlook->most[k] = 1, outlook->reach[k] = 0;
        for (ptrdiff_t p = 0; p < P; p++) /* a line's two entries need each other */
            if (coefficients[p]) outlook->reach[k] = in_vectors((p | 1) + 1);
        for (ptrdiff_t p = 0; p < N; p++)
            for (ptrdiff_t q = 0; q < N; q++)
                outlook->most[k] += coefficients[p] * prior[p * N + q] * coefficients[q];
    }
}

static void know_nothing(Outlook *outlook, ptrdiff_t k) {
    ptrdiff_t N = outlook->noise.N;
    for (ptrdiff_t p = k * N; p < (k + 1) * N; p++)
        memcpy(outlook->doubt + p * outlook->width, outlook->noise.prior + p * N,
               N * sizeof(double));
    outlook->calm[k] = 0;
}

/* The spread of each prediction, and what its error will teach. */
static void look_ahead(Outlook *outlook) {
    const Noise *noise = &outlook->noise;
    ptrdiff_t P = noise->P, N = noise->N, width = outlook->width;
    double *along = outlook->spare + N * width;
    for (ptrdiff_t k = 0; k < noise->D; k++) {
        if (outlook->calm[k] > CALM_FRAMES) continue;
        const double *coefficients = noise->coefficients + k * P;
        const double *doubt = outlook->doubt + k * N * width;
        for (ptrdiff_t q = 0; q < width; q += LANES) {
            vec sum = splat(0);
            for (ptrdiff_t p = 0; p < N; p++) sum += coefficients[p] * load(doubt + p * width + q);
            store(along + q, sum);
        }
        double variance = fmax(1 + dot(coefficients, along, width), 1);
        for (ptrdiff_t p = 0; p < P; p += LANES) {
            vec pull = shifted(noise, along, p);
            store(outlook->pull + k * P + p, pull);
            store(outlook->gain + k * P + p,
                  pull * (1 / variance) + load(noise->bank + NOISE_IN * P + p));
        }
        outlook->root[k] = sqrt(variance);
        outlook->kept[k] = variance <= 2 * outlook->most[k];
        outlook->calm[k] = variance < 1 + CALM_VARIANCE ? outlook->calm[k] + 1 : 0;
    }
}

/* Take out of z, whose entries are `stride` apart, what the frame does not show. */
static void project(const Outlook *outlook, double *z, ptrdiff_t stride) {
    ptrdiff_t D = outlook->noise.D;
    for (const double *b = outlook->basis; b < outlook->basis + outlook->hidden * D; b += D) {
        double along = 0;
        for (ptrdiff_t k = 0; k < D; k++) along += b[k] * z[k * stride];
        for (ptrdiff_t k = 0; k < D; k++) z[k * stride] -= along * b[k];
    }
}

/* Write the unit direction in which feature d moves the innovations, and return how fast. */
static double direction_of(const Outlook *outlook, ptrdiff_t d, double *direction) {
    ptrdiff_t D = outlook->noise.D;
    double length = 0;
    for (ptrdiff_t k = 0; k < D; k++)
        direction[k] = outlook->noise.unmix[k * D + d] * outlook->scale[k];
    project(outlook, direction, 1);
    for (ptrdiff_t k = 0; k < D; k++) length = hypot(length, direction[k]);
    for (ptrdiff_t k = 0; k < D; k++) direction[k] /= length;
    return length;
}

/* Take in the frame x, in which NaN is missing. */
static void observe(Outlook *outlook, const double *x) {
    const Noise *noise = &outlook->noise;
    ptrdiff_t D = noise->D;
    outlook->usual = 1, outlook->hidden = 0, outlook->present = D;
    outlook->log_scale = outlook->usual_log_scale;
    for (ptrdiff_t k = 0; k < D; k++) {
        double y = 0;
        for (ptrdiff_t d = noise->mixed ? 0 : k; d < (noise->mixed ? D : k + 1); d++)
            y += isnan(x[d]) ? 0 : noise->unmix[k * D + d] * x[d];
        outlook->y[k] = y > LARGEST ? LARGEST : y < -LARGEST ? -LARGEST : y;
        outlook->scale[k] = outlook->seen[k] = 1;
        if (outlook->root[k] != 1) {
            outlook->usual = 0, outlook->scale[k] = 1 / outlook->root[k];
            outlook->log_scale -= log(outlook->root[k]);
        }
    }
    for (ptrdiff_t d = 0; d < D; d++) {
        if (!RARELY(isnan(x[d]))) continue;
        outlook->usual = 0, outlook->present--;
        double length = fabs(noise->unmix[d * D + d]) * outlook->scale[d];
        if (noise->mixed) {
            double *direction = outlook->basis + outlook->hidden * D;
            length = direction_of(outlook, d, direction);
            for (ptrdiff_t k = 0; k < D; k++) outlook->seen[k] -= direction[k] * direction[k];
            outlook->hidden++;
        } else
            outlook->scale[d] = outlook->seen[d] = 0;
        outlook->log_scale -= log(length) + noise->log_norm[d];
    }
}

/* The doubt about the next memory. Call it once all memories have moved on. */
static void move_on(Outlook *outlook) {
    const Noise *noise = &outlook->noise;
    ptrdiff_t P = noise->P, N = noise->N, width = outlook->width;
    for (ptrdiff_t k = 0; k < noise->D; k++) {
        double unseen = 1 - outlook->seen[k];
        if (outlook->calm[k] > CALM_FRAMES && outlook->root[k] == 1 && !unseen) continue;
        double *doubt = outlook->doubt + k * N * width, *half = outlook->spare;
        double *pull = outlook->pull + k * P, *gain = outlook->gain + k * P;
        double variance = outlook->root[k] * outlook->root[k];
        if (!outlook->kept[k]) {
            know_nothing(outlook, k);
            continue;
        }
        if (outlook->calm[k] > CALM_FRAMES) {
            memset(doubt, 0, N * width * sizeof(double));
            memset(pull, 0, P * sizeof(double));
            memcpy(gain, noise->bank + NOISE_IN * P, P * sizeof(double));
            outlook->root[k] = 1;
        }
        if (unseen) outlook->calm[k] = 0;
        for (ptrdiff_t p = 0; p < N; p++)
            for (ptrdiff_t q = 0; q < width; q += LANES)
                store(half + p * width + q, shifted(noise, doubt + p * width, q));
        for (ptrdiff_t p = 0; p < N; p++) {
            const double *row = half + p * width, *bank = noise->bank + p;
            const double *before = p ? row - width : row, *after = p + 1 < N ? row + width : row;
            double learnt = pull[p] / variance, lost = gain[p] * unseen * variance;
            for (ptrdiff_t q = 0; q < width; q += LANES)
                store(doubt + p * width + q,
                      bank[BELOW * P] * load(before + q) + bank[SAME * P] * load(row + q) +
                          bank[ABOVE * P] * load(after + q) - learnt * load(pull + q) +
                          lost * load(gain + q));
        }
    }
}
