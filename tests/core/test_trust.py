"""Confidence in the sources of frames, and the warning of a model that does not fit them."""

from dataclasses import replace

import numpy as np
import pytest

from fhmmsep import FactorialHMM
from fhmmsep.api.estimator import fitted_of
from fhmmsep.frames.trust import DOUBT, MOST_FRAMES, Trust
from fhmmsep.inference import decode
from fhmmsep.validation import checked_frames


def model_of(*steps, stay=0.98):
    """Two-level sources with these steps, under noise of deviation 1."""
    return FactorialHMM.from_parameters(
        weights=[np.outer(step, [0, 1]) for step in steps],
        covariance=np.ones(len(steps[0])),
        startprob=[[0.5, 0.5]] * len(steps),
        transmat=[[[stay, 1 - stay], [1 - stay, stay]]] * len(steps),
    )


def trust(model, X, lengths=None):
    fitted = fitted_of(model) if isinstance(model, FactorialHMM) else model
    frames = checked_frames(X, lengths)
    return Trust.of(fitted, frames, decode(fitted.emission, frames, fitted.model))


def noise(frames, features=1):
    return np.random.default_rng(0).normal(size=(frames, features))


def test_a_clear_source_is_trusted_and_a_faint_one_is_not():
    model = model_of([8, 0], [0, 0.4])
    found = trust(model, model.sample(4000, 1)[0])
    assert found.confidence[0] > 0.95
    assert found.confidence[1] < 0.1
    assert not found.warnings


def test_the_doubt_is_the_error_that_the_posterior_really_makes():
    model = model_of([1.2])
    X, states = model.sample(MOST_FRAMES, 1)
    error = np.mean((model.predict_proba(X)[0][:, 1] - states[:, 0]) ** 2) / states.var()
    doubt = DOUBT * (1 / trust(model, X).confidence[0] - 1) ** (1 / 3)
    assert doubt == pytest.approx(error, rel=0.15)


def test_an_absent_source_has_no_confidence_and_one_stay_has_half():
    X = noise(2000, 2)
    X[500:900, 1] += 8
    assert trust(model_of([8, 0], [0, 8]), X).confidence == pytest.approx([0, 0.5], abs=0.03)


def test_the_start_of_a_sequence_is_no_switch():
    X = noise(2000) + 8 * (np.arange(2000) // 200 % 2)[:, None]
    assert trust(model_of([8]), X, [200] * 10).confidence == [0]


def test_two_halves_of_one_source_are_doubted():
    X = noise(4000, 2) + 8 * (np.arange(4000) // 50 % 2)[:, None]
    assert trust(model_of([8, 0], [0, 8]), X).confidence.max() < 0.05


def test_a_rare_source_in_a_long_input_is_found_where_it_is():
    X = noise(10 * MOST_FRAMES)
    X[5000:5600] += 8 * (np.arange(600) // 50 % 2)[:, None]
    assert trust(model_of([8]), X).confidence > 0.9


def test_copies_are_judged_by_their_count():
    X = model_of([8], [8], [8]).sample(4000, 1)[0]
    fitted = fitted_of(model_of([8]))
    pool = replace(fitted.model.chains[0], copies=3)
    copies = replace(fitted, model=replace(fitted.model, chains=(pool,)).unpooled())
    assert trust(copies, X).confidence.min() > 0.95
    assert trust(model_of([8], [8], [8]), X).confidence.max() < 0.5


@pytest.mark.parametrize("other", [([5, 5],), ([8, 0], [0, 6])], ids=["another", "one more"])
def test_a_model_warns_on_frames_of_other_sources(other):
    found = trust(model_of([8, 0]), model_of(*other).sample(2000, 1)[0])
    assert "does not fit" in found.warnings[0]
    assert found.confidence < 0.1


def test_a_few_wild_frames_and_gaps_are_no_misfit():
    model = model_of([8, 0])
    X = model.sample(2000, 1)[0]
    X[::100, 1], X[300:900] = 1000, np.nan
    found = trust(model, X)
    assert [warning.split(",")[0] for warning in found.warnings] == [
        "what the model leaves over has wild values"
    ]
    assert 0.5 < found.confidence < 0.8


def test_a_model_without_sources_can_misfit_too():
    model = FactorialHMM(random_state=0).fit(noise(500))
    assert trust(model, noise(500)).confidence.shape == (0,)
    assert "does not fit" in trust(model, 3 * noise(500)).warnings[0]
