"""What users are promised of a separation, on synthesised scenes."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

import fhmmsep
from fhmmsep import InputError, audio, separate_audio
from fhmmsep.api.estimator import estimator_of, fitted_of
from fhmmsep.audio.files import recording_from_array
from fhmmsep.options import FitOptions
from fhmmsep.shards import Shards
from fhmmsep.synthetic import beeps, drum_loop, sound_scene

SCENE = sound_scene(seconds=20)


@pytest.fixture(scope="module")
def result():
    return separate_audio(SCENE.mixture, SCENE.rate)


def gains(scene, sources):
    return fhmmsep.metrics.si_sdr(scene.stems, sources, mixture=scene.mixture).scores


def fitted(*mixtures, **options):
    sounds = [audio.Sound.of(recording_from_array(*mixture)) for mixture in mixtures]
    return estimator_of(audio.learn(Shards.of(sounds), FitOptions(**options)))


def test_three_sources_are_found_in_order_of_energy_and_sum_to_the_input(result):
    assert len(result.model.n_states_) == len(result.sources) == 3
    assert gains(SCENE, result.sources).min() > 15
    assert (np.diff(np.square(result.sources).sum(axis=1)) < 0).all()
    assert_allclose(result.sources.sum(axis=0) + result.background, SCENE.mixture, atol=1e-6)
    assert result.model.history_[-1]["n_states"] == result.model.n_states_


def test_events_are_the_times_on_and_the_peak_is_the_pitch(result):
    alarm = fhmmsep.metrics.si_sdr(SCENE.stems, result.sources).matches[1]
    events = result.events[result.events["source"] == result.names[alarm]]
    times = np.arange(0, 20, 0.01)[:, None]
    found = ((events["start"].to_numpy() <= times) & (times < events["end"].to_numpy())).any(axis=1)
    assert np.mean(found == SCENE.stems[1].reshape(2000, -1).any(axis=1)) > 0.96
    pitch = np.abs(np.fft.rfft(SCENE.stems[1])).argmax() / 20
    assert result.summary["sources"][alarm]["peak_hz"] == pytest.approx(pitch, abs=20)


def test_a_stem_has_no_clicks(result):
    """A click would show far above the motor's band, where only the tap sounds."""
    motor = result.sources[fhmmsep.metrics.si_sdr(SCENE.stems, result.sources).matches[0]]
    assert np.abs(np.diff(motor, 4)).max() < 0.02 * np.abs(np.diff(SCENE.mixture, 4)).max()


@pytest.mark.parametrize("gain", [1e-12, 3e4])
def test_the_gain_does_not_matter(result, gain):
    scaled = separate_audio(SCENE.mixture * gain, SCENE.rate)
    assert_allclose(scaled.sources / gain, result.sources, atol=1e-4)


@pytest.mark.parametrize("rate", [8000, 44_100, 192_000])
def test_the_rate_hardly_matters_to_a_fit_or_to_a_saved_model(result, rate):
    stems, room = (resample_poly(x, rate, SCENE.rate, -1) for x in (SCENE.stems, SCENE.background))
    scene = replace(SCENE, stems=stems, background=room)
    for model in None, result.model:
        sources = separate_audio(scene.mixture, rate, model=model).sources
        assert len(sources) == 3
        assert gains(scene, sources).min() > 14


def test_a_loaded_model_repeats_the_result_exactly_with_any_threads(result, tmp_path):
    result.model.save(tmp_path / "model.npz")
    again = separate_audio(SCENE.mixture, SCENE.rate, model=tmp_path / "model.npz", n_jobs=2)
    assert_array_equal(again.sources, result.sources)
    assert_array_equal(separate_audio(SCENE.mixture, SCENE.rate, n_jobs=2).sources, result.sources)


@pytest.mark.parametrize("gain", [0.01, 30])
def test_a_model_follows_a_recording_made_at_another_level(result, gain):
    sources = separate_audio(SCENE.mixture * gain, SCENE.rate, model=result.model).sources
    assert gains(SCENE, sources / gain).min() > 14


def test_a_model_hears_nothing_in_the_empty_room_and_one_source_alone(result):
    assert separate_audio(SCENE.background, SCENE.rate, model=result.model).events.empty
    alone = separate_audio(SCENE.stems[1] + SCENE.background, SCENE.rate, model=result.model)
    assert alone.events["source"].nunique() == 1


@pytest.mark.parametrize("name", ["floor", "scale", "atoms", "usual", "owners", "gates", "shapes"])
@pytest.mark.parametrize("damage", [lambda a: a[1:], lambda a: -a])
def test_damaged_settings_are_refused(result, name, damage):
    kept = fitted_of(result.model).front_end
    arrays = {**kept.arrays, name: damage(kept.arrays[name])}
    model = estimator_of(replace(fitted_of(result.model), front_end=replace(kept, arrays=arrays)))
    with pytest.raises(InputError, match="damaged"):
        separate_audio(SCENE.mixture, SCENE.rate, model=model)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_drum_loop_gives_three(seed):
    """Not seed 0, whose snare never sounds without the kick: see the limits in docs/audio.md."""
    loop = drum_loop(seed=seed)
    sources = separate_audio(loop.mixture, loop.rate).sources
    assert len(sources) == 3
    assert gains(loop, sources).mean() > 10


@pytest.mark.parametrize(("seconds", "count"), [(2, 1), (12, 1), (12, 2), (12, 3)])
def test_the_clicks_of_hard_switched_beeps_are_no_source(seconds, count):
    scene = beeps(seconds, sources=count)
    found = separate_audio(scene.mixture, scene.rate)
    assert len(found.sources) == count
    assert fhmmsep.metrics.si_sdr(scene.stems, found.sources).scores.min() > 10


def test_one_of_our_own_stems_is_not_shredded(result):
    for stem in result.sources:
        assert len(separate_audio(stem, SCENE.rate).sources) == 1


def test_channels_that_cancel_over_an_offset_still_separate(result):
    stereo = np.array([SCENE.mixture + 0.5, -SCENE.mixture - 0.5])
    found = separate_audio(stereo, SCENE.rate)
    assert gains(SCENE, found.sources[:, 1]).min() > 15
    assert_allclose(found.background.mean(axis=1), [0.5, -0.5], atol=1e-3)


def test_digital_silence_stays_silent_in_every_stem():
    found = separate_audio(np.append(SCENE.mixture, np.zeros(40 * SCENE.rate)), SCENE.rate)
    assert gains(SCENE, found.sources[:, : len(SCENE.mixture)]).min() > 15
    assert not found.sources[:, 21 * SCENE.rate :].any()


def test_a_clipped_recording_separates():
    found = separate_audio(SCENE.mixture.clip(-0.2, 0.2), SCENE.rate)
    assert gains(SCENE, found.sources).min() > 10


NOISE = np.random.default_rng(0).normal(size=40_000)


@pytest.mark.parametrize("samples", [0 * NOISE, 0 * NOISE + 0.3, NOISE, NOISE[:1], NOISE[:700]])
@pytest.mark.parametrize("rate", [50, 8000])
def test_where_nothing_switches_all_is_background(samples, rate):
    found = separate_audio(samples[: 5 * rate], rate)
    assert (len(found.sources), found.summary["background_share"]) == (0, 1)
    assert_allclose(found.background, samples[: 5 * rate], atol=1e-6)


@pytest.mark.parametrize("samples", [0 * NOISE, NOISE[:5]])
def test_sources_asked_of_silence_or_a_few_samples_are_none(samples):
    assert len(separate_audio(samples, 8000, n_sources=2).sources) == 0


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"n_sources": 2}, 2),
        ({"n_sources": 6}, 6),
        ({"max_sources": 1, "max_states": 3}, 1),
        ({"max_sources": 0}, 0),
        ({"method": "em", "n_sources": 3}, 3),
        ({"method": "fab"}, 3),
        ({"emission": "gaussian", "max_sources": 3}, 3),
    ],
)
def test_options_are_honoured(options, count):
    model = fitted((SCENE.mixture, SCENE.rate), **options)
    assert len(model.n_states_) == count
    assert max(model.n_states_, default=0) <= options.get("max_states", 10)
    assert model.emission == options.get("emission", "gamma")


def test_without_a_search_only_shrinkage_finds_the_parts():
    model = fitted((SCENE.mixture, SCENE.rate), search=False)
    assert model.history_[0]["n_states"] == (2,) * 8
    assert {step["move"] for step in model.history_} <= {"start", "em", "prune", "fold"}
    assert 2 <= len(model.n_states_) <= 4


def test_a_joint_fit_learns_sources_that_never_meet_at_rates_that_differ():
    first, second = (stem + SCENE.background for stem in SCENE.stems[:2])
    model = fitted((first, 16_000), (resample_poly(second, 3, 1), 48_000))
    heard = [set(separate_audio(y, 16_000, model=model).events["source"]) for y in (first, second)]
    assert sorted(map(sorted, heard)) == [["source_1"], ["source_2"]]


def test_a_source_of_the_last_minute_is_found_and_the_others_keep_their_names():
    scene = sound_scene(seconds=900, rate=8000)
    scene.stems[1, : -40 * 8000] = 0
    sources = separate_audio(scene.mixture, 8000).sources
    assert len(sources) == 3
    assert gains(scene, sources).min() > 14


@pytest.mark.skipif("FHMMSEP_DATA" not in os.environ, reason="FHMMSEP_DATA names no real clips")
def test_real_clips_of_one_sound_are_seldom_split():
    paths = sorted(Path(os.environ["FHMMSEP_DATA"], "audio", "clips").glob("*/*.flac"))[::8]
    counts = [len(separate_audio(*soundfile.read(path)).sources) for path in paths]
    assert np.mean(np.array(counts) <= 1) >= 0.8
