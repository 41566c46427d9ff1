"""The score of given paths under the step emission, and the sums that its M-step needs."""

from libc.math cimport isnan, log

import numpy as np

MAX_STATES = 256  # a state is one byte


cdef class Scorer:
    """A model's potentials on a table of stretches, and a path for each chain.

    ``states`` is (chains, states, 5), padded to the largest of ``sizes``. ``hazard`` (chains,
    states, bins) is the chance of leaving a state after a dwell that lies in each bin, and
    ``bins`` holds the shortest dwell of each. ``affinity`` (chains, states, contexts) is added on
    entering a state. Until it is placed a chain is in state 0, which must add nothing.
    """

    def __init__(self, table not None, sizes, states not None, hazard, affinity not None, bins,
                 double background, Noise noise):
        self.table, self.states, self.affinity = table, states, affinity
        self.background, self.noise = background, noise
        sizes, bins = np.array(sizes, np.intp), np.array(bins, np.intp)
        _check_model(sizes, states, hazard, affinity, bins)
        _check_table(table, affinity.shape[2])
        self.sizes, self.bins = sizes, bins
        self.starts = np.concatenate([[0], np.cumsum(table[:, FRAMES].astype(np.intp))])
        widths = np.diff(bins)
        self.bin_of = np.repeat(np.arange(len(bins)), np.append(widths, 1))
        log_stay, log_reach = np.log1p(-hazard), np.zeros(hazard.shape)
        np.cumsum(log_stay[:, :, :len(widths)] * widths, axis=2, out=log_reach[:, :, 1:])
        self.log_leave, self.log_stay, self.log_reach = np.log(hazard), log_stay, log_reach
        self.paths = np.zeros((len(table), len(sizes)), np.uint8)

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
        """What the paths leave of each stretch's step, and of its level."""
        steps_array, levels_array = np.empty((2, self.table.shape[0]))
        cdef double[::1] steps = steps_array, levels = levels_array
        cdef Py_ssize_t r
        cdef Left left
        with nogil:
            for r in range(steps.shape[0]):
                left = self.left(r)
                steps[r], levels[r] = left.step, left.level
        return steps_array, levels_array

    cdef Left left(self, Py_ssize_t r) noexcept nogil:
        cdef const double* row = &self.table[r, 0]
        cdef Left left = Left(row[STEP], self.noise.variance, row[LEVEL] - self.background,
                              self.noise.slack + row[LEVEL_BLUR], row[STEP_BLUR])
        cdef Py_ssize_t m, i, j
        cdef bint first = isnan(left.step)
        for m in range(self.sizes.shape[0]):
            j = self.paths[r, m]
            left.level -= self.states[m, j, WEIGHT]
            left.level_variance += self.states[m, j, LEVEL_VARIANCE]
            if not first and self.paths[r - 1, m] != j:
                i = self.paths[r - 1, m]
                left.step -= switch_step(self, m, i, j)
                left.step_variance += switch_variance(self, m, i, j) + left.blur
                left.blur = 0
        return left

    def edge_statistics(self):
        """The paths' score on the readings, and sums over their switches.

        ``edges`` is (chains, states, rise or fall, 4): precision, precision times error, count,
        and squared error over variance. ``contexts`` counts the entries into each state.
        """
        edges_array = np.zeros((self.states.shape[0], self.states.shape[1], 2, 4))
        contexts_array = np.zeros_like(self.affinity)
        cdef double[:, :, :, ::1] edges = edges_array
        cdef double[:, :, ::1] contexts = contexts_array
        cdef Py_ssize_t r, m, i, j, context
        cdef double total = 0, steps = 0, strays = 0, still = 0, density, fits
        cdef const Noise* noise = &self.noise
        cdef Left left
        with nogil:
            for r in range(self.table.shape[0]):
                left, context = self.left(r), <Py_ssize_t> self.table[r, CONTEXT]
                total += self.table[r, SEEN] * log_level(left.level, left.level_variance, noise)
                still += max(self.table[r, SEEN] - 1, 0)
                if isnan(left.step):
                    continue
                density = step_density(left.step, left.step_variance, noise)
                fits = fitting(left.step, left.step_variance, noise) / density
                total, steps, strays = total + log(density), steps + 1, strays + 1 - fits
                for m in range(self.sizes.shape[0]):
                    i, j = self.paths[r - 1, m], self.paths[r, m]
                    if i != j:
                        contexts[m, j, context] += 1
                        total += self.affinity[m, j, context]
                        _count(&edges[m, j, 0, 0], self.states[m, j, RISE_VARIANCE], 1, fits, left)
                        _count(&edges[m, i, 1, 0], self.states[m, i, FALL_VARIANCE], -1, fits, left)
        return {
            "log_data": total + still * log(step_density(0, noise.variance, noise)),
            "edges": edges_array, "contexts": contexts_array,
            "steps": steps + still, "strays": strays,
        }

    def dwell_statistics(self):
        """The paths' score on their timing; ``dwells``: (chains, states, ended or cut, bins)."""
        dwells_array = np.zeros((self.states.shape[0], self.states.shape[1], 2, len(self.bins)))
        cdef double[:, :, :, ::1] dwells = dwells_array
        cdef Py_ssize_t[::1] entered = np.zeros(self.sizes.shape[0], np.intp)
        cdef Py_ssize_t r, m, k, dwell, R = self.table.shape[0]
        cdef double total = 0
        cdef bint last
        with nogil:
            for r in range(R):
                last = r == R - 1 or isnan(self.table[r + 1, STEP])
                for m in range(self.sizes.shape[0]):
                    k = self.paths[r, m]
                    if last or self.paths[r + 1, m] != k:
                        dwell, entered[m] = self.starts[r + 1] - entered[m], self.starts[r + 1]
                        dwells[m, k, <int> last, dwell_bin(self, dwell)] += 1
                        total += log_lasts(self, m, k, dwell)
                        total += 0 if last else self.log_leave[m, k, dwell_bin(self, dwell)]
        return {"log_dwells": total, "dwells": dwells_array}


cdef inline void _count(double* sums, double variance, double sign, double fits,
                        Left left) noexcept nogil:
    """Edges that coincide share the error, each by its variance."""
    cdef double share = variance / left.step_variance
    cdef double precision = fits * 4 / (3 * left.step_variance + left.step * left.step)
    sums[0] += precision
    sums[1] += precision * sign * left.step * share
    sums[2] += fits * share
    sums[3] += precision * left.step * left.step * share


cdef _check_model(sizes, states, hazard, affinity, bins):
    chains, widest = states.shape[:2]
    if (sizes.shape != (chains,) or states.shape[2] != STATE_COLUMNS
            or hazard.shape != (chains, widest, len(bins))
            or affinity.shape[:2] != (chains, widest)):
        raise ValueError(f"for {len(sizes)} chains, need states (chains, states, 5), hazard "
                         "(chains, states, bins) and affinity (chains, states, contexts)")
    if not 1 <= sizes.min(initial=1) <= sizes.max(initial=1) <= widest <= MAX_STATES:
        raise ValueError(f"sizes must lie between 1 and {min(widest, MAX_STATES)}")
    if not (len(bins) and bins[0] == 1 and np.diff(bins).min(initial=1) > 0):
        raise ValueError("bins must rise from 1")


cdef _check_table(table, contexts):
    if not len(table) or table.shape[1] != STRETCH_COLUMNS:
        raise ValueError(f"need a table of shape (stretches, 7), not {table.shape}")
    if not (isnan(table[0, STEP]) and 1 <= table[:, FRAMES].min() <= table[:, FRAMES].sum() < 2e9):
        raise ValueError("the table must begin a sequence, and every stretch hold a frame")
    if not 0 <= table[:, CONTEXT].min() <= table[:, CONTEXT].max() < contexts:
        raise ValueError(f"every context must be one of the {contexts} that have an affinity")
