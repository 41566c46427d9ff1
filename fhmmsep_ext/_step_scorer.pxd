"""The step emission's densities, inline, and the tables that they are read from."""

from libc.math cimport fabs, log, sqrt

cdef enum:  # columns of a table of stretches
    STEP, LEVEL, SEEN, FRAMES, STEP_BLUR, LEVEL_BLUR, CONTEXT, STRETCH_COLUMNS
cdef enum:  # columns of a table of states
    WEIGHT, SURGE, RISE_VARIANCE, FALL_VARIANCE, LEVEL_VARIANCE, STATE_COLUMNS


cdef struct Noise:
    double variance  # of a step in which nothing switches
    double stray_share  # of steps that come from loads outside the model
    double stray_scale
    double pull  # nats a frame for each e-fold of power left over
    double pull_scale
    double push  # nats a frame for each e-fold of squared excess
    double slack  # variance of the excess that is tolerated


cdef struct Left:  # what the placed chains leave of one stretch
    double step, step_variance, level, level_variance
    double blur  # variance that the step gains with the first chain that switches


cdef class Scorer:
    cdef const double[:, ::1] table
    cdef const double[:, :, ::1] states, affinity
    cdef double[:, :, ::1] log_leave, log_stay, log_reach
    cdef Py_ssize_t[::1] sizes, bins, bin_of, starts
    cdef unsigned char[:, ::1] paths
    cdef Noise noise
    cdef double background

    cdef Left left(self, Py_ssize_t r) noexcept nogil


cdef inline double fitting(double error, double variance, const Noise* noise) noexcept nogil:
    """Student's t with 3 degrees of freedom, whose constant is 6 sqrt(3) / pi."""
    cdef double spread = 3 * variance + error * error
    cdef double density = 3.3079733725307525 * variance * sqrt(variance) / (spread * spread)
    return (1 - noise.stray_share) * density


cdef inline double step_density(double error, double variance, const Noise* noise) noexcept nogil:
    """The t, or a stray step, whose tails fall with the square of its size."""
    cdef double size = fabs(error) + noise.stray_scale
    cdef double stray = noise.stray_share * noise.stray_scale / (2 * size * size)
    return fitting(error, variance, noise) + stray


cdef inline double log_level(double left, double variance, const Noise* noise) noexcept nogil:
    if left >= 0:
        return -noise.pull * log(1 + left / noise.pull_scale)
    return -noise.push * log(1 + left * left / variance)


cdef inline double switch_step(Scorer s, Py_ssize_t m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return s.states[m, j, WEIGHT] + s.states[m, j, SURGE] - s.states[m, i, WEIGHT]


cdef inline double switch_variance(Scorer s, Py_ssize_t m, Py_ssize_t i,
                                   Py_ssize_t j) noexcept nogil:
    return s.states[m, j, RISE_VARIANCE] + s.states[m, i, FALL_VARIANCE]


cdef inline Py_ssize_t dwell_bin(Scorer s, Py_ssize_t dwell) noexcept nogil:
    return s.bin_of[min(dwell, s.bin_of.shape[0]) - 1]


cdef inline double log_lasts(Scorer s, Py_ssize_t m, Py_ssize_t k,
                             Py_ssize_t dwell) noexcept nogil:
    """log P(a stay of chain m in state k is at least this long)."""
    cdef Py_ssize_t b = dwell_bin(s, dwell)
    return s.log_reach[m, k, b] + (dwell - s.bins[b]) * s.log_stay[m, k, b]
