"""Pairwise potentials for the step emission, over stretches in which the reading holds still."""

from libc.math cimport INFINITY, NAN, fabs, isnan, log, sqrt
from libc.stdlib cimport free, realloc

import numpy as np

cdef enum:  # columns of a table of stretches
    STEP, LEVEL, SEEN, FRAMES, STEP_BLUR, LEVEL_BLUR, CONTEXT
cdef enum:  # columns of a table of states
    WEIGHT, SURGE, RISE_VARIANCE, FALL_VARIANCE
cdef enum:
    MAX_MEMBERS = 12
    MAX_JOINT_STATES = 4096

cdef double STUDENT = 6 * sqrt(3) / np.pi  # the constant of Student's t with 3 degrees of freedom
cdef double NEAR = 9  # squared deviations within which two switches at once are considered


cdef struct Noise:
    double variance  # of a step in which nothing switches
    double stray_share  # of steps that come from loads outside the model
    double stray_scale
    double pull  # nats a frame for each e-fold of power left over
    double pull_scale
    double push  # nats a frame for each e-fold of squared excess
    double slack  # variance of the excess that is tolerated


cdef struct Total:  # what some chains leave of one stretch
    double step, step_variance, level, level_variance, blur


cdef struct Move:  # one member's switch, or two members' at once
    int count
    int member[2]
    int source[2]
    int target[2]
    int shift  # of the joint state
    double step, variance, log_prior, gain


cdef struct Token:  # the best path into one joint state
    double closed  # its score without the dwells that still go on
    double score
    Py_ssize_t entered[MAX_MEMBERS]  # frames
    Py_ssize_t record
    Py_ssize_t stretch  # the last that it reached
    bint switched


cdef struct Record:
    Py_ssize_t stretch, state, previous


cdef inline double _fitting(double error, double variance, const Noise* noise) noexcept nogil:
    cdef double spread = 3 * variance + error * error
    return (1 - noise.stray_share) * STUDENT * variance * sqrt(variance) / (spread * spread)


cdef inline double _stray(double error, const Noise* noise) noexcept nogil:
    cdef double size = fabs(error) + noise.stray_scale
    return noise.stray_share * noise.stray_scale / (2 * size * size)


cdef inline double _log_step(double error, double variance, const Noise* noise) noexcept nogil:
    return log(_fitting(error, variance, noise) + _stray(error, noise))


cdef inline double _log_level(double left, double variance, const Noise* noise) noexcept nogil:
    if left >= 0:
        return -noise.pull * log(1 + left / noise.pull_scale)
    return -noise.push * log(1 + left * left / variance)


def stretches(const double[::1] values not None, const Py_ssize_t[::1] lengths not None,
              double resolution):
    """Cut the sequences wherever the reading moves by more than ``resolution``.

    Returns the first frame of each stretch, and a table with its step (NaN at the start of a
    sequence), its mean, its frames that are not NaN, and all its frames.
    """
    if np.min(lengths, initial=1) < 1 or sum(np.asarray(lengths).tolist()) != values.shape[0]:
        raise ValueError(f"lengths must be positive and sum to {values.shape[0]}")
    starts_array, table_array = np.empty(len(values), np.intp), np.zeros((len(values), 4))
    cdef Py_ssize_t[::1] starts = starts_array
    cdef double[:, ::1] table = table_array
    cdef Py_ssize_t n, k, t = 0, r = -1
    cdef double x, last
    with nogil:
        for n in range(lengths.shape[0]):
            last = NAN
            for k in range(lengths[n]):
                x = values[t]
                if (k == 0 or fabs(x - last) > resolution
                        or table[r, SEEN] and fabs(x - table[r, LEVEL]) > 2 * resolution):
                    r += 1
                    starts[r], table[r, STEP] = t, x - last
                table[r, FRAMES] += 1
                if not isnan(x):
                    table[r, SEEN] += 1
                    table[r, LEVEL] += (x - table[r, LEVEL]) / table[r, SEEN]
                    last = x
                t += 1
    return starts_array[:r + 1].copy(), table_array[:r + 1].copy()


cdef class Scorer:
    """A model's potentials on a table of stretches, and a path for each chain.

    ``states`` is (chains, states, 4), padded to the largest of ``sizes``. ``hazard`` (chains,
    states, bins) is the chance of leaving a state after a dwell that lies in each bin, and
    ``bins`` holds the shortest dwell of each. Every chain starts in state 0, which adds nothing.
    """

    cdef const double[:, ::1] table
    cdef const double[:, :, ::1] states, affinity
    cdef double[:, :, ::1] log_leave, log_stay, log_reach
    cdef Py_ssize_t[::1] sizes, bins, bin_of, starts
    cdef unsigned char[:, ::1] paths
    cdef Noise noise
    cdef double background

    def __init__(self, table, sizes, states, hazard, affinity, bins, double background, Noise noise):
        self.affinity = affinity
        self.table, self.states, self.background, self.noise = table, states, background, noise
        sizes, bins = np.array(sizes, np.intp), np.array(bins, np.intp)
        chains, widest = states.shape[:2]
        if (table.shape[1] != 7 or states.shape[2] != 4 or sizes.shape != (chains,)
                or hazard.shape != (chains, widest, len(bins))):
            raise ValueError(f"for {len(sizes)} chains, need table (stretches, 4), states "
                             "(chains, states, 4) and hazard (chains, states, bins)")
        if not 1 <= sizes.min(initial=1) <= sizes.max(initial=1) <= widest <= 64:
            raise ValueError(f"sizes must lie between 1 and {min(widest, 256)}")
        widths = np.diff(bins)
        if not (len(bins) and bins[0] == 1 and widths.min(initial=1) > 0):
            raise ValueError("bins must rise from 1")
        frames = table[:, FRAMES].astype(np.intp)
        if not (len(table) and isnan(table[0, STEP]) and 0 < frames.min() <= frames.max() < 2**40):
            raise ValueError("the table must begin a sequence, and every stretch hold a frame")
        self.sizes, self.bins = sizes, bins
        self.starts = np.concatenate([[0], np.cumsum(frames)])
        self.bin_of = np.repeat(np.arange(len(bins)), np.append(widths, 1))
        log_stay, log_reach = np.log1p(-hazard), np.zeros(hazard.shape)
        np.cumsum(log_stay[:, :, :len(widths)] * widths, axis=2, out=log_reach[:, :, 1:])
        self.log_leave, self.log_stay, self.log_reach = np.log(hazard), log_stay, log_reach
        self.paths = np.zeros((len(table), chains), np.uint8)

    def place(self, Py_ssize_t chain, const double[:, :] marginal):
        """Set a chain's path to its likeliest state where each stretch begins; None clears it."""
        cdef Py_ssize_t r, k, t, best, R = self.table.shape[0]
        if not 0 <= chain < self.sizes.shape[0]:
            raise ValueError(f"there is no chain {chain}")
        if marginal is None:
            self.paths[:, chain] = 0
            return
        if marginal.shape[0] != self.starts[R] or marginal.shape[1] != self.sizes[chain]:
            raise ValueError(f"need a marginal of shape ({self.starts[R]}, {self.sizes[chain]})")
        with nogil:
            for r in range(R):
                t, best = self.starts[r], 0
                for k in range(1, marginal.shape[1]):
                    if marginal[t, k] > marginal[t, best]:
                        best = k
                self.paths[r, chain] = best

    def placed(self):
        """The paths, (stretches, chains)."""
        return np.array(self.paths, np.intp)

    def residuals(self):
        """What the paths leave of each stretch: step, its variance, level, its variance."""
        result = np.empty((self.table.shape[0], 5))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t r
        with nogil:
            for r in range(out.shape[0]):
                (<Total*> &out[r, 0])[0] = self._left(r)
        return result

    cdef inline Total _left(self, Py_ssize_t r) noexcept nogil:
        cdef Total left = Total(self.table[r, STEP], self.noise.variance,
                                self.table[r, LEVEL] - self.background, self.noise.slack + self.table[r, LEVEL_BLUR], self.table[r, STEP_BLUR])
        cdef Py_ssize_t m, i, j
        cdef bint first = isnan(left.step)
        for m in range(self.sizes.shape[0]):
            j = self.paths[r, m]
            left.level -= self.states[m, j, WEIGHT]
            left.level_variance += self.states[m, j, FALL_VARIANCE]
            if not first and self.paths[r - 1, m] != j:
                i = self.paths[r - 1, m]
                left.step -= self._step(m, i, j)
                left.step_variance += self._variance(m, i, j) + left.blur
                left.blur = 0
        return left

    cdef inline double _step(self, Py_ssize_t m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.states[m, j, WEIGHT] + self.states[m, j, SURGE] - self.states[m, i, WEIGHT]

    cdef inline double _variance(self, Py_ssize_t m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.states[m, j, RISE_VARIANCE] + self.states[m, i, FALL_VARIANCE]

    cdef inline Py_ssize_t _bin(self, Py_ssize_t dwell) noexcept nogil:
        return self.bin_of[min(dwell, self.bin_of.shape[0]) - 1]

    cdef inline double _lasts(self, Py_ssize_t m, Py_ssize_t k, Py_ssize_t dwell) noexcept nogil:
        """log P(a stay in the state is at least this long)."""
        cdef Py_ssize_t b = self._bin(dwell)
        return self.log_reach[m, k, b] + (dwell - self.bins[b]) * self.log_stay[m, k, b]

    cdef inline double _ends(self, Py_ssize_t m, Py_ssize_t k, Py_ssize_t dwell) noexcept nogil:
        """log P(a stay in the state is just this long)."""
        return self._lasts(m, k, dwell) + self.log_leave[m, k, self._bin(dwell)]

    def statistics(self):
        """Sums over the paths, for the M-step.

        ``edges`` is (chains, states, rise or fall, 4): precision, precision times error, count,
        and squared error over variance. ``dwells`` is (chains, states, ended or cut off, bins).
        """
        edges_array = np.zeros((self.states.shape[0], self.states.shape[1], 2, 4))
        dwells_array = np.zeros((self.states.shape[0], self.states.shape[1], 2, len(self.bins)))
        contexts_array = np.zeros_like(self.affinity)
        cdef double[:, :, ::1] contexts = contexts_array
        cdef double[:, :, :, ::1] edges = edges_array, dwells = dwells_array
        cdef Py_ssize_t[::1] entered = np.zeros(self.sizes.shape[0], np.intp)
        cdef Py_ssize_t r, m, i, j, dwell, R = self.table.shape[0]
        cdef double log_data = 0, log_dwells = 0, steps = 0, strays = 0, still = 0
        cdef double base_weight = 0, base_error = 0, fitting, density, fits = 0, closeness
        cdef const Noise* noise = &self.noise
        cdef Total left
        cdef bint last
        with nogil:
            for r in range(R):
                left = self._left(r)
                log_data += self.table[r, SEEN] * _log_level(left.level, left.level_variance, noise)
                still += max(self.table[r, SEEN] - 1, 0)
                closeness = 1 / (left.level_variance + left.level * left.level)
                base_weight += self.table[r, SEEN] * closeness * closeness
                base_error += self.table[r, SEEN] * closeness * closeness * left.level
                if not isnan(left.step):
                    fitting = _fitting(left.step, left.step_variance, noise)
                    density = fitting + _stray(left.step, noise)
                    fits = fitting / density
                    log_data, steps, strays = log_data + log(density), steps + 1, strays + 1 - fits
                last = r == R - 1 or isnan(self.table[r + 1, STEP])
                for m in range(self.sizes.shape[0]):
                    j = self.paths[r, m]
                    if not isnan(left.step) and self.paths[r - 1, m] != j:
                        i = self.paths[r - 1, m]
                        contexts[m, j, <int> self.table[r, CONTEXT]] += 1
                        log_data += self.affinity[m, j, <int> self.table[r, CONTEXT]]
                        self._count(&edges[m, j, 0, 0], self.states[m, j, RISE_VARIANCE], 1,
                                    fits, left)
                        self._count(&edges[m, i, 1, 0], self.states[m, i, FALL_VARIANCE], -1,
                                    fits, left)
                    if last or self.paths[r + 1, m] != j:
                        dwell, entered[m] = self.starts[r + 1] - entered[m], self.starts[r + 1]
                        dwells[m, j, <int> last, self._bin(dwell)] += 1
                        log_dwells += self._lasts(m, j, dwell) if last else self._ends(m, j, dwell)
        return {
            "log_data": log_data + still * _log_step(0, noise.variance, noise),
            "log_dwells": log_dwells, "edges": edges_array, "dwells": dwells_array,
            "steps": steps + still, "strays": strays, "contexts": contexts_array,
            "base_weight": base_weight, "base_error": base_error,
        }

    cdef inline void _count(self, double* sums, double variance, double sign, double fits,
                            Total left) noexcept nogil:
        # Edges that coincide share the error, each by its variance.
        cdef double precision = fits * 4 / (3 * left.step_variance + left.step * left.step)
        if variance > 0:
            sums[0] += precision
            sums[1] += precision * sign * left.step * min(
                variance / (left.step_variance - self.noise.variance), 1)
            sums[2] += fits * variance / left.step_variance
            sums[3] += precision * left.step * left.step * variance / left.step_variance

    def viterbi(self, members, const double[:, ::1] log_start not None,
                const double[:, :, ::1] log_next not None, double beam):
        """The best paths, (stretches, members), of chains that are not placed.

        ``log_next[n, i, j]`` is where member n goes when it leaves state i. At most two members
        switch at once. Each joint state keeps one path, and loses it ``beam`` nats behind the best.
        """
        cdef Py_ssize_t N = len(members), K = self.states.shape[1]
        if not (0 < N <= MAX_MEMBERS and 0 <= min(members) <= max(members) < len(self.sizes)):
            raise ValueError(f"need 1 to {MAX_MEMBERS} members among {len(self.sizes)} chains")
        if not (log_start.shape[0] == log_next.shape[0] == N
                and log_start.shape[1] == log_next.shape[1] == log_next.shape[2] == K):
            raise ValueError(f"need log_start ({N}, {K}) and log_next ({N}, {K}, {K})")
        cdef _Search search = _Search(self, members, log_start, log_next, beam)
        with nogil:
            search.run()
        return np.asarray(search.digits)[np.asarray(search.path)]


cdef class _Search:
    """Token passing over the joint states of one block."""

    cdef Scorer scorer
    cdef Py_ssize_t[::1] members, path
    cdef Py_ssize_t[:, ::1] digits, alive  # a joint state's members; old and new living states
    cdef double[::1] weight, variance, log_start  # of each joint state
    cdef Py_ssize_t n_moves, n_records, room, n_old, n_new
    cdef Move* moves
    cdef Token* tokens
    cdef Token* old
    cdef Token* new
    cdef Record* records
    cdef double beam

    def __init__(self, Scorer scorer, members, log_start, const double[:, :, ::1] log_next, beam):
        self.scorer, self.beam, self.members = scorer, beam, np.array(members, np.intp)
        sizes = [scorer.sizes[m] for m in members]
        if np.prod(sizes, dtype=float) > MAX_JOINT_STATES:
            raise ValueError(f"a block may have {MAX_JOINT_STATES} joint states, not {sizes}")
        digits = np.indices(sizes, np.intp).reshape(len(sizes), -1).T.copy()
        totals = np.asarray(scorer.states)[list(members), digits].sum(axis=1).T.copy()
        self.digits, self.weight, self.variance = digits, totals[WEIGHT], totals[FALL_VARIANCE]
        self.log_start = np.asarray(log_start)[np.arange(len(sizes)), digits].sum(axis=1)
        self.alive = np.empty((2, len(digits)), np.intp)
        self.path = np.zeros(scorer.table.shape[0], np.intp)
        switches = [k * (k - 1) for k in sizes]
        pairs = (sum(switches) ** 2 - sum([s * s for s in switches])) // 2
        self.moves = <Move*> _resized(NULL, (sum(switches) + pairs + 1) * sizeof(Move))
        self.tokens = <Token*> _resized(NULL, 2 * len(digits) * sizeof(Token))
        self.old, self.new = self.tokens, self.tokens + <Py_ssize_t> len(digits)
        self._list_moves(log_next)

    def __dealloc__(self):
        free(self.moves)
        free(self.tokens)
        free(self.records)

    cdef void _list_moves(self, const double[:, :, ::1] log_next) noexcept:
        cdef Py_ssize_t n, m, i, j, singles, stride = self.digits.shape[0]
        cdef Move* move = self.moves
        cdef Move* other
        for n in range(self.members.shape[0]):
            m = self.members[n]
            stride //= self.scorer.sizes[m]
            for i in range(self.scorer.sizes[m]):
                for j in range(self.scorer.sizes[m]):
                    if i != j:
                        move.count, move.shift = 1, (j - i) * stride
                        move.member[0], move.source[0], move.target[0] = n, i, j
                        move.step = self.scorer._step(m, i, j)
                        move.variance = self.scorer._variance(m, i, j)
                        move.log_prior = log_next[n, i, j]
                        move += 1
        singles = move - self.moves
        for i in range(singles):
            for j in range(i):
                other = &self.moves[j]
                if other.member[0] != self.moves[i].member[0]:
                    move[0] = self.moves[i]
                    move.count, move.member[1] = 2, other.member[0]
                    move.source[1], move.target[1] = other.source[0], other.target[0]
                    move.shift += other.shift
                    move.step += other.step
                    move.variance += other.variance
                    move.log_prior += other.log_prior
                    move += 1
        self.n_moves = move - self.moves

    cdef int run(self) except -1 nogil:
        cdef Py_ssize_t r, s, first = 0, R = self.path.shape[0]
        cdef Total left
        for s in range(2 * self.digits.shape[0]):
            self.tokens[s].stretch = -1
        for r in range(R):
            left = self.scorer._left(r)
            if isnan(left.step):
                first = r
                self._begin(r)
            else:
                self._advance(r, left)
            self._settle(r, left)
            if r == R - 1 or isnan(self.scorer.table[r + 1, STEP]):
                self._trace(first, r)
        return 0

    cdef void _begin(self, Py_ssize_t r) noexcept nogil:
        cdef Py_ssize_t s, n
        cdef Token* token
        self.n_new, self.n_records = self.digits.shape[0], 0
        for s in range(self.n_new):
            token, self.alive[1, s] = &self.new[s], s
            token.closed, token.record, token.switched = self.log_start[s], -1, True
            for n in range(self.members.shape[0]):
                token.entered[n] = self.scorer.starts[r]
            token.score = token.closed + self._open(token, s, self.scorer.starts[r + 1])

    cdef inline double _open(self, Token* token, Py_ssize_t s, Py_ssize_t end) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t n
        for n in range(self.members.shape[0]):
            total += self.scorer._lasts(self.members[n], self.digits[s, n], end - token.entered[n])
        return total

    cdef inline double _level(self, Py_ssize_t r, Py_ssize_t s, Total left) noexcept nogil:
        return self.scorer.table[r, SEEN] * _log_level(
            left.level - self.weight[s], left.level_variance + self.variance[s], &self.scorer.noise)

    cdef void _advance(self, Py_ssize_t r, Total left) noexcept nogil:
        """Let every living path stay, and then switch. Gains are relative to staying."""
        cdef const Noise* noise = &self.scorer.noise
        cdef Py_ssize_t a, s, k
        cdef double still = _fitting(left.step, left.step_variance, noise) + _stray(left.step, noise), best, odds
        cdef unsigned long long present[MAX_MEMBERS]
        for k in range(MAX_MEMBERS):
            present[k] = 0
        cdef double error, variance
        cdef Move* move
        for a in range(self.n_old):
            s = self.alive[1, a] = self.alive[0, a]
            self.new[s] = self.old[s]
            for k in range(self.members.shape[0]):
                present[k] |= 1ULL << self.digits[s, k]
            self.new[s].stretch, self.new[s].switched = r, False
            self.new[s].score = self.old[s].closed + self._open(
                &self.old[s], s, self.scorer.starts[r + 1])
        self.n_new = self.n_old
        s = self.alive[0, 0]
        best = self.new[s].score + self._level(r, s, left) - self._level(r, 0, left)
        best = min(best, self.new[s].score)
        for k in range(self.n_moves):
            move = &self.moves[k]
            if not present[move.member[0]] >> move.source[0] & 1:
                continue
            error, variance = left.step - move.step, left.step_variance + move.variance + left.blur
            if move.count == 2 and self.beam < INFINITY and (
                    error * error > min(NEAR * variance, left.step * left.step / 4)
                    or not present[move.member[1]] >> move.source[1] & 1):
                continue
            odds = (_fitting(error, variance, noise) + _stray(error, noise)) / still
            if odds < 0.05 and move.step > 0 and self.beam < INFINITY:
                continue
            move.gain = move.log_prior + log(odds)
            for a in range(self.n_old):
                s = self.alive[0, a]
                if self.old[s].score + move.gain >= best - self.beam:
                    self._switch(r, s, move, best - self.beam)

    cdef inline void _switch(self, Py_ssize_t r, Py_ssize_t s, const Move* move,
                             double least) noexcept nogil:
        cdef Py_ssize_t c, n, now = self.scorer.starts[r], target = s + move.shift
        for c in range(move.count):
            if self.digits[s, move.member[c]] != move.source[c]:
                return
        cdef Token token = self.old[s]
        token.closed += move.gain
        for c in range(move.count):
            n = move.member[c]
            token.closed += self.scorer._ends(
                self.members[n], move.source[c], now - token.entered[n])
            token.closed += self.scorer.affinity[self.members[n], move.target[c], <int> self.scorer.table[r, CONTEXT]]
            token.entered[n] = now
        token.score = token.closed + self._open(&token, target, self.scorer.starts[r + 1])
        if token.score < least:
            return
        if self.new[target].stretch != r:
            self.alive[1, self.n_new] = target
            self.n_new += 1
        elif not token.score > self.new[target].score:
            return
        token.stretch, token.switched = r, True
        self.new[target] = token

    cdef int _settle(self, Py_ssize_t r, Total left) except -1 nogil:
        """Add the level's term, and keep the paths within the beam, the best first."""
        cdef Py_ssize_t a, s, top = self.alive[1, 0]
        cdef double level
        for a in range(self.n_new):
            s = self.alive[1, a]
            level = self._level(r, s, left)
            self.new[s].closed += level
            self.new[s].score += level
            if self.new[s].score > self.new[top].score:
                top = s
        if self.n_records + self.n_new > self.room:
            self.room = 2 * (self.n_records + self.n_new)
            self.records = <Record*> _resized(self.records, self.room * sizeof(Record))
        self.alive[0, 0], self.n_old = top, 1
        for a in range(self.n_new):
            s = self.alive[1, a]
            if s != top:
                if not self.new[s].score >= self.new[top].score - self.beam:
                    continue
                self.alive[0, self.n_old] = s
                self.n_old += 1
            if self.new[s].switched:
                self.records[self.n_records] = Record(r, s, self.new[s].record)
                self.new[s].record = self.n_records
                self.n_records += 1
        self.old, self.new = self.new, self.old
        return 0

    cdef void _trace(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Record record = self.records[self.old[self.alive[0, 0]].record]
        cdef Py_ssize_t r
        for r in range(last, first - 1, -1):
            if r < record.stretch:
                record = self.records[record.previous]
            self.path[r] = record.state


cdef void* _resized(void* block, size_t size) except NULL nogil:
    block = realloc(block, size)
    if block == NULL:
        with gil:
            raise MemoryError
    return block
