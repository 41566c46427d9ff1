"""The scores against their definitions, with every pairing tried."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fhmmsep import InputError, metrics


def si_sdr_by_projection(truth, estimate):
    target = truth * (estimate @ truth) / (truth @ truth)
    return 10 * np.log10((target**2).sum() / ((estimate - target) ** 2).sum())


def f1_by_precision_and_recall(truth, estimate):
    shared = np.minimum(truth, estimate).sum()
    return 2 / (estimate.sum() / shared + truth.sum() / shared)


@pytest.fixture(params=range(3))
def sources(request):
    """Three true sources that are off half the time, and four muddled estimates."""
    rng = np.random.default_rng(request.param)
    truth = rng.normal(size=(3, 200)).clip(min=0)
    return truth, rng.random((4, 3)) ** 3 @ truth + 0.1 * rng.random((4, 200))


@pytest.mark.parametrize(
    ("score", "definition"),
    [(metrics.si_sdr, si_sdr_by_projection), (metrics.energy_f1, f1_by_precision_and_recall)],
)
def test_a_score_is_its_definition_at_the_best_pairing(sources, score, definition):
    truth, estimates = sources
    each = {p: list(map(definition, truth, estimates[[*p]])) for p in permutations(range(4), 3)}
    best = max(each, key=lambda pairing: sum(each[pairing]))
    scores, matches = score(truth, estimates)
    assert tuple(matches) == best
    assert_allclose(scores, each[best], rtol=1e-10)


def test_accuracy_counts_all_of_an_unpaired_estimate_as_error(sources):
    truth, estimates = sources
    padded = np.vstack([truth, np.zeros(200)])
    error = min(np.abs(padded - estimates[[*p]]).sum() for p in permutations(range(4)))
    assert metrics.energy_accuracy(truth, estimates) == pytest.approx(1 - error / 2 / truth.sum())
    assert metrics.energy_accuracy(truth, []) == 0.5


def test_the_mixture_gains_nothing_and_a_source_without_an_estimate_is_marked(sources):
    truth, mixture = sources[0], sources[0].sum(axis=0)
    scores, matches = metrics.si_sdr(truth, [7 * mixture], mixture=mixture)
    assert_allclose(scores, 0, atol=1e-9)
    assert sorted(matches) == [-1, -1, 0]
    assert metrics.si_sdr(truth, truth[:2]).scores.tolist()[2] == -np.inf


def test_data_frames_have_sources_in_columns_and_gaps_and_standby_are_left_out(sources):
    truth = pd.DataFrame(sources[0].T)
    estimates = truth[[2, 0, 1]].mask(truth.index.to_series() < 10, axis=0)
    scores, matches = metrics.energy_f1(truth + 5, estimates)
    assert_allclose(scores, 1)
    assert matches.tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    ("truth", "cause"), [([[1, 2, 3]], "first axis"), ([[0, 0]], "silent"), ([], "first axis")]
)
def test_what_cannot_be_scored_is_refused(truth, cause):
    with pytest.raises(InputError, match=cause):
        metrics.si_sdr(truth, [[1, 2]])
