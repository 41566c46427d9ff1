"""The examples run as they are, and find what they set out to."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    plt.switch_backend("agg")
    yield lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"))
    plt.close("all")


def test_separate_recording(example):
    example("separate_recording")
    assert {path.name for path in Path().iterdir()} == {
        "source_1.wav",
        "source_2.wav",
        "sounds.png",
    }


def test_with_librosa(example):
    assert sorted(example("with_librosa")["centroids"]) == pytest.approx([220, 1760], rel=0.02)


def test_disaggregate_home(example):
    means = example("disaggregate_home")["result"].sources.mean()
    assert means.tolist() == pytest.approx([110 * 19 / 53, 2200 * 16 / 1440], rel=0.05)
    assert Path("appliances.png").exists()


def test_fit_frames(example):
    assert sorted(example("fit_frames")["model"].n_states_) == [2, 3]


def test_reuse_model(example):
    means = example("reuse_model")["february"].sources.mean()
    expected = {"heater": 1500 * 45 / 410, "fridge": 110 * 19 / 53}
    assert means.to_dict() == pytest.approx(expected, rel=0.05)
