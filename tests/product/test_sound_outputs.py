"""Stems, labels and players, from the command line and from Python."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from numpy.testing import assert_allclose

import fhmmsep


def stems(folder, pattern="*.wav"):
    return {path.stem: soundfile.read(path)[0] for path in Path("separated", folder).glob(pattern)}


def test_the_stems_sum_to_the_input_and_the_labels_are_the_events(cli, sound_file, summary):
    ran = cli("fit", sound_file())
    assert (ran.status, "8 kHz, 2 channels" in ran.out) == (0, True)
    assert summary("beeps")["input"] == {"rate": 8000, "channels": 2, "frames": 96_000}
    found = stems("beeps")
    assert set(found) == {"source_1", "source_2", "background"}
    assert_allclose(sum(found.values()), soundfile.read("beeps.wav")[0], atol=1e-5)

    events = pd.read_csv("separated/beeps/events.csv")
    labels = pd.read_csv("separated/beeps/labels.txt", sep="\t", names=["start", "end", "source"])
    for name, own in events.groupby("source"):
        starts, ends = set(own["start"]), set(own["end"])
        stretches = labels.loc[labels["source"] == name, ["start", "end"]].to_numpy().T.tolist()
        assert stretches == [sorted(starts - ends), sorted(ends - starts)]
    assert Path("separated/beeps/report.html").read_text().count("<audio") == 3


def test_a_part_of_a_file_in_another_format_replaces_the_old_stems(cli, sound_file):
    cli("fit", sound_file(), "--no-report")
    options = "--start 2 --duration 6 --sources 1 --format flac --force --no-report"
    assert cli("fit", "beeps.wav", *options.split()).status == 0
    found = stems("beeps", "*.flac")
    assert (set(found), stems("beeps")) == ({"source_1", "background"}, {})
    assert_allclose(sum(found.values()), soundfile.read("beeps.wav")[0][16_000:64_000], atol=1e-5)


def test_a_named_model_applies_at_another_rate(cli, sound_file, beeps, tmp_path):
    cli("fit", sound_file(), "--no-report")
    cli("rename", "separated/beeps", "source_1=../../low", "source_2=高音")
    shown = json.loads(cli("show", "separated/beeps", "--json").out)["sources"]
    assert [source["peak_hz"] for source in shown] == pytest.approx([440, 2100], rel=0.03)
    assert cli("separate", "separated/beeps", sound_file("other.wav", 22_050)).status == 0
    found = stems("other")
    assert set(found) == {"_._.._low", "高音", "background"}
    assert {path.name for path in tmp_path.iterdir()} == {"beeps.wav", "other.wav", "separated"}
    match = fhmmsep.metrics.si_sdr(
        beeps(22_050)[0], [found["_._.._low"][:, 0], found["高音"][:, 0]]
    )
    assert match.matches.tolist() == [0, 1]
    assert match.scores.min() > 10


def test_silence_has_no_sources_and_still_a_report(cli):
    soundfile.write("quiet.wav", np.zeros(4000), 8000)
    ran = cli("fit", "quiet.wav")
    assert (ran.status, "no sources" in ran.out) == (0, True)
    assert "no sources" in Path("separated/quiet/report.html").read_text()


@pytest.mark.parametrize("method", ["fab", "em --sources 2", "vb --emission gaussian"])
def test_other_methods_separate_sound(cli, sound_file, summary, method):
    assert cli("fit", sound_file(), "--duration", "6", "--method", *method.split()).status == 0
    assert summary("beeps")["method"] == method.split()[0]
    assert summary("beeps")["n_sources"] > 0


def test_separate_audio_keeps_the_shape_and_applies_a_model(beeps):
    mixture = beeps()[1]
    result = fhmmsep.separate_audio(mixture, sr=8000)
    assert (result.sources.shape, result.sr) == ((2, 96_000), 8000)
    assert "2 sources" in repr(result)

    y = np.array([[mixture], [-mixture]])
    again = fhmmsep.separate_audio(y, sr=8000, model=result.model)
    assert again.sources.shape == (2, 2, 1, 96_000)
    assert_allclose(again.sources.sum(axis=0) + again.background, y, atol=1e-5)
    assert_allclose(again.sources[:, 0, 0], result.sources, atol=1e-3)

    with pytest.raises(fhmmsep.InputError, match="applied as it is"):
        fhmmsep.separate_audio(y, sr=8000, model=result.model, n_sources=3)
    with pytest.raises(fhmmsep.InputError, match="learnt from audio"):
        fhmmsep.disaggregate("never-read.csv", model=result.model)


def test_an_array_needs_a_rate_and_a_file_has_its_own(sound_file):
    with pytest.raises(fhmmsep.InputError, match="pass sr"):
        fhmmsep.separate_audio(np.zeros(100))
    with pytest.raises(fhmmsep.InputError, match="8000 Hz"):
        fhmmsep.separate_audio(sound_file(), sr=44_100)
