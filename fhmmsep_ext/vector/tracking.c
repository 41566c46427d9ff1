/* Forward-backward under noise with a memory. The lanes hold neighbouring states.
 *
 * The memory depends on the whole path, so each level that is still likely, a survivor, carries the
 * mean memory of the paths that lead to it. That is exact where there is no memory, and wherever
 * the past is not in doubt. */
#include "vector.h"

#include "tracking.h"

#include "lattice.h"
#include "memory.h"

#define MOST_SURVIVORS 32
#define NO_SAY 1e-3       /* of a survivor's belief: a path with less adds nothing to its memory */
#define LEAST_STEP 1e-100 /* stands for an impossible transition, so that some path always is left */
#define SUSPECT 4.5       /* nats: a frame that fits better, within 3 deviations, has no glitch */

typedef struct {
    int count;
    ptrdiff_t state[MOST_SURVIVORS]; /* one of its level's */
    double *memory;                  /* (MOST_SURVIVORS, D, P) */
    double *predicted;               /* (MOST_SURVIVORS, D) */
} Survivors;

typedef struct {
    Tracking job;
    Outlook outlook;
    Lattice lattice;
    Survivors before, now;
    ptrdiff_t wide;     /* S, in whole vectors */
    double *paths;      /* (1 + S, wide) */
    double *priors;     /* (MOST_SURVIVORS, wide): the belief that each survivor sends on */
    double *densities;  /* (MOST_SURVIVORS, wide); their logarithms at first */
    double *belief;     /* (wide) */
    double *table;      /* (D, wide): what each state takes off a standardised innovation */
    double *precision;  /* (wide): the reciprocal of each state's spread */
    double *log_spread; /* (wide): and what that costs */
    double *errors;     /* (MOST_SURVIVORS, D): the standardised innovations before `table` */
    double *other_step, *z, *direction; /* (D) */
    double *blend;                      /* (P) */
    int *survivor_of;                   /* (S): of each level, or -1 */
    int table_is_usual;
} Pass;

INLINE vec cost(vec square, double dof) {
    return isinf(dof) ? 0.5 * square : (dof + 1) / 2 * logarithm(1 + square * (1 / dof));
}

static void fill_table(Pass *pass, ptrdiff_t t, int starts) {
    const Tracking *job = &pass->job;
    const Outlook *outlook = &pass->outlook;
    ptrdiff_t D = outlook->noise.D, wide = pass->wide;
    int usual = outlook->usual && !starts && !job->other_spreads;
    if (usual && pass->table_is_usual) return;
    pass->table_is_usual = usual;
    for (ptrdiff_t j = 0; j < wide; j++) {
        ptrdiff_t s = at_most(j, job->S - 1);
        for (ptrdiff_t k = 0; k < D; k++)
            pass->table[k * wide + j] = job->signals[s * D + k] * outlook->scale[k] *
                                        (starts ? 1 : 1 + outlook->noise.lead[k]);
        if (outlook->hidden) project(outlook, pass->table + j, wide);
        pass->precision[j] = job->spreads[s] + (job->other_spreads ? job->other_spreads[t] : 0);
    }
    for (ptrdiff_t j = 0; j < wide; j += LANES) {
        vec spread = larger(load(pass->precision + j), splat(LEAST_SPREAD));
        store(pass->precision + j, reciprocal(spread));
        store(pass->log_spread + j, logarithm(spread) * (outlook->present / 2.));
    }
}

/* The log density, but for `log_scale`, from each survivor to each state. Return the largest. */
static double weigh(Pass *pass, ptrdiff_t t, int starts) {
    const Tracking *job = &pass->job;
    const Outlook *outlook = &pass->outlook;
    const Noise *noise = &outlook->noise;
    ptrdiff_t D = noise->D, wide = pass->wide;
    observe(&pass->outlook, job->x + t * D);
    fill_table(pass, t, starts);
    vec best = splat(-INFINITY);
    for (int i = 0; i < pass->before.count; i++) {
        double *errors = pass->errors + i * D;
        for (ptrdiff_t k = 0; k < D; k++) {
            double error = outlook->y[k] - pass->before.predicted[i * D + k];
            if (job->other_signals) error -= job->other_signals[t * D + k];
            if (!starts)
                error += noise->lead[k] *
                         (job->signals[pass->before.state[i] * D + k] - pass->other_step[k]);
            errors[k] = error * outlook->scale[k];
        }
        if (outlook->hidden) project(outlook, errors, 1);
        for (ptrdiff_t j = 0; j < wide; j += LANES) {
            vec sum = -load(pass->log_spread + j), precision = load(pass->precision + j);
            for (ptrdiff_t k = 0; k < D; k++) {
                vec z = errors[k] - load(pass->table + k * wide + j);
                double dither = noise->dither[k] * outlook->scale[k] * outlook->scale[k];
                sum -= cost((z * z + dither * outlook->seen[k]) * precision, noise->dof[k]);
            }
            store(pass->densities + i * wide + j, sum);
            best = larger(best, sum);
        }
    }
    return lane_max(best);
}

/* Whether feature d, which is `off` at frame t, stays at a usual value after a glitch. That is a
 * change of level, which the memory must follow, or all that comes would be glitches too. */
static int has_moved(const Tracking *job, ptrdiff_t t, ptrdiff_t d, double off) {
    ptrdiff_t D = job->noise->D;
    const double *x = job->x + t * D + d;
    return t && t + 1 < job->T && isnan(x[-D]) && (x[D] - *x) / off > -0.5 &&
           fabs(*x - job->glitch_centre[d]) < job->glitch_width[d];
}

/* If a value is likelier a glitch than of the likeliest state, make it missing and give its log density. */
static int drop_glitch(Pass *pass, ptrdiff_t t, double *log_density) {
    const Tracking *job = &pass->job;
    const Outlook *outlook = &pass->outlook;
    const Noise *noise = &outlook->noise;
    ptrdiff_t D = noise->D, wide = pass->wide, pair = 0, worst = -1;
    double *x = job->x + t * D, *z = pass->z, likeliest = 0, most = 0, squares = 0, price = 0;
    for (ptrdiff_t n = 0; n < pass->before.count * wide; n++)
        if (pass->densities[n] * pass->priors[n] > likeliest)
            likeliest = pass->densities[n] * pass->priors[n], pair = n;
    double precision = pass->precision[pair % wide];
    for (ptrdiff_t k = 0; k < D; k++) {
        z[k] = pass->errors[pair / wide * D + k] - pass->table[k * wide + pair % wide];
        squares = fmax(squares, z[k] * z[k] * precision);
    }
    for (ptrdiff_t d = 0; d < D && squares > 2 * SUSPECT; d++) {
        if (isnan(x[d])) continue;
        double along = z[d], speed = fabs(noise->unmix[d * D + d]) * outlook->scale[d];
        if (noise->mixed) {
            speed = direction_of(outlook, d, pass->direction), along = 0;
            for (ptrdiff_t k = 0; k < D; k++) along += pass->direction[k] * z[k];
        }
        double square = along * along * precision, width = job->glitch_width[d];
        double off = along / (noise->mixed ? speed : copysign(speed, noise->unmix[d * D + d]));
        if (square <= most || has_moved(job, t, d, off)) continue;
        double as_noise = noise->log_norm[d] + log(speed) + log(precision) / 2 -
                          lane_max(cost(splat(square), noise->dof[d]));
        double as_glitch = log(job->glitch_share / PI * width) -
                           2 * log(hypot(width, x[d] - job->glitch_centre[d]));
        if (as_glitch > as_noise) most = square, worst = d, price = as_glitch;
    }
    if (worst >= 0) x[worst] = NAN, *log_density += price;
    return worst >= 0;
}

static void send_on(Pass *pass, const Node *nodes, int n_nodes) {
    ptrdiff_t wide = pass->wide;
    memset(pass->priors, 0, pass->before.count * wide * sizeof(double));
    for (int n = 0; n < n_nodes; n++) {
        double *prior = pass->priors + nodes[n].survivor * wide;
        const double *row = pass->paths + (1 + nodes[n].state) * wide;
        for (ptrdiff_t j = 0; j < wide; j += LANES)
            store(prior + j, load(prior + j) + nodes[n].belief * load(row + j));
    }
}

/* Turn the log densities into densities and beliefs. Return the sum of those. */
static double believe(Pass *pass, double best) {
    ptrdiff_t wide = pass->wide;
    vec total = splat(0);
    for (ptrdiff_t j = 0; j < wide; j += LANES) {
        vec belief = splat(0);
        for (ptrdiff_t pair = j; pair < pass->before.count * wide; pair += wide) {
            vec density = exponential(load(pass->densities + pair) - best);
            store(pass->densities + pair, density);
            belief += density * load(pass->priors + pair);
        }
        store(pass->belief + j, belief);
        total += belief;
    }
    return lane_sum(total);
}

/* Write the states that are kept, choose their survivors, and return how many states they are. */
static int choose(Pass *pass, double total, Node *nodes) {
    vec top = splat(0);
    for (ptrdiff_t j = 0; j < pass->wide; j += LANES) top = larger(top, load(pass->belief + j));
    double likeliest = lane_max(top);
    for (double least = pass->job.unlikely * likeliest;; least = fmin(4 * least, likeliest)) {
        int n_nodes = 0, count = 0, crowded = 0;
        for (ptrdiff_t s = 0; s < pass->job.S && !crowded; s++) {
            if (!(pass->belief[s] >= least)) continue;
            int *survivor = pass->survivor_of + pass->job.levels[s];
            if (*survivor < 0 && (crowded = count == MOST_SURVIVORS)) break;
            if (*survivor < 0) pass->now.state[count] = s, *survivor = count++;
            nodes[n_nodes++] = (Node){(int)s, *survivor, pass->belief[s] / total};
        }
        for (int i = 0; i < count; i++) pass->survivor_of[pass->job.levels[pass->now.state[i]]] = -1;
        pass->now.count = count;
        if (!crowded || least == likeliest) return n_nodes;
    }
}

/* Give survivor j the memory of those before it, each of which has this much `say`. */
static void inherit(Pass *pass, int j, double *say, int starts) {
    const Outlook *outlook = &pass->outlook;
    const Noise *noise = &outlook->noise;
    const Survivors *before = &pass->before;
    ptrdiff_t D = noise->D, P = noise->P, s = pass->now.state[j];
    double most = 0, total = 0;
    int heard[MOST_SURVIVORS], n_heard = 0;
    for (int i = 0; i < before->count; i++) most = say[i] > most ? say[i] : most;
    for (int i = 0; i < before->count; i++)
        if (say[i] >= NO_SAY * most) heard[n_heard++] = i, total += say[i];
    for (int n = 0; n < n_heard; n++) say[heard[n]] /= total;
    for (ptrdiff_t k = 0; k < D; k++) {
        ptrdiff_t reach = outlook->reach[k];
        if (!reach) continue; /* its predictions stay 0 */
        double predicted = 0, error = 0, step = pass->job.signals[s * D + k] + pass->other_step[k];
        for (int n = 0; n < n_heard; n++) {
            int i = heard[n];
            predicted += say[i] * before->predicted[i * D + k];
            error += say[i] * pass->errors[i * D + k];
            step -= say[i] * pass->job.signals[before->state[i] * D + k];
        }
        const double *memory = before->memory + (heard[0] * D + k) * P;
        if (n_heard > 1) {
            for (ptrdiff_t p = 0; p < reach; p += LANES) {
                vec sum = splat(0);
                for (int n = 0; n < n_heard; n++)
                    sum += say[heard[n]] * load(before->memory + (heard[n] * D + k) * P + p);
                store(pass->blend + p, sum);
            }
            memory = pass->blend;
        }
        double *next = pass->now.memory + (j * D + k) * P;
        double innovation = (error - pass->table[k * pass->wide + s]) * outlook->root[k];
        step = starts ? 0 : step;
        predicted += noise->lead[k] * step;
        remember(outlook, k, memory, predicted, innovation, step, next, reach);
        pass->now.predicted[j * D + k] = dot(noise->coefficients + k * P, next, reach);
    }
}

/* Filter one sequence into the lattice. Return false if memory ran out. */
static int pass_forward(Pass *pass, ptrdiff_t first, ptrdiff_t length) {
    Tracking *job = &pass->job;
    Lattice *lattice = &pass->lattice;
    ptrdiff_t D = job->noise->D, wide = pass->wide, links = 0;
    double log_clean = log1p(-job->glitch_share);
    Slice last = {0, 0, 1, 1};
    lattice->nodes[0] = (Node){-1, 0, 1}; /* from which the first row of `paths` leads */
    pass->before.count = 1, pass->before.state[0] = 0;
    memset(pass->before.memory, 0, D * job->noise->P * sizeof(double));
    memset(pass->before.predicted, 0, D * sizeof(double));
    for (ptrdiff_t k = 0; k < D; k++) know_nothing(&pass->outlook, k);

    for (ptrdiff_t t = first; t < first + length; t++) {
        int starts = t == first, n_before = pass->before.count;
        for (ptrdiff_t k = 0; job->other_signals && !starts && k < D; k++)
            pass->other_step[k] = job->other_signals[t * D + k] - job->other_signals[(t - 1) * D + k];
        look_ahead(&pass->outlook);
        send_on(pass, lattice->nodes + last.first_node, last.nodes);
        double total, fit;
        do {
            double best = weigh(pass, t, starts);
            total = believe(pass, best), fit = log(total) + best;
        } while (fit < -SUSPECT && drop_glitch(pass, t, &job->log_z));
        job->log_z += fit + pass->outlook.log_scale + pass->outlook.present * log_clean;

        Slice slice = {0};
        if (job->posterior) /* or else nothing is kept */
            slice.first_node = last.first_node + last.nodes, slice.first_link = links;
        if (!make_room((void **)&lattice->nodes, &lattice->node_room, slice.first_node + job->S,
                       sizeof(Node)) ||
            !make_room((void **)&lattice->links, &lattice->link_room,
                       slice.first_link + MOST_SURVIVORS * MOST_SURVIVORS, sizeof(double)))
            return 0;
        Node *nodes = lattice->nodes + slice.first_node;
        slice.nodes = choose(pass, total, nodes), slice.survivors = pass->now.count;
        double say[MOST_SURVIVORS][MOST_SURVIVORS];
        for (int j = 0; j < slice.survivors; j++) memset(say[j], 0, n_before * sizeof(double));
        for (int n = 0; n < slice.nodes; n++)
            for (ptrdiff_t i = 0, pair = nodes[n].state; i < n_before; i++, pair += wide)
                say[nodes[n].survivor][i] += pass->priors[pair] * pass->densities[pair];
        for (int j = 0; j < slice.survivors; j++) {
            inherit(pass, j, say[j], starts);
            for (int i = 0; i < n_before; i++)
                lattice->links[slice.first_link + i * slice.survivors + j] =
                    pass->densities[i * wide + pass->now.state[j]] / total;
        }
        move_on(&pass->outlook);
        Survivors spent = pass->before;
        pass->before = pass->now, pass->now = spent, last = slice;
        links += n_before * slice.survivors;
        if (job->posterior) lattice->slices[t - first] = slice;
    }
    return 1;
}

/* Share out one allocation, and return it. */
static double *lay_out(Pass *pass, const Tracking *job) {
    ptrdiff_t D = job->noise->D, P = job->noise->P, S = job->S, wide = in_vectors(S);
    ptrdiff_t size = outlook_size(job->noise) + MOST_SURVIVORS * (2 * D * P + 3 * D + 2 * wide) +
                     (S + D + 5) * wide + 3 * D + P + MARGINS;
    double *memory = calloc(size, sizeof(double)), *space = memory;
    if (!memory) return NULL;
    lay_out_outlook(&pass->outlook, job->noise, &space);
    for (int n = 0; n < 2; n++) {
        Survivors *own = n ? &pass->now : &pass->before;
        own->memory = take(&space, MOST_SURVIVORS * D * P);
        own->predicted = take(&space, MOST_SURVIVORS * D);
    }
    pass->job = *job, pass->wide = wide;
    pass->paths = take(&space, (1 + S) * wide), pass->table = take(&space, D * wide);
    pass->priors = take(&space, MOST_SURVIVORS * wide);
    pass->densities = take(&space, MOST_SURVIVORS * wide);
    pass->belief = take(&space, wide), pass->precision = take(&space, wide);
    pass->log_spread = take(&space, wide), pass->errors = take(&space, MOST_SURVIVORS * D);
    pass->other_step = take(&space, D), pass->z = take(&space, D);
    pass->direction = take(&space, D), pass->blend = take(&space, P);
    pass->survivor_of = memset(take(&space, S), -1, S * sizeof(int));
    for (ptrdiff_t i = 0; i <= S; i++)
        for (ptrdiff_t j = 0; j < S; j++)
            pass->paths[i * wide + j] = fmax(job->paths[i * S + j], LEAST_STEP);
    return memory;
}

int KERNEL(track)(Tracking *job) {
    Pass pass = {0};
    Lattice *lattice = &pass.lattice;
    double *memory = lay_out(&pass, job);
    lattice->slices = malloc((job->posterior ? job->T : 1) * sizeof(Slice));
    int done = memory && lattice->slices &&
               make_room((void **)&lattice->nodes, &lattice->node_room, 1, sizeof(Node));
    unsigned mode = flush_denormals();
    for (ptrdiff_t n = 0, first = 0; done && first < job->T; first += job->lengths[n++]) {
        done = pass_forward(&pass, first, job->lengths[n]);
        if (done && job->posterior)
            pass_back(job, lattice, first, job->lengths[n], pass.paths + pass.wide, pass.wide,
                      pass.priors, pass.densities);
    }
    restore_denormals(mode);
    job->log_z = pass.job.log_z;
    free(memory), free(lattice->slices), free(lattice->nodes), free(lattice->links);
    return done;
}
