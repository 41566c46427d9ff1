"""The edges of a meter's readings: where they are, and which rise belongs to which fall."""

from libc.math cimport INFINITY, NAN, fabs, isnan, log

import numpy as np

cdef enum:
    LOOK_BACK = 400  # stretches between a rise and its fall, at most; it keeps the time linear

cdef double SAG = 0.75  # of a run's size: the reading must stay this high all through it
cdef double LATENESS = 0.5  # cost of each e-fold of edges that lie inside a run


def sharp_edges(const double[::1] values not None, double least, double spill, double share,
                Py_ssize_t longest):
    """For each value, itself or the nearer end of the ramp that it lies within.

    Steps over ``least`` are taken by falling size. Each gathers its larger neighbour that goes the
    same way, while that is at least ``spill`` and, from the second on, ``share`` of the ramp.
    """
    steps_array = np.pad(np.nan_to_num(np.diff(values)), 1)  # step t leads to value t
    large = np.flatnonzero(np.abs(steps_array) > max(least, 0))
    taken_array = np.arange(values.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] order = large[np.argsort(-np.abs(steps_array[large]), kind="stable")]
    cdef Py_ssize_t[::1] taken = taken_array
    cdef double[::1] steps = steps_array
    cdef Py_ssize_t n, t, first, last
    cdef double sign, before, after, best, height
    with nogil:
        for n in range(order.shape[0]):
            first = last = order[n]
            if steps[first] == 0:  # a larger step has gathered it
                continue
            sign, height = 1 if steps[first] > 0 else -1, fabs(steps[first])
            while last - first + 1 < longest:
                before, after = sign * steps[first - 1], sign * steps[last + 1]
                best = max(before, after)
                if best <= 0 or best < spill or first < last and best < share * height:
                    break
                first, last = first - (before > after), last + (before <= after)
                height += best
            for t in range(first, last):
                taken[t] = first - 1 if fabs(values[t] - values[first - 1]) < height / 2 else last
            steps[first:last + 1] = 0
    return taken_array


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
    cdef double* row = NULL
    cdef Py_ssize_t n, k, t = 0, count = 0
    cdef double x, last
    with nogil:
        for n in range(lengths.shape[0]):
            last = NAN
            for k in range(lengths[n]):
                x = values[t]
                # A slow drift is cut as well, so that a stretch's mean stands for all of it.
                if (k == 0 or fabs(x - last) > resolution
                        or row[2] and fabs(x - row[1]) > 2 * resolution):
                    starts[count], row = t, &table[count, 0]
                    row[0] = x - last
                    count += 1
                row[3] += 1
                if not isnan(x):
                    row[2] += 1
                    row[1] += (x - row[1]) / row[2]
                    last = x
                t += 1
    return starts_array[:count].copy(), table_array[:count].copy()


def pair_edges(double[::1] steps not None, double[::1] levels not None,
               const double[:, ::1] leans not None, double tolerance, double resolution):
    """For each fall, the stretch of the rise that it undoes, or -1, and what was left of that rise.

    The two differ by at most ``tolerance`` of the larger, plus ``resolution``. Each run that is
    found is taken out of ``steps`` and ``levels``, which leaves the rest for a laxer pass.
    ``leans`` (stretches, channels) should be alike for the two; each difference of 1 costs as much
    as the tolerance.
    """
    if not steps.shape[0] == levels.shape[0] == leans.shape[0]:
        raise ValueError(f"{steps.shape[0]} steps need as many levels and leans")
    rise_array, up_array = np.full(steps.shape[0], -1, np.intp), np.zeros(steps.shape[0])
    cdef double[::1] up = up_array
    cdef Py_ssize_t[::1] rise_of = rise_array
    cdef Py_ssize_t fall, rise, r
    cdef double size
    with nogil:
        for fall in range(steps.shape[0]):
            if not steps[fall] < -2 * resolution:
                continue
            rise = rise_of[fall] = _best_rise(steps, levels, leans, fall, tolerance, resolution)
            if rise >= 0:
                up[fall], size = steps[rise], min(steps[rise], -steps[fall])
                steps[rise] -= size
                steps[fall] += size
                for r in range(rise, fall):
                    levels[r] -= size
    return rise_array, up_array


cdef Py_ssize_t _best_rise(double[::1] steps, double[::1] levels, const double[:, ::1] leans,
                           Py_ssize_t fall, double tolerance, double resolution) noexcept nogil:
    cdef Py_ssize_t rise, c, best = -1, inside = 1
    cdef double down = -steps[fall], up, error, cost, least = INFINITY, lowest = INFINITY
    for rise in range(fall - 1, max(fall - LOOK_BACK, 0) - 1, -1):
        up, lowest = steps[rise], min(lowest, levels[rise])
        if isnan(up):
            break
        if up > 2 * resolution and lowest >= SAG * min(up, down) - resolution:
            error = fabs(up - down) / (tolerance * max(up, down) + resolution)
            error *= error
            for c in range(leans.shape[1]):
                if not isnan(leans[rise, c] - leans[fall, c]):
                    error += (leans[rise, c] - leans[fall, c]) ** 2
            cost = error + LATENESS * log(inside) if error < 1 else INFINITY
            if cost < least:
                least, best = cost, rise
        inside += fabs(up) > 2 * resolution
    return best
