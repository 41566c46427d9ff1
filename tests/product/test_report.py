"""The page and the figure, and the arithmetic behind their charts."""

import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fhmmsep
from fhmmsep.audio.separation import Overview
from fhmmsep.report import axes
from fhmmsep.report.charts import Area
from fhmmsep.report.figures import figures_of
from fhmmsep.report.figures.audio import evenly_timed
from fhmmsep.report.figures.timeline import time_on
from fhmmsep.report.page import render
from fhmmsep.report.players import Excerpts
from fhmmsep.report.tables import source_table
from fhmmsep.results.summary import summarise


@pytest.fixture(scope="module")
def sound(beeps):
    return fhmmsep.separate_audio(beeps()[1], sr=8000)


@pytest.fixture(scope="module")
def power(home):
    return fhmmsep.disaggregate(home["mains"] - 500.0 * home.index.hour.isin([12, 13]))


def test_the_page_loads_nothing_and_has_a_card_for_each_source(cli, frames_file):
    cli("fit", frames_file())
    page = Path("separated/x/report.html").read_text()
    assert not re.search(r"<script|@import|url\(|(src|href)=\"(?!data:)", page)
    assert re.findall(r"<h2>.*<bdi>(.*)</bdi>", page) == ["source_1", "source_2"]
    assert "How the structure was found" in page


def test_the_page_of_a_sound_shows_its_spectrograms(cli, sound_file):
    cli("fit", sound_file())
    assert Path("separated/beeps/report.html").read_text().count('href="data:image/jpeg') == 4


def test_the_busiest_page_of_a_day_of_sound_stays_under_10_mb(sound):
    rng, names, seconds = np.random.default_rng(0), [f"s{n}" for n in range(24)], 86_400
    start = rng.uniform(0, seconds, 100_000)
    events = pd.DataFrame({"source": rng.choice(names, len(start)), "start": start})
    noise = rng.exponential(size=(25, 256, 1200)) ** 4  # which no picture format can pack
    outcome = replace(
        sound._outcome,
        fitted=sound._outcome.fitted.named(tuple(names)),
        rate=32_000,
        frames=32_000 * seconds,
        events=events.assign(end=start + 1, state=rng.integers(1, 11, len(start))),
        overview=Overview(noise, np.linspace(50, 16_000, 256), np.linspace(0, seconds, 1200)),
    )
    excerpts = Excerpts(noise.sum(axis=1), outcome.rate, outcome.frames)
    excerpts.samples[:] = rng.normal(size=excerpts.length)
    summary = summarise(sound._outcome) | {"origin": {"options": {}}, "version": "1"}
    summary |= {"n_states": [11] * 24, "sources": [{"name": name} for name in names]}
    players = dict(zip([*names, "background", None], excerpts.players(), strict=True))
    assert 1e6 < len(render("day.wav", outcome, summary, players).encode()) < 10e6


def test_a_spectrogram_keeps_time_when_its_columns_are_uneven(sound):
    times = np.array([2, 6, 8.5, 9.5, 10.5, 11.5])  # of columns 4, 4, 1, 1, 1 and 1 s long
    outcome = replace(sound._outcome, overview=Overview(times[None, None], np.ones(1), times))
    assert evenly_timed(outcome)[0, 0, :4].tolist() == [2, 2, 6, 6]


def test_the_stack_adds_up_to_the_mains_with_export_below_zero(power):
    chart = figures_of(power._outcome, power.summary).overview[0]
    assert all(isinstance(layer, Area) for layer in chart.layers)
    watts = sum(a.high * abs(a.high) - a.low * abs(a.low) for a in chart.layers)
    rows = int(chart.layers[0].edges[1])
    assert_allclose(watts, power.mains.to_numpy().reshape(-1, rows).mean(axis=1), atol=1e-6)
    assert chart.y.low < 0 < chart.y.high


def test_a_narrow_terminal_loses_the_lesser_columns_first(power):
    table = source_table(power.summary)
    assert table.within(200) == table
    narrow = table.within(50)
    assert max(map(len, narrow.lines())) <= 50
    assert narrow.facts("source_1")[:2] == table.facts("source_1")[:2]


def test_time_on_is_the_share_of_each_column_that_events_cover():
    events = pd.DataFrame({"start": [0.5, 3.0], "end": [2.0, 3.25]})
    assert_allclose(time_on(events, np.arange(6.0)), [0.5, 1, 0, 0.25, 0])


@pytest.mark.parametrize(("low", "high"), [(0, 0), (0, 1e-9), (-3, 7e12), (5, 5)])
def test_any_range_gets_an_axis_with_its_ticks_inside(low, high):
    for axis in (axes.numbers(low, high), axes.warped(min(low, 0), high, "", np.arcsinh)):
        assert axis.low < axis.high
        assert 0 < len(axis.ticks) < 10
        assert all(axis.low <= at <= axis.high * (1 + 1e-9) for at, _ in axis.ticks)


@pytest.mark.parametrize(("kind", "title"), [("sound", "spectrogram"), ("power", "hours of use")])
def test_plot_draws_the_charts_of_the_page(request, kind, title):
    plt.switch_backend("agg")
    figure = request.getfixturevalue(kind).plot()
    assert f"source_2: {title}" in [each.get_title("left") for each in figure.axes]
    plt.close(figure)


def test_plot_puts_a_tone_at_its_own_hertz_and_seconds(sound):
    plt.switch_backend("agg")
    figure = sound.plot()
    (card,) = [each for each in figure.axes if each.get_title("left") == "source_1: spectrogram"]
    corners, light = card.collections[0].get_coordinates(), card.collections[0].get_array().sum(2)
    plt.close(figure)
    row = light.sum(axis=1).argmax()
    assert corners[row, 0, 1] < 440 < corners[row + 1, 0, 1]
    lit = corners[0, :-1, 0][light[row] > light[row].mean()]
    assert np.mean(lit % 3 < 1) > 0.85
