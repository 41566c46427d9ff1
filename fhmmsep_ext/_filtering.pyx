"""The likelihood over many joint states, a chunk of frames at a time."""

from libc.math cimport NAN, isnan

from fhmmsep_ext._arrays cimport ANY, matrix
from fhmmsep_ext._chains cimport Chains, Layout, checked_weights
from fhmmsep_ext._dispatch cimport active_path
from fhmmsep_ext._log_domain cimport log_filter

import numpy as np


cdef extern from "vector/filtering.h" nogil:
    double filter_on(int path, const Layout *chains, const double *log_h, Py_ssize_t frames,
                     double *belief, double *spare)


def joint_forward(log_h, belief, transmats):
    """Return the belief predicted for the frame after these, and their log normaliser.

    ``belief`` is the one predicted for the first frame. It is no logarithm, so a state that ends
    a chunk over 700 nats behind is lost, which matters only if nothing can move into it.
    """
    cdef Chains chains = Chains(transmats)
    cdef Py_ssize_t S = chains.layout.states
    cdef const double[:, ::1] potentials = matrix("log_h", log_h, ANY, S)
    cdef const double[::1] first = checked_weights("belief", belief, S)
    predicted = np.array(first)
    cdef double[::1] carried = predicted, spare = np.empty(S)
    cdef double log_z = NAN
    if chains.scalable and potentials.shape[0]:
        with nogil:
            log_z = filter_on(active_path(), &chains.layout, &potentials[0, 0],
                              potentials.shape[0], &carried[0], &spare[0])
    if isnan(log_z):
        carried[:] = first
        log_z = log_filter(chains, potentials, carried)
    return predicted, log_z
