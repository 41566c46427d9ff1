"""Legs, phases, reactive power and generation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fhmmsep import FactorialHMM, disaggregate


@pytest.fixture(scope="module")
def twins(week):
    """Nothing in their total tells them apart."""
    return [week.cycling(1000, 20, 200, seed, jitter=0.5) for seed in (1, 2)]


def table(week, twins, kind):
    a, b = twins
    if kind == "reactive":
        columns = {"Power (W)": week.meter(a, b), "Reactive (var)": week.meter(0.6 * a, seed=1)}
    else:
        loads = {"legs": [a, b], "phases": [0 * a, a, b]}[kind]
        columns = {f"Power L{n + 1} (W)": week.meter(x, seed=n) for n, x in enumerate(loads)}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("kind", ["legs", "phases", "reactive"])
def test_channels_tell_apart_loads_of_equal_watts(week, twins, kind):
    readings = table(week, twins, kind)
    result = disaggregate(readings)
    assert len(result.names) == 2
    assert min(week.best(load, result) for load in twins) > 0.97
    assert_allclose(result.mains, readings.filter(like="(W)").sum(axis=1), atol=1e-3)
    blind = disaggregate(result.mains)
    assert min(week.best(load, blind) for load in twins) < 0.8


def test_a_saved_model_uses_the_channels_that_are_there(week, twins, tmp_path):
    readings = table(week, twins, "legs")
    first = disaggregate(readings)
    first.model.save(tmp_path / "model.npz")
    again = disaggregate(readings, model=tmp_path / "model.npz")
    pd.testing.assert_frame_equal(again.sources, first.sources)
    assert not again.summary["warnings"]
    without = disaggregate(first.mains, model=tmp_path / "model.npz")
    assert week.f1(sum(twins), without.sources.sum(axis=1)) > 0.97
    assert "these readings lack" in without.summary["warnings"][0]


def test_a_channel_may_have_gaps(week, twins):
    readings = table(week, twins, "reactive")
    readings.iloc[2000:2400, 1] = np.nan
    assert min(week.best(load, disaggregate(readings)) for load in twins) > 0.9


def test_the_weights_of_a_channel_are_learnt(week, twins):
    model = FactorialHMM(emission="step", random_state=0)
    model.fit(table(week, twins, "reactive").to_numpy())
    found = sorted((weights[:, 1].tolist() for weights in model.weights_), key=min)
    assert_allclose(found, [[1000, 0], [1000, 600]], atol=5)


def test_a_taught_appliance_finds_its_leg(week):
    heater, other = week.cycling(1000, 20, 200, 1), week.cycling(300, 50, 90, 2)
    plug = week.cycling(1000, 20, 200, 3)
    result = disaggregate(table(week, [other, heater], "legs"), examples={"heater": plug})
    assert week.f1(heater, result.sources["heater"]) > 0.97
    assert_allclose(result.model.weights_[0][:, 1], [1000, -1000], rtol=0.03)


def test_a_solar_home_is_separated_by_its_own_use(week):
    loads = week.cycling(1000, 20, 200, 1), week.cycling(120, 17, 31, 2)
    hours = (week.index.hour + week.index.minute / 60).to_numpy()
    clouds = np.random.default_rng(0).uniform(0.4, 1, len(hours))
    sun = 3000 * np.sin((hours - 6) / 12 * np.pi).clip(0) * clouds
    use = week.meter(*loads)
    result = disaggregate(pd.DataFrame({"Grid (W)": use - sun, "Solar (W)": sun}))
    assert_allclose(result.mains, use, atol=1e-3)
    assert min(week.best(load, result) for load in loads) > 0.97


def test_invert_turns_the_readings(week):
    use = week.meter(week.cycling(1000, 20, 200, 1))
    assert_allclose(disaggregate(-use, invert=True).mains, use, atol=1e-3)
