"""Examples and labels, from the command line and from Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.signal import resample_poly

from fhmmsep import InputError, metrics, separate_audio
from fhmmsep.synthetic import sound_scene

SCENE = sound_scene(seconds=20)
RATE = SCENE.rate
TIME = np.arange(2 * RATE) / RATE
WHISTLE = np.sin(2 * np.pi * (5200 * TIME + 9 * np.sin(20 * TIME)))  # is not in the scene


def score(source, stem):
    return metrics.si_sdr(SCENE.stems[[source]], [stem], mixture=SCENE.mixture).scores[0]


def first_stretch(source):
    on = np.convolve(SCENE.stems[source] != 0, np.ones(RATE // 4), "same") > 0
    return np.flatnonzero(np.diff(on, prepend=False))[:2] / RATE


def test_examples_name_their_stems_and_the_rest_is_discovered(cli, summary):
    soundfile.write("scene.wav", SCENE.mixture, RATE, "FLOAT")
    faint = resample_poly(SCENE.stems[1, : 8 * RATE], 441, 160) / 100
    soundfile.write("alarm.wav", np.outer(faint, [1, 0.5]), 44_100, "FLOAT")
    soundfile.write("whistle.wav", WHISTLE, RATE)
    words = ["fit", "scene.wav", "--example", "alarm=alarm.wav", "--example", "bird=whistle.wav"]
    assert "bird was not heard" in cli(*words).err
    names = [source["name"] for source in summary("scene")["sources"]]
    assert names == ["alarm", "bird", "source_1", "source_2"]
    stems = {name: soundfile.read(f"separated/scene/{name}.wav")[0] for name in names}
    assert score(1, stems["alarm"]) > 15
    assert score(0, stems["source_1"]) > 10 or score(0, stems["source_2"]) > 10
    assert not stems["bird"].any()
    assert "skipped" in cli(*words).err
    soundfile.write("whistle.wav", WHISTLE[::-1], RATE)
    assert "other options" in cli(*words).err

    other = SCENE.stems[0] + SCENE.background
    other[5 * RATE : 7 * RATE] += 0.02 * WHISTLE
    soundfile.write("other.wav", other, RATE, "FLOAT")
    cli("separate", "separated/scene", "other.wav", "--no-report")
    labels = pd.read_csv("separated/other/labels.txt", sep="\t", names=["start", "end", "name"])
    assert "alarm" not in set(labels["name"])
    found = labels.loc[labels["name"] == "bird", ["start", "end"]].to_numpy()
    assert found.ravel() == pytest.approx([5, 7], abs=0.2)


def test_one_label_finds_the_other_occurrences_and_counts_from_the_start_of_the_file(cli, summary):
    soundfile.write("scene.wav", np.append(np.zeros(9 * RATE), SCENE.mixture), RATE, "FLOAT")
    Path("marks.txt").write_text("{:.2f}\t{:.2f}\talarm\n".format(*first_stretch(1) + 9))
    cli("fit", "scene.wav", "--labels", "marks.txt", "--start", "9", "--no-report")
    assert summary("scene")["n_sources"] == 3
    assert score(1, soundfile.read("separated/scene/alarm.wav")[0]) > 15
    soundfile.write("second.wav", SCENE.mixture, RATE)
    ran = cli("fit", "scene.wav", "second.wav", "--labels", "marks.txt")
    assert (ran.status, "one recording" in ran.err) == (2, True)


@pytest.mark.parametrize("count", [2, 4])
def test_taught_sources_count_and_both_ways_of_teaching_mix(count):
    start, end = first_stretch(0)
    labels = pd.DataFrame({"source": ["motor"], "start": start, "end": end})
    examples = {"alarm": list(SCENE.stems[1].reshape(2, -1))}
    found = separate_audio(SCENE.mixture, RATE, examples=examples, labels=labels, n_sources=count)
    assert found.names == ("alarm", "motor", "source_1", "source_2")[:count]
    assert min(score(1, found.sources[0]), score(0, found.sources[1])) > 10


@pytest.mark.parametrize("samples", [np.zeros(RATE), SCENE.background[:50], SCENE.background])
def test_a_recording_without_the_sound_gives_a_silent_stem(samples):
    found = separate_audio(samples, RATE, examples={"bird": WHISTLE})
    assert (found.names, found.sources.any()) == (("bird",), False)


@pytest.mark.parametrize(
    ("teaching", "cause"),
    [
        ({"examples": {"dog": np.zeros(RATE)}}, "silent"),
        ({"examples": {"dog": "lost.wav"}}, "the example of 'dog'"),
        ({"examples": ["bark.wav"]}, "map names"),
        ({"labels": pd.DataFrame({"source": ["dog"], "start": 60, "end": 61})}, "lies within"),
        ({"labels": pd.DataFrame({"source": ["dog"], "start": "a", "end": "b"})}, "in seconds"),
        ({"labels": pd.DataFrame({"start": [1]})}, "source, start and end"),
    ],
)
def test_teaching_that_cannot_be_used_says_why(teaching, cause):
    with pytest.raises(InputError, match=cause):
        separate_audio(SCENE.mixture[:RATE], RATE, **teaching)
