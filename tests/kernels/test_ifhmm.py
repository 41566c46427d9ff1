from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare

from fhmmsep.learning.ifhmm import STAY_PRIOR, Sampler, Switch, sample_ifhmm
from fhmmsep.parameters import Frames
from fhmmsep_ext import sample_switching

Z_LIMIT = 4


def frames_of(values, lengths=None):
    return Frames(values, np.array(lengths or [len(values)], dtype=np.intp))


def standard_error(series, batches=30):
    """Of the mean of correlated draws, from the means of batches."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(series, batches)])
    return means.std(axis=0, ddof=1) / np.sqrt(batches)


class WithoutSilenceWeight(Sampler):
    def silence_weight(self, switch):
        return 1.0


class NewSticksOnlyBelowTheUsed(Sampler):
    def unused_above(self, level):
        return [new for new in super().unused_above(level) if new.rise < self.least_rise()]


class UsedChainsFirst(Sampler):
    def visiting_order(self, unused):
        return self.switches + unused


FAULTS = WithoutSilenceWeight, NewSticksOnlyBelowTheUsed, UsedChainsFirst


def path_test(kind, other_rise, lengths):
    """The p-value of one chain's drawn paths, against the weights of all its paths."""
    rise, stay, weight, rng = 0.2, 0.7, np.array([1.0, -0.5]), np.random.default_rng(0)
    values = np.array([[0.3, 0.2], [1.1, np.nan], [-0.4, 0.1], [0.6, -0.9]])
    sampler = kind(frames_of(values, lengths), None, rng)
    sampler.noise_precision = np.array([1.5, 0.5])
    sampler.switches = [Switch(np.ones(4), np.zeros(2), other_rise, 0.5)]
    switch, counts = Switch(np.zeros(4), weight, rise, stay), np.zeros(16)
    for _ in range(3000):
        sampler.draw_path(switch)
        counts[int(switch.path @ [8, 4, 2, 1])] += 1

    paths = np.array(list(np.ndindex(2, 2, 2, 2)))
    before = np.roll(paths, 1, axis=1)
    before[:, sampler.frames.starts] = 0
    errors = np.nansum([1.5, 0.5] * (values - paths[..., None] * weight) ** 2, axis=(1, 2))
    weights = np.array([[1 - rise, rise], [1 - stay, stay]])[before, paths].prod(axis=1)
    weights *= np.exp(-errors / 2)
    weights[0] *= min(rise, other_rise) / other_rise
    return chisquare(counts, counts.sum() * weights / weights.sum()).pvalue


@pytest.mark.parametrize("other_rise", [0.1, 0.6])
@pytest.mark.parametrize("lengths", [[4], [1, 2, 1]])
def test_paths_are_drawn_by_their_weights(other_rise, lengths):
    assert path_test(Sampler, other_rise, lengths) > 1e-3


def test_the_path_test_catches_a_missing_silence_weight():
    assert path_test(WithoutSilenceWeight, 0.6, [4]) < 1e-9


def prior_counts(kind, n_frames, concentration, max_chains=None):
    """The number of chains after each sweep over missing frames, and its Poisson mean."""
    sampler = kind(frames_of(np.full((n_frames, 1), np.nan)), max_chains, np.random.default_rng(0))
    sampler.concentration, counts = concentration, []
    for _ in range(2500):
        sampler.draw_chains()
        counts.append(len(sampler.switches))
    return np.array(counts[100:]), concentration * sum(1 / (t + 1) for t in range(n_frames))


@pytest.mark.parametrize(("n_frames", "concentration"), [(1, 3), (6, 1.5)])
def test_without_data_the_number_of_chains_is_poisson(n_frames, concentration):
    counts, mean = prior_counts(Sampler, n_frames, concentration)
    moments = np.column_stack([counts, (counts - mean) ** 2])
    assert (abs(moments.mean(axis=0) - mean) < Z_LIMIT * standard_error(moments)).all()


@pytest.mark.parametrize("fault", FAULTS)
def test_the_prior_test_catches(fault):
    counts, mean = prior_counts(fault, 1, 3)
    assert abs(counts.mean() - mean) > Z_LIMIT * standard_error(counts)


def test_a_limit_truncates_the_prior():
    counts, mean = prior_counts(Sampler, 6, 1.5, max_chains=2)
    expected = np.average([0, 1, 2], weights=[1, mean, mean**2 / 2])
    assert counts.max() == 2 and abs(counts.mean() - expected) < Z_LIMIT * standard_error(counts)


def draw_from_the_prior(sampler, concentration):
    rng, (n_frames, n_features) = sampler.rng, sampler.values.shape
    sampler.concentration = concentration or rng.exponential()
    sampler.weight_precision = rng.exponential()
    sampler.noise_precision = rng.exponential(size=n_features)
    spread = sampler.weight_precision**-0.5
    sampler.background, sampler.switches = rng.normal(0, spread, n_features), []
    for first in range(n_frames):
        for _ in range(rng.poisson(sampler.concentration / (first + 1))):
            rise, stay, path = rng.beta(1, first + 1), rng.beta(*STAY_PRIOR), np.zeros(n_frames)
            path[first] = 1
            for t in range(first + 1, n_frames):
                was_on = path[t - 1] and t not in sampler.frames.starts
                path[t] = rng.random() < (stay if was_on else rise)
            sampler.switches.append(Switch(path, rng.normal(0, spread, n_features), rise, stay))


def draw_values(sampler):
    noise = sampler.rng.normal(0, sampler.noise_precision**-0.5, sampler.values.shape)
    mean = sampler.background + sum(np.outer(s.path, s.weight) for s in sampler.switches)
    sampler.values, sampler.residual = (mean + noise) * sampler.seen, noise * sampler.seen


def sweep(sampler, concentration):
    sampler.concentration = concentration or sampler.concentration
    sampler.sweep()


@cache
def joint_statistics(kind, step, lengths, concentration):
    values = np.zeros((sum(lengths), 2))
    values[2:3, 1] = np.nan
    sampler, rows = kind(frames_of(values, lengths), None, np.random.default_rng(0)), []
    for _ in range(2500 if concentration else 6000):
        draw_values(sampler)
        step(sampler, concentration)
        chains = sampler.switches
        sums = sum((np.array([s.path.sum(), s.rise, s.stay]) for s in chains), np.zeros(3))
        row = [len(chains), not chains, *sums, sampler.weight_precision, *sampler.noise_precision]
        row += [np.tanh(sampler.values**2).mean()] + [sampler.concentration] * (not concentration)
        rows.append(row)
    return np.array(rows)


def geweke_z(kind, lengths, concentration):
    """Sweeps that alternate with fresh data must keep the model's joint distribution."""
    direct = joint_statistics(Sampler, draw_from_the_prior, lengths, concentration)
    chained = joint_statistics(kind, sweep, lengths, concentration)
    error = np.hypot(standard_error(chained), standard_error(direct))
    return (chained.mean(axis=0) - direct.mean(axis=0)) / error


@pytest.mark.parametrize(("lengths", "concentration"), [((1,), 3), ((4, 2), None)])
def test_sweeps_keep_the_joint_distribution(lengths, concentration):
    assert abs(geweke_z(Sampler, lengths, concentration)).max() < Z_LIMIT


@pytest.mark.parametrize("fault", FAULTS[:2])  # the order takes ten times the sweeps to show here
def test_the_joint_test_catches(fault):
    assert abs(geweke_z(fault, (1,), 3)).max() > Z_LIMIT


def two_sources():
    rng, weights = np.random.default_rng(0), np.array([[4.0, 0, 2], [0, 3, -2]])
    on = np.cumsum(rng.random((1500, 2)) < 0.05, axis=0) % 2
    values = 7 + on @ weights + rng.normal(0, 0.5, (1500, 3))
    values[rng.random(values.shape) < 0.05] = np.nan
    return values, weights


def last_sample(values, lengths=None, n_chains=2, sweeps=100, max_chains=None):
    settings = {"n_chains": n_chains, "sweeps": sweeps, "max_chains": max_chains}
    samples = [*sample_ifhmm(frames_of(values, lengths), **settings, rng=np.random.default_rng(0))]
    assert len(samples) == sweeps
    return samples[-1]


def test_recovers_two_sources_through_gaps_and_sequences():
    values, weights = two_sources()
    model = last_sample(values, [700, 800], max_chains=2)
    found = sorted(abs(chain.weights[1]).tolist() for chain in model.chains)
    assert_allclose(found, sorted(abs(weights).tolist()), atol=0.15)
    assert_allclose(model.noise, 0.25, rtol=0.2)
    assert_allclose([np.diag(chain.transmat) for chain in model.chains], 0.95, atol=0.04)


def test_a_sample_does_not_depend_on_the_units():
    values, factor = two_sources()[0], np.array([1e-9, 1, 1e12])
    model, scaled = last_sample(values, sweeps=20), last_sample((values + 3) * factor, sweeps=20)
    assert_allclose(scaled.background, (model.background + 3) * factor)
    assert_allclose(scaled.noise, model.noise * factor**2)
    for ours, theirs in zip(scaled.chains, model.chains, strict=True):
        assert_allclose(ours.weights, theirs.weights * factor, rtol=1e-6)
        assert_array_equal(ours.transmat, theirs.transmat)


@pytest.mark.parametrize(
    "values", [np.zeros((200, 2)), np.full((200, 1), 0.1), [[1.0, 2.0]], [[1, np.nan], [2, np.nan]]]
)
def test_data_with_nothing_to_find_gives_a_finite_model(values):
    model = last_sample(np.array(values), n_chains=4, sweeps=30)
    assert np.isfinite(model.background).all() and (model.noise > 0).all()
    assert all(np.isfinite(chain.weights).all() for chain in model.chains)


def test_overwhelming_odds_decide_every_frame():
    rng = np.random.default_rng(0)
    on = rng.random(100_000) < 0.5
    for draws in rng.random(len(on)), np.zeros(len(on)), np.full(len(on), np.nextafter(1, 0)):
        path = sample_switching(np.where(on, 5000.0, -5000), 1e-30, 1 - 1e-16, 1e-30, None, draws)
        assert_array_equal(path, on)


@pytest.mark.parametrize(
    ("position", "wrong", "message"),
    [
        (0, np.array([0, np.nan]), r"log_odds\[1\] is nan"),
        (1, 0.0, "rise"),
        (2, 1.0, "stay"),
        (3, np.nan, "silence_weight"),
        (4, [3], "lengths"),
        (5, np.zeros(1), "uniforms is"),
    ],
)
def test_the_kernel_names_a_wrong_argument(position, wrong, message):
    arguments = [np.zeros(2), 0.5, 0.5, 1.0, None, np.zeros(2)]
    arguments[position] = wrong
    with pytest.raises(ValueError, match=message):
        sample_switching(*arguments)
