"""What programs written against a release rely on. Add to it; never take anything out."""

import json
import re
from inspect import Parameter, signature
from operator import attrgetter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import soundfile

import fhmmsep
import fhmmsep_ext

# Each signature as it was released. `lengths` by position in fit and score has a test of its own.
SIGNATURES = {
    "separate_audio": "y, sr=None, *, model=None, n_sources=None, max_sources=None, "
    "max_states=None, start=None, duration=None, n_jobs=None, random_state=0, "
    "examples=None, labels=None",
    "disaggregate": "readings, *, model=None, n_sources=None, max_sources=None, max_states=None, "
    "columns=(), unit=None, step=None, timezone=None, day_first=None, n_jobs=None, random_state=0, "
    "examples=None, labels=None, invert=False, price=None",
    "load": "path",
    "FactorialHMM": "n_states=None, *, n_chains=None, max_chains=None, max_states=None, "
    "start_chains=None, method='rfab', emission='gaussian', search=True, e_step='auto', "
    "max_iter=1000, tol=1e-5, n_jobs=None, random_state=None, noise=None",
    "FactorialHMM.from_parameters": "*, weights, covariance, startprob, transmat, background=None",
    "FactorialHMM.fit": "self, X, *, lengths=None",
    "FactorialHMM.score": "self, X, *, lengths=None",
    "FactorialHMM.predict": "self, X, lengths=None",
    "FactorialHMM.predict_proba": "self, X, lengths=None",
    "FactorialHMM.decompose": "self, X, lengths=None",
    "FactorialHMM.sample": "self, n, random_state=None",
    "FactorialHMM.save": "self, path",
    "FactorialHMM.get_params": "self, deep=True",
    "FactorialHMM.set_params": "self, **params",
    "metrics.si_sdr": "truth, estimates, *, mixture=None",
    "metrics.energy_f1": "truth, estimates",
    "metrics.energy_accuracy": "truth, estimates",
    "metrics.Matching": "scores, matches",
    "forward_backward": "log_h, startprob, transmat, lengths=None",
}

# As --help lists them: an option that takes a value has "=", and then its choices if it has any.
SEPARATING = (
    "-o= --output= --kind=audio,power,frames --force --no-report --json -q --quiet --start= "
    "--duration= --format=wav,wav16,wav24,flac --column= --unit= --step= --timezone= --day-first "
    "--month-first --price= -j= --jobs= --scheduler= --rate= --invert"
)
OPTIONS = {
    "": "--version",
    "fit": f"{SEPARATING} --sources= --max-sources= --max-states= --method=rfab,fab,vb,em,ifhmm "
    "--emission=gaussian,gamma,step --no-search --joint --seed= --noise=auto,white --example= "
    "--labels=",
    "separate": SEPARATING,
    "show": "--json",
    "rename": "--update",
    "merge": "--update",
    "demo": "-o= --output= --seed= -q --quiet",
}
DEFAULTS = {
    **dict.fromkeys(["n_sources", "max_sources", "max_states", "emission"]),
    **{"method": "rfab", "search": True, "seed": 0},
}

# A dot leads into a dict, or into each dict of a list.
MODEL_KEYS = "kind n_sources n_states converged method emission fic sources.name"
RESULT_KEYS = f"{MODEL_KEYS} sources.share sources.confidence read_as warnings"
KEYS = {
    "audio": "input.rate input.channels input.frames sources.on_seconds sources.peak_hz "
    "background_share",
    "power": "input.columns input.quantity input.unit input.notes input.step_seconds input.steps "
    "input.start input.end input.timezone input.gaps input.gap_seconds input.total_kwh "
    "sources.levels_w sources.kwh sources.cycles_per_day sources.on_minutes sources.usual_hours "
    "sources.hint background.kwh background.share unexplained.kwh unexplained.share",
    "frames": "input.frames input.features input.missing sources.active",
}
EVENTS = ["source", "state", "start", "end"]


def keys_of(value, prefix=""):
    if isinstance(value, list):
        return set.intersection(*(keys_of(item, prefix) for item in value)) if value else set()
    items = value.items() if isinstance(value, dict) else ()
    return {
        key for name, item in items for key in (prefix + name, *keys_of(item, f"{prefix}{name}."))
    }


def missing(keys, value):
    return set(keys.split()) - keys_of(value)


def positional(parameters):
    return [name for name, p in parameters.items() if p.kind == Parameter.POSITIONAL_OR_KEYWORD]


def test_exported_names():
    names = {"FactorialHMM", "InputError", "disaggregate", "load", "metrics", "separate_audio"}
    assert names | {"__version__"} <= set(fhmmsep.__all__)
    assert {"Matching", "energy_accuracy", "energy_f1", "si_sdr"} <= set(fhmmsep.metrics.__all__)
    assert issubclass(fhmmsep.InputError, ValueError)
    assert re.match(r"\d+\.\d+", fhmmsep.__version__)


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_released_call_means_the_same(name):
    function = attrgetter(name)(fhmmsep_ext if name == "forward_backward" else fhmmsep)
    now = signature(function).parameters
    then = signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    assert positional(now)[: len(positional(then))] == positional(then)
    for old in then.values():
        new = now[old.name]
        assert new.kind in (old.kind, Parameter.POSITIONAL_OR_KEYWORD), old.name
        assert old.default is old.empty or new.default == old.default, old.name
    for new in (now[added] for added in now.keys() - then.keys()):
        assert new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)


def test_fit_and_score_take_lengths_by_position(frames_file):
    X, lengths = np.load(frames_file()), [50, 70, 120]
    by_name = fhmmsep.FactorialHMM((2, 2), random_state=0).fit(X, lengths=lengths)
    by_position = fhmmsep.FactorialHMM((2, 2), random_state=0).fit(X, lengths)
    assert by_position.fic_ == by_name.fic_
    assert by_position.score(X, lengths) == by_name.score(X, lengths=lengths) != by_name.score(X)


def test_a_fitted_model(frames_file):
    X = pd.DataFrame(np.load(frames_file())[:, [0, 1, 1]], columns=["a", "b", "c"])
    X["c"] += np.random.default_rng(1).normal(0, 0.1, len(X))
    model = fhmmsep.FactorialHMM((2, 2), random_state=0).fit(X)
    shapes = {
        **{"weights_": (2, 3, 2), "background_": (3,), "covariance_": (3,)},
        **{"startprob_": (2, 2), "transmat_": (2, 2, 2), "fic_": (), "converged_": ()},
    }
    assert {name: np.shape(getattr(model, name)) for name in shapes} == shapes
    assert (model.n_states_, model.n_features_in_) == ((2, 2), 3)
    assert list(model.feature_names_in_) == ["a", "b", "c"]
    assert not missing("iteration move n_states fic bound log_likelihood rejected", model.history_)
    assert model.predict(X).shape == (240, 2)
    assert np.shape(model.predict_proba(X)) == (2, 240, 2)
    assert model.decompose(X).shape == (2, 240, 3)
    assert [part.shape for part in model.sample(5)] == [(5, 3), (5, 2)]


def test_the_kernel_returns_posterior_counts_and_normaliser():
    returned = fhmmsep_ext.forward_backward(np.zeros((5, 2)), np.full(2, 0.5), np.full((2, 2), 0.5))
    assert list(map(np.shape, returned)) == [(5, 2), (2, 2), ()]


def check_result(result, kind):
    assert result.names == ("source_1", "source_2")
    assert list(result.events)[:4] == EVENTS
    assert isinstance(result.model, fhmmsep.FactorialHMM)
    assert not missing(f"{RESULT_KEYS} {KEYS[kind]}", result.summary)
    corrected = result.rename({"source_2": "both"}).merge("both", "source_1")
    assert (type(corrected), corrected.names) == (type(result), ("both",))
    assert list(signature(result.save).parameters)[:4] == ["folder", "format", "report", "force"]
    assert "<table" in result._repr_html_()
    plt.switch_backend("agg")
    figure = result.plot()
    assert isinstance(figure, plt.Figure)
    plt.close(figure)


def test_the_result_of_sound(beeps):
    result = fhmmsep.separate_audio(y := beeps()[1], 8000)
    check_result(result, "audio")
    assert (result.sources.shape, result.sources.dtype) == ((2, *y.shape), np.float32)
    assert (result.background.shape, result.sr) == (y.shape, 8000)


def test_the_result_of_power(home):
    result = fhmmsep.disaggregate(home["mains"])
    check_result(result, "power")
    assert list(result.sources.columns) == ["source_1", "source_2"]
    for part in (result.background, result.unexplained, result.mains):
        assert isinstance(part, pd.Series)
        assert part.index.equals(home.index)


@pytest.mark.parametrize("command", OPTIONS)
def test_options(cli, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "500")
    monkeypatch.setenv("NO_COLOR", "1")
    ran = cli(*command.split(), "--help")
    assert ran.status == 0
    listed = {}
    for entry in re.findall(r"(?m)^  (-\S+(?: \S+)*)", ran.out):  # "-o DIR, --output DIR"
        value = entry.split(", ")[-1].partition(" ")[2]
        listed |= {spelling.split()[0]: value for spelling in entry.split(", ")}
    for option in OPTIONS[command].split():
        name, takes_value, choices = option.partition("=")
        assert bool(listed[name]) == bool(takes_value), name
        assert set(re.findall(r"\w+", choices)) <= set(re.findall(r"\w+", listed[name])), name


@pytest.mark.parametrize("kind", ["audio", "power"])
def test_the_demo_takes_a_kind(cli, kind):
    assert re.search(rf"\{{\S*\b{kind}\b", cli("demo", "--help").out)


def check_commands(cli, path, kind, *, emission, files, shown, defaults):
    """Run every command on one input. Return the folder that fit wrote, and its summary."""
    ran, folder = cli("fit", path, "--json"), Path("separated", path.stem)
    summary = json.loads((folder / "summary.json").read_text())
    assert (ran.status, json.loads(ran.out)) == (0, summary | {"folder": str(folder)})
    assert not missing(f"{RESULT_KEYS} {KEYS[kind]} origin.file origin.sha256 version", summary)
    assert (summary["kind"], summary["emission"]) == (kind, emission)
    assert (DEFAULTS | defaults).items() <= summary["origin"]["options"].items()
    files = {"report.html", "summary.json", "events.csv", "model.npz", *files.split()}
    assert files <= set(summary["files"]) & {file.name for file in folder.iterdir()}
    assert list(pd.read_csv(folder / "events.csv"))[:4] == EVENTS

    model = json.loads(cli("show", folder / "model.npz", "--json").out)
    assert not missing(f"{MODEL_KEYS} sources.active {shown}", model)
    assert cli("rename", folder, "source_1=first").status == 0
    again = json.loads(cli("separate", folder, path, "-o", "again", "--json").out)
    assert again["sources"][0]["name"] == "first"
    assert cli("merge", again["folder"], "first", "source_2", "--update").status == 0
    (both,) = json.loads(Path(again["folder"], "summary.json").read_text())["sources"]
    assert (both["name"], both["parts"]) == ("first", 2)
    return folder, summary


def test_the_commands_on_sound(cli, sound_file):
    folder, _ = check_commands(
        cli,
        sound_file(),
        "audio",
        emission="gamma",
        files="source_1.wav source_2.wav background.wav labels.txt",
        shown="sources.peak_hz",
        defaults={"start": None, "duration": None, "format": "wav"},
    )
    stem = soundfile.info(folder / "source_1.wav")
    assert (stem.samplerate, stem.channels, stem.frames, stem.subtype) == (8000, 2, 96_000, "FLOAT")
    assert re.fullmatch(r"([\d.]+\t[\d.]+\tsource_\d\n)+", (folder / "labels.txt").read_text())


def test_the_commands_on_power(cli, meter_file):
    folder, summary = check_commands(
        cli,
        meter_file,
        "power",
        emission="step",
        files="sources.csv",
        shown="sources.levels_w",
        defaults={
            "columns": [],
            **dict.fromkeys(["unit", "step", "timezone", "day_first", "price"]),
        },
    )
    columns = ["timestamp", "mains", "source_1", "source_2", "background", "unexplained"]
    assert list(pd.read_csv(folder / "sources.csv"))[:6] == columns
    assert not missing("input.time_columns", summary)
    priced = json.loads(cli("fit", meter_file, "--price", "0.3", "--force", "--json").out)
    assert not missing("sources.cost background.cost unexplained.cost bill.cost", priced)


def test_the_commands_on_frames(cli, frames_file):
    folder, _ = check_commands(
        cli,
        frames_file(),
        "frames",
        emission="gaussian",
        files="contributions.npy",
        shown="",
        defaults={},
    )
    assert np.load(folder / "contributions.npy").shape == (2, 240, 2)


def test_exit_statuses(cli):
    assert [cli(*words).status for words in (["--version"], ["fit", "gone.wav"], ["fit"])] == [
        0,
        1,
        2,
    ]
