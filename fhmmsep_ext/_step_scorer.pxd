"""The step emission's densities, inline, and the tables that they are read from."""

from libc.math cimport fabs, isnan, log, sqrt

cdef enum:  # columns of a table of stretches
    STEP, LEVEL, SEEN, FRAMES, STEP_BLUR, LEVEL_BLUR, CONTEXT, STRETCH_COLUMNS
cdef enum:  # columns of a table of states
    WEIGHT, SURGE, RISE_VARIANCE, FALL_VARIANCE, LEVEL_VARIANCE, WANDER, STATE_COLUMNS
cdef enum:  # channels, whose steps and weights follow the other columns of those tables
    MAX_CHANNELS = 4


cdef struct Noise:
    double variance  # of a step in which nothing switches
    double stray_share  # of steps that come from loads outside the model
    double stray_scale
    double pull  # nats a frame for each e-fold of power left over
    double pull_scale
    double push  # nats a frame for each e-fold of squared excess
    double slack  # variance of the excess that is tolerated
    double crosstalk  # share of the variance of a switch that every channel has too
    double channel_spread  # of what a switch does to a channel, over that
    double narrow_lean, wide_lean  # spreads in a channel, over its size: of two kinds of stray step


cdef struct Left:  # what the placed chains leave of one stretch
    double step, step_variance, level, level_variance
    double blur  # variance that the step gains with the first chain that switches
    double wander  # variance that a step gains if no chain switches
    bint switches
    double channels[MAX_CHANNELS]  # their steps


cdef struct Density:  # of a step: if the chains made it, and if a load outside the model joined in
    double fitting, stray


cdef class Scorer:
    cdef const double[:, ::1] table
    cdef const double[:, :, ::1] states, affinity
    cdef double[:, :, ::1] log_leave, log_stay, log_reach
    cdef Py_ssize_t[::1] sizes, bins, bin_of, starts
    cdef unsigned char[:, ::1] paths
    cdef Noise noise
    cdef double background
    cdef const double[::1] channel_noise

    cdef Left left(self, Py_ssize_t r) noexcept nogil


cdef inline double student(double error, double variance) noexcept nogil:
    """Student's t with 3 degrees of freedom, whose constant is 6 sqrt(3) / pi."""
    cdef double spread = 3 * variance + error * error
    return 3.3079733725307525 * variance * sqrt(variance) / (spread * spread)


cdef inline Density in_total(double error, double variance, const Noise* noise) noexcept nogil:
    """The t, or a stray step, whose tails fall with the square of its size."""
    cdef double size = fabs(error) + noise.stray_scale
    return Density((1 - noise.stray_share) * student(error, variance),
                   noise.stray_share * noise.stray_scale / (2 * size * size))


cdef inline Density in_all(Scorer s, Py_ssize_t r, double error, double variance,
                           const double* channels) noexcept nogil:
    """The same with the errors of the channels, in the step into stretch ``r``."""
    cdef Density density = in_total(error, variance, &s.noise)
    cdef double own, narrow = error * s.noise.narrow_lean, wide = error * s.noise.wide_lean
    cdef Py_ssize_t c
    for c in range(s.channel_noise.shape[0]):
        if not isnan(channels[c]):
            own = channel_variance(s, r, c, channels[c], variance)
            density.fitting *= student(channels[c], own)
            density.stray *= (student(channels[c], own + narrow * narrow)
                              + student(channels[c], own + wide * wide)) / 2
    return density


cdef inline double channel_variance(Scorer s, Py_ssize_t r, Py_ssize_t c, double error,
                                    double variance) noexcept nogil:
    cdef double spread = s.noise.channel_spread * (s.table[r, STRETCH_COLUMNS + c] - error)
    return s.channel_noise[c] + s.noise.crosstalk * (variance - s.noise.variance) + spread * spread


cdef inline double either(Density density) noexcept nogil:
    return density.fitting + density.stray


cdef inline double log_still(double wander, const Noise* noise) noexcept nogil:
    """Of a frame within a stretch."""
    return log(either(in_total(0, noise.variance + wander, noise)))


cdef inline double log_level(double left, double variance, const Noise* noise) noexcept nogil:
    if left >= 0:
        return -noise.pull * log(1 + left / noise.pull_scale)
    return -noise.push * log(1 + left * left / variance)


cdef inline double switch_step(Scorer s, Py_ssize_t m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return s.states[m, j, WEIGHT] + s.states[m, j, SURGE] - s.states[m, i, WEIGHT]


cdef inline double channel_step(Scorer s, Py_ssize_t m, Py_ssize_t i, Py_ssize_t j,
                                Py_ssize_t c) noexcept nogil:
    return s.states[m, j, STATE_COLUMNS + c] - s.states[m, i, STATE_COLUMNS + c]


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
