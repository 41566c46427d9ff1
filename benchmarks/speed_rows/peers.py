"""Other packages at the same jobs, each by its fastest float64 route."""

import warnings
from importlib.util import find_spec

import numpy as np
from hmmlearn import _hmmc, hmm
from scipy.signal import ShortTimeFFT, get_window
from sklearn.decomposition import NMF

from speed_rows.timing import Job

HAS_DYNAMAX = find_spec("dynamax") is not None


def hmmlearn_smoothing(log_h: np.ndarray, start: np.ndarray, transmat: np.ndarray) -> tuple:
    h = np.exp(log_h)
    log_z, alpha, scales = _hmmc.forward_scaling(start, transmat, h)
    beta = _hmmc.backward_scaling(start, transmat, h, scales)
    counts = _hmmc.compute_scaling_xi_sum(alpha, transmat, beta, h)
    return alpha * beta / scales[:, None], counts, log_z


def hmmlearn_iteration(X: np.ndarray, means: np.ndarray) -> Job:
    def iterate() -> None:
        states = len(means)
        model = hmm.GaussianHMM(states, n_iter=1, init_params="", implementation="scaling")
        model.means_, model.covars_ = means, np.ones_like(means)
        model.startprob_, model.transmat_ = (
            np.ones(states) / states,
            np.ones((states,) * 2) / states,
        )
        model.fit(X)

    return iterate


def dynamax_smoothing(log_h: np.ndarray, start: np.ndarray, transmat: np.ndarray) -> Job:
    jax = _jax()
    from dynamax.hidden_markov_model import hmm_smoother

    return _compiled(hmm_smoother, *map(jax.numpy.asarray, (start, transmat, log_h)))


def dynamax_iteration(X: np.ndarray, means: np.ndarray) -> Job:
    jax = _jax()
    from dynamax.hidden_markov_model import DiagonalGaussianHMM

    model = DiagonalGaussianHMM(*means.shape)
    parameters, properties = model.initialize(emission_means=jax.numpy.asarray(means))
    state = model.initialize_m_step_state(parameters, properties)

    def iterate(parameters: object, sequences: object) -> object:
        statistics, _ = jax.vmap(lambda x: model.e_step(parameters, x))(sequences)
        return model.m_step(parameters, properties, statistics, state)

    return _compiled(iterate, parameters, jax.numpy.asarray(X[None]))


def nmf_separation(mixture: np.ndarray, sources: int) -> np.ndarray:
    """200 iterations of KL-NMF on the magnitudes, then Wiener masks."""
    stft = ShortTimeFFT(get_window("hann", 1024), hop=256, fs=1)
    spectrum = stft.stft(mixture)
    model = NMF(sources, init="nndsvda", solver="mu", beta_loss=1, max_iter=200, tol=0)
    with warnings.catch_warnings(action="ignore"):
        spectra = model.fit_transform(np.abs(spectrum))
    powers = (spectra.T[:, :, None] * model.components_[:, None]) ** 2
    return stft.istft(powers / (powers.sum(axis=0) + 1e-20) * spectrum, k1=len(mixture))


def _jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def _compiled(function, *arguments) -> Job:
    jax = _jax()
    program = jax.jit(function).lower(*arguments).compile()
    return lambda: jax.block_until_ready(program(*arguments))
