"""The estimator, in scikit-learn's conventions and hmmlearn's."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

import fhmmsep_ext as ext
from fhmmsep import inference, storage
from fhmmsep.emissions.base import Emission
from fhmmsep.errors import InputError
from fhmmsep.estimator.conventions import Estimator
from fhmmsep.estimator.settings import Settings, generator
from fhmmsep.estimator.validation import check_count, check_model, checked_frames, checked_model
from fhmmsep.learning.history import history
from fhmmsep.options import FitOptions
from fhmmsep.parameters import Array, Frames, FrontEnd, Indices, Model
from fhmmsep.shards import Shards
from fhmmsep.threads import one_blas_thread


class FactorialHMM(Estimator):
    """A factorial hidden Markov model that finds its own number of chains and states.

    Several hidden Markov chains run side by side, and each frame is the background plus one
    weight vector from each chain, plus noise. Fitting shrinks a large model and then tries
    changes of structure, keeping those that raise the factorized information criterion (FIC).

    Parameters
    ----------
    n_states : tuple of int, optional
        States of each chain, such as ``(2, 2, 3)``. By default they are discovered.
    n_chains : int, optional
        Fix the number of chains, and discover their states.
    max_chains, max_states : int, optional
        Limits on discovery. With ``search=False`` also the size that shrinkage starts from,
        3 chains of 10 states by default.
    start_chains : int, optional
        The chains that ``"ifhmm"`` or ``search=False`` starts from, if not ``max_chains``.
    method : {"rfab", "fab", "vb", "em", "ifhmm"}
        The paper's refined FAB; conventional FAB; variational Bayes; maximum likelihood at a
        fixed structure; the infinite FHMM's slice sampler.
    emission : {"gaussian", "gamma", "step"}
        Noise of one size; noise that grows with the level (spectra); a power meter's steps.
    search : bool
        Whether to try changes of structure. For ``"em"``, whether to try several starts.
    e_step : {"auto", "exact", "mean_field"}
        ``"auto"`` is exact while the joint states are few. ``"exact"`` needs ``n_states``.
    max_iter : int
        The most iterations of one run of EM; for ``"ifhmm"``, the number of sweeps.
    tol : float
        EM has converged when its bound moves by less than this many nats a frame.
    n_jobs : int, optional
        Threads; -1 is every core. The result does not depend on it.
    random_state : int or numpy.random.Generator, optional

    Attributes
    ----------
    n_states_ : tuple of int
        One entry a chain. Discovered chains come strongest first.
    weights_ : list of ndarray of shape (features, states)
        W^m. State 0 is the chain's reference, and has weight 0.
    background_ : ndarray of shape (features,)
    covariance_ : ndarray of shape (features,)
        The diagonal of C, for the Gaussian emission.
    startprob_, transmat_ : list of ndarray
    fic_ : float
    converged_ : bool
    history_ : list of dict
        For each iteration: ``iteration``, ``move``, ``n_states``, ``fic``, ``bound``,
        ``log_likelihood``, and the moves that were tried from there and ``rejected``.

    References
    ----------
    Li, Fujimaki and Miao, "Factorized Asymptotic Bayesian Inference for Factorial Hidden Markov
    Models".

    Examples
    --------
    >>> sticky = [[0.9, 0.1], [0.1, 0.9]]
    >>> truth = FactorialHMM.from_parameters(
    ...     weights=[[[0, 4], [0, 0]], [[0, 1], [0, 3]]], covariance=[0.1, 0.1],
    ...     startprob=[[0.5, 0.5]] * 2, transmat=[sticky] * 2)
    >>> X, states = truth.sample(1000, random_state=0)
    >>> FactorialHMM(random_state=0).fit(X).n_states_
    (2, 2)
    """

    _model: Model
    _front_end: FrontEnd | None = None
    _tuned: Emission | None = None  # a front end's own instance of the emission

    def __init__(
        self,
        n_states: Sequence[int] | None = None,
        *,
        n_chains: int | None = None,
        max_chains: int | None = None,
        max_states: int | None = None,
        start_chains: int | None = None,
        method: str = "rfab",
        emission: str | Emission = "gaussian",
        search: bool = True,
        e_step: str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> None:
        self.n_states = n_states
        self.n_chains = n_chains
        self.max_chains = max_chains
        self.max_states = max_states
        self.start_chains = start_chains
        self.method = method
        self.emission = emission
        self.search = search
        self.e_step = e_step
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    @classmethod
    def from_parameters(
        cls,
        *,
        weights: Sequence[ArrayLike],
        covariance: ArrayLike,
        startprob: Sequence[ArrayLike],
        transmat: Sequence[ArrayLike],
        background: ArrayLike | None = None,
    ) -> Self:
        """A Gaussian model from parameters shaped as the fitted attributes are.

        Each chain's weight in state 0 is moved into the background.
        """
        model = checked_model(weights, covariance, startprob, transmat, background)
        estimator = cls(model.sizes if 1 not in model.sizes else None)
        estimator._adopt(Emission.present(estimator._settings().made_emission(), model))
        return estimator

    def fit(self, X: ArrayLike, lengths: ArrayLike | None = None) -> Self:
        """Learn from ``X`` (frames, features), in which NaN is a missing value.

        ``lengths`` gives the frames of each sequence, where ``X`` holds several end to end.
        """
        self._fit_shards(Shards.of([checked_frames(X, lengths)]))
        columns = list(getattr(X, "columns", [None]))
        if all(isinstance(name, str) for name in columns):
            self.feature_names_in_ = np.array(columns, dtype=object)
        if not self.converged_ and self.method != "ifhmm":
            from sklearn.exceptions import ConvergenceWarning

            message = f"the fit has not converged: raise max_iter ({self.max_iter}) or tol"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def predict(self, X: ArrayLike, lengths: ArrayLike | None = None) -> Indices:
        """The likeliest states, (frames, chains)."""
        with one_blas_thread():
            return inference.decode(*self._problem(X, lengths), self.n_jobs)

    def predict_proba(self, X: ArrayLike, lengths: ArrayLike | None = None) -> list[Array]:
        """The probability of each state: a (frames, states) array for each chain."""
        with one_blas_thread():
            return inference.state_probabilities(*self._problem(X, lengths), self.n_jobs)

    def decompose(self, X: ArrayLike, lengths: ArrayLike | None = None) -> Array:
        """W^m z along the likeliest states, (chains, frames, features)."""
        states = self.predict(X, lengths)
        parts = np.empty((states.shape[1], len(states), self.n_features_in_))
        for part, chain, path in zip(parts, self._model.chains, states.T, strict=True):
            chain.weights.take(path, axis=0, out=part)
        return parts

    def score(self, X: ArrayLike, lengths: ArrayLike | None = None) -> float:
        """The total log-likelihood in nats; where that is out of reach, a bound and a warning."""
        with one_blas_thread():
            value, exact = inference.log_likelihood(*self._problem(X, lengths))
        if not exact:
            warnings.warn(
                "this score is a lower bound: the exact sum is out of reach", stacklevel=2
            )
        return value

    def sample(
        self, n: int, random_state: int | np.random.Generator | None = None
    ) -> tuple[Array, Indices]:
        """Draw ``n`` frames: ``X`` (frames, features) and its states (frames, chains)."""
        model, rng = self._fitted(), generator(random_state)
        check_count("n", n, 1)
        states = np.empty((n, len(model.chains)), dtype=np.intp)
        for m, chain in enumerate(model.chains):
            states[:, m] = ext.sample_path(chain.startprob, chain.transmat, rng.random(n))
        return self._emission.sample(model, states, rng), states

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to ``path``, whole or not at all; ``fhmmsep.load`` reads it."""
        model, settings = self._fitted(), self.get_params()
        settings["emission"] = self._emission.name
        if not isinstance(self.random_state, int | np.integer):
            settings["random_state"] = None
        results = {name: getattr(self, name) for name in _SAVED_RESULTS if hasattr(self, name)}
        storage.write(path, storage.Saved(model, settings, results, self._front_end))

    @property
    def n_states_(self) -> tuple[int, ...]:
        return self._fitted().sizes

    @property
    def n_features_in_(self) -> int:
        return len(self._fitted().background)

    @property
    def weights_(self) -> list[Array]:
        return [chain.weights.T for chain in self._fitted().chains]

    @property
    def background_(self) -> Array:
        return self._fitted().background

    @property
    def covariance_(self) -> Array:
        model = self._fitted()
        if self._emission.name != "gaussian":
            raise AttributeError(f"the {self._emission.name} emission has no covariance_")
        return model.noise

    @property
    def startprob_(self) -> list[Array]:
        return [chain.startprob for chain in self._fitted().chains]

    @property
    def transmat_(self) -> list[Array]:
        return [chain.transmat for chain in self._fitted().chains]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    @classmethod
    def _from_options(cls, options: FitOptions, emission: str | Emission) -> Self:
        """``emission`` is the front end's own, for when the options name no other."""
        own = emission.name if isinstance(emission, Emission) else emission
        estimator = cls(
            n_chains=options.n_sources,
            max_chains=options.max_sources,
            max_states=options.max_states,
            method=options.method,
            emission=options.emission or own,
            search=options.search,
            n_jobs=options.n_jobs,
            random_state=options.seed,
        )
        estimator._tuned = emission if isinstance(emission, Emission) else None
        return estimator

    def _fit_shards(self, data: Shards[Frames], start: Model | None = None) -> Self:
        settings = self._settings()
        with one_blas_thread():
            fit = settings.fit(data, start)
        emission = settings.made_emission()
        self._adopt(_in_order(emission, emission.present(fit.model), settings.n_states))
        self.fic_, self.converged_ = fit.fic, fit.converged
        self.history_ = history(fit.steps)
        self._front_end = None
        self.__dict__.pop("feature_names_in_", None)
        return self

    def _adopt(self, model: Model) -> None:
        """Take these parameters as the fitted ones."""
        self._model, self._emission = model, self._settings().made_emission()

    def _settings(self) -> Settings:
        tuned = self._tuned if self._tuned and self._tuned.name == self.emission else None
        arguments = self.get_params()
        arguments["emission"] = tuned or self.emission
        return Settings(**arguments)

    def _fitted(self) -> Model:
        if not hasattr(self, "_model"):
            from sklearn.exceptions import NotFittedError

            raise NotFittedError("this FactorialHMM has no parameters yet: call fit first")
        return self._model

    def _problem(self, X: ArrayLike, lengths: ArrayLike | None) -> tuple[Emission, Frames, Model]:
        frames = checked_frames(X, lengths, self.n_features_in_)
        if hasattr(self, "feature_names_in_") and hasattr(X, "columns"):
            known, given = list(self.feature_names_in_), list(X.columns)
            if known != given:
                raise InputError(f"X has the columns {given}, but the model was fitted to {known}")
        self._emission.check(frames)
        return self._emission, frames, self._model


_SAVED_RESULTS = ("fic_", "converged_", "history_", "feature_names_in_")


def _in_order(emission: Emission, model: Model, n_states: tuple[int, ...] | None) -> Model:
    """Strongest chain first, as far as the order of ``n_states`` allows."""
    scale = emission.scale(model)
    chains = sorted(model.chains, key=lambda c: -(c.stationary @ (c.weights / scale) ** 2).sum())
    if n_states is not None:
        of_size = {k: iter([c for c in chains if len(c) == k]) for k in n_states}
        chains = [next(of_size[k]) for k in n_states]
    return replace(model, chains=tuple(chains))


def load(path: str | PathLike[str]) -> FactorialHMM:
    """Read a model that ``FactorialHMM.save`` or ``fhmmsep fit`` wrote. No code in it is run."""
    saved = storage.read(path)
    with storage.blamed_on(path):
        check_model(saved.model)
        estimator = FactorialHMM(**saved.settings)
        estimator._adopt(saved.model)
        estimator._emission.check_model(saved.model)
        for name in _SAVED_RESULTS:
            if name in saved.results:
                setattr(estimator, name, saved.results[name])
    estimator._front_end = saved.front_end
    return estimator
