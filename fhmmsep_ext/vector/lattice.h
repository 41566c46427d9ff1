/* What a forward pass keeps of each frame, and the backward pass over it. */

typedef struct {
    int state, survivor; /* the survivor is the one that carries its level's memory */
    double belief;
} Node;

typedef struct {
    ptrdiff_t first_node, first_link;
    int nodes, survivors;
} Slice;

typedef struct {
    Slice *slices; /* one for each frame of a sequence */
    Node *nodes;
    double *links; /* (survivors before, survivors now): the density over the normaliser */
    ptrdiff_t node_room, link_room;
} Lattice;

#define SURELY_NOT 1e-7 /* a posterior that is not worth passing back */

/* Make sure of `wanted` items. Return false if memory ran out. */
static int make_room(void **items, ptrdiff_t *room, ptrdiff_t wanted, size_t size) {
    if (wanted <= *room) return 1;
    void *larger_one = realloc(*items, 2 * wanted * size);
    if (larger_one) *items = larger_one, *room = 2 * wanted;
    return larger_one != NULL;
}

/* A fixed number in [0, 1) for each frame, so that similar models draw similar paths. */
INLINE double draw_for(ptrdiff_t t) {
    uint64_t x = (uint64_t)(t + 1) * 0x9e3779b97f4a7c15u;
    x = (x ^ x >> 31) * 0xd6e8feb86659fd93u;
    return (double)((x ^ x >> 29) * 0xd6e8feb86659fd93u >> 11) * 0x1p-53;
}

/* The posterior, counts and a drawn path of the sequence that starts at frame `first`.
 * `steps` is (S, stride); `ahead` and `behind` have room for S numbers. */
static void pass_back(const Tracking *job, const Lattice *lattice, ptrdiff_t first,
                      ptrdiff_t length, const double *steps, ptrdiff_t stride, double *ahead,
                      double *behind) {
    ptrdiff_t S = job->S;
    const Slice *slice = lattice->slices + length - 1;
    const Node *nodes = lattice->nodes + slice->first_node;
    double total = 0;
    int drawn = 0;
    for (int n = 0; n < slice->nodes; n++) total += nodes[n].belief;
    double left = draw_for(first + length - 1) * total;
    for (int n = 0; n < slice->nodes; n++) {
        ahead[n] = 1 / total;
        if (left >= 0) drawn = n, left -= nodes[n].belief;
    }
    for (ptrdiff_t t = first + length - 1;; t--, slice--) {
        job->drawn[t] = nodes[drawn].state;
        for (int n = 0; n < slice->nodes; n++)
            job->posterior[t * S + nodes[n].state] = nodes[n].belief * ahead[n];
        if (t == first) return;
        const Node *sources = lattice->nodes + slice[-1].first_node;
        int n_sources = slice[-1].nodes, target = drawn;
        memset(behind, 0, n_sources * sizeof(double));
        left = draw_for(t - 1) * nodes[target].belief;
        for (int n = 0; n < slice->nodes; n++) {
            if (nodes[n].belief * ahead[n] < SURELY_NOT && n != target) continue;
            const double *links = lattice->links + slice->first_link + nodes[n].survivor;
            for (int m = 0; m < n_sources; m++) {
                Node source = sources[m];
                double link = steps[source.state * stride + nodes[n].state] *
                              links[source.survivor * slice->survivors];
                behind[m] += link * ahead[n];
                job->counts[source.state * S + nodes[n].state] += source.belief * link * ahead[n];
                if (n == target && left >= 0 && link > 0) drawn = m, left -= source.belief * link;
            }
        }
        double *spent = ahead;
        ahead = behind, behind = spent, nodes = sources;
    }
}
