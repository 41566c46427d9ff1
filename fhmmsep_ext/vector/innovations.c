/* Between noise and its innovations, along one known signal. The lanes hold a memory's entries. */
#include "vector.h"

#include "innovations.h"
#include "memory.h"

#define BATCH 16 /* rows that are added to a Gram matrix at once */

typedef struct {
    Regression job;
    Outlook outlook;
    ptrdiff_t C, wide;     /* columns, and the same in whole vectors */
    double *memory, *next; /* (1 + K, D, P): of the data, then of each column of the design */
    double *expected, *step; /* (D) */
    double *rows;            /* (D, BATCH, wide) */
    double *gram;            /* (D, C, wide) */
    int filled;              /* rows */
} Walk;

static void add_rows(Walk *walk) {
    ptrdiff_t wide = walk->wide;
    for (ptrdiff_t k = 0; k < walk->job.noise->D; k++) {
        double *rows = walk->rows + k * BATCH * wide, *gram = walk->gram + k * walk->C * wide;
        memset(rows + walk->filled * wide, 0, (BATCH - walk->filled) * wide * sizeof(double));
        for (ptrdiff_t b = 0; b < wide; b += LANES) {
            vec columns[BATCH];
            for (int r = 0; r < BATCH; r++) columns[r] = load(rows + r * wide + b);
            for (ptrdiff_t a = 0; a < at_most(b + LANES, walk->C); a++) {
                vec sums[4] = {load(gram + a * wide + b)};
                for (int r = 0; r < BATCH; r++) sums[r % 4] += rows[r * wide + a] * columns[r];
                store(gram + a * wide + b, sums[0] + sums[1] + (sums[2] + sums[3]));
            }
        }
    }
    walk->filled = 0;
}

static void count_square(double *histogram, double square) {
    uint64_t pattern;
    memcpy(&pattern, &square, sizeof square);
    ptrdiff_t bin = (ptrdiff_t)(pattern >> 50) - 4 * (1023 + LOWEST_OCTAVE);
    histogram += 2 * at_most(bin < 0 ? 0 : bin, BINS - 1);
    histogram[0] += 1, histogram[1] += square;
}

/* Process k's row for frame t, whose standardised innovations are z. */
static void write_row(Walk *walk, ptrdiff_t t, int starts, ptrdiff_t k, const double *z) {
    const Regression *job = &walk->job;
    const Outlook *outlook = &walk->outlook;
    const Noise *noise = job->noise;
    ptrdiff_t D = noise->D, P = noise->P, K = job->K, reach = outlook->reach[k];
    const double *coefficients = noise->coefficients + k * P, *design = job->design + t * K;
    double *row = walk->rows + (k * BATCH + walk->filled) * walk->wide;
    double seen = outlook->seen[k], dof = noise->dof[k], lead = noise->lead[k];
    double dither = noise->dither[k] * outlook->scale[k] * outlook->scale[k] * seen;
    double square = (z[k] * z[k] + dither) / job->spreads[t];
    double weight = isinf(dof) ? 1 : (dof + seen) / (dof + square);
    double factor = outlook->present ? sqrt(weight / job->spreads[t]) / outlook->root[k] : 0;
    job->surprise[t] += weight * square - seen;
    job->weight[k] += factor * factor;
    if (seen > 0.5) count_square(job->histogram + k * BINS * 2, square / seen);

    for (ptrdiff_t c = 0; c < K; c++) {
        ptrdiff_t own = ((1 + c) * D + k) * P;
        double step = starts ? 0 : design[c] - design[c - K];
        double expected = dot(coefficients, walk->memory + own, reach) + lead * step;
        remember(outlook, k, walk->memory + own, expected, -(design[c] + expected) * seen, step,
                 walk->next + own, reach);
        row[c] = (design[c] + expected) * factor;
    }
    for (ptrdiff_t p = 0; p < P; p += LANES)
        store(row + K + p, load(walk->memory + k * P + p) * factor);
    row += K + P;
    *row++ = walk->step[k] * factor;
    for (ptrdiff_t l = job->crossed > 1 ? 0 : k; l < (job->crossed > 1 ? D : k + 1); l++) {
        double value = z[l] * outlook->root[l];
        if (l != k)
            value += walk->expected[l] - dot(coefficients, walk->memory + l * P, reach) -
                     lead * walk->step[l];
        *row++ = value * factor;
    }
}

static void add_hidden(const Outlook *outlook, double *hidden) {
    ptrdiff_t D = outlook->noise.D;
    for (ptrdiff_t k = 0; !outlook->noise.mixed && k < D; k++)
        hidden[k * D + k] += 1 - outlook->seen[k];
    for (const double *b = outlook->basis; b < outlook->basis + outlook->hidden * D; b += D)
        for (ptrdiff_t k = 0; k < D; k++)
            for (ptrdiff_t l = 0; l < D; l++) hidden[k * D + l] += b[k] * b[l];
}

static void walk_frame(Walk *walk, ptrdiff_t t, int starts) {
    const Regression *job = &walk->job;
    const Noise *noise = job->noise;
    Outlook *outlook = &walk->outlook;
    ptrdiff_t D = noise->D, P = noise->P;
    const double *signal = job->signals + t * D;
    double *z = job->innovations + t * D;
    if (starts) {
        memset(walk->memory, 0, (1 + job->K) * D * P * sizeof(double));
        for (ptrdiff_t k = 0; k < D; k++) know_nothing(outlook, k);
    }
    look_ahead(outlook);
    observe(outlook, job->x + t * D);
    for (ptrdiff_t k = 0; k < D; k++) {
        walk->step[k] = starts ? 0 : signal[k] - signal[k - D];
        walk->expected[k] = dot(noise->coefficients + k * P, walk->memory + k * P, P) +
                            noise->lead[k] * walk->step[k];
        z[k] = (outlook->y[k] - signal[k] - walk->expected[k]) * outlook->scale[k];
    }
    project(outlook, z, 1);
    for (ptrdiff_t k = 0; k < D; k++)
        remember(outlook, k, walk->memory + k * P, walk->expected[k], z[k] * outlook->root[k],
                 walk->step[k], walk->next + k * P, P);
    if (job->gram) {
        for (ptrdiff_t k = 0; k < D; k++) write_row(walk, t, starts, k, z);
        if (outlook->present && outlook->present < D) add_hidden(outlook, job->hidden);
        if (++walk->filled == BATCH) add_rows(walk);
    }
    move_on(outlook);
    double *spent = walk->memory;
    walk->memory = walk->next, walk->next = spent;
}

int KERNEL(regress)(const Regression *job) {
    ptrdiff_t D = job->noise->D, P = job->noise->P, memories = (1 + job->K) * D * P;
    Walk walk = {*job, .C = job->K + P + 1 + job->crossed};
    ptrdiff_t C = walk.C, wide = walk.wide = in_vectors(C);
    ptrdiff_t size = outlook_size(job->noise) + 2 * memories + D * (2 + (BATCH + C) * wide);
    double *memory = calloc(size + MARGINS, sizeof(double)), *space = memory;
    if (!memory) return 0;
    lay_out_outlook(&walk.outlook, job->noise, &space);
    walk.memory = take(&space, memories), walk.next = take(&space, memories);
    walk.expected = take(&space, D), walk.step = take(&space, D);
    walk.rows = take(&space, D * BATCH * wide), walk.gram = take(&space, D * C * wide);
    unsigned mode = flush_denormals();
    for (ptrdiff_t n = 0, first = 0; first < job->T; first += job->lengths[n++])
        for (ptrdiff_t t = first; t < first + job->lengths[n]; t++) walk_frame(&walk, t, t == first);
    if (job->gram) add_rows(&walk);
    for (ptrdiff_t row = 0; job->gram && row < D * C; row++)
        for (ptrdiff_t b = row % C; b < C; b++) job->gram[row * C + b] = walk.gram[row * wide + b];
    restore_denormals(mode);
    free(memory);
    return 1;
}

int KERNEL(colour)(const Noise *noise, const double *signals, const double *first, ptrdiff_t T,
                   double *innovations) {
    ptrdiff_t D = noise->D, P = noise->P;
    double *space = calloc(2 * P + MARGINS, sizeof(double)), *all = space;
    if (!all) return 0;
    double *memory = take(&space, P), *next = take(&space, P);
    for (ptrdiff_t k = 0; k < D; k++) {
        memcpy(memory, first + k * P, P * sizeof(double));
        for (ptrdiff_t i = k; i < T * D; i += D) {
            double step = i < D ? 0 : signals[i] - signals[i - D];
            innovations[i] += dot(noise->coefficients + k * P, memory, P) + noise->lead[k] * step;
            for (ptrdiff_t p = 0; p < P; p += LANES)
                store(next + p, shifted(noise, memory, p) +
                                    load(noise->bank + NOISE_IN * P + p) * innovations[i] +
                                    load(noise->bank + STEP_IN * P + p) * step);
            double *spent = memory;
            memory = next, next = spent;
        }
    }
    free(all);
    return 1;
}
