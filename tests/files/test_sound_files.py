"""Sound files in and out."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from fhmmsep import InputError
from fhmmsep.audio.files import FORMATS, open_recording, recording_from_array, write_stems

RATE = 48_000
SOUND = np.float32(0.5 * np.sin(2 * np.pi * np.outer([440, 1000], np.arange(RATE * 3 // 2)) / RATE))


def samples(recording, size=10_000):
    return np.hstack(list(recording.blocks(size)))


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "鳥 é.wav", SOUND.T, RATE, "FLOAT")
    return tmp_path / "鳥 é.wav"


@pytest.mark.parametrize(
    ("container", "subtype", "error"),
    [
        ("WAV", "PCM_U8", 1e-2),
        ("WAV", "ULAW", 2e-2),
        ("WAVEX", "PCM_24", 1e-6),
        ("RF64", "DOUBLE", 0),
        ("AIFF", "PCM_16", 1e-4),
        ("CAF", "ALAC_16", 1e-4),
        ("FLAC", "PCM_24", 1e-6),
        ("OGG", "VORBIS", 0.1),
        ("OGG", "OPUS", 0.3),
        ("MP3", "MPEG_LAYER_III", 0.1),
    ],
)
def test_the_content_tells_the_format(tmp_path, container, subtype, error):
    soundfile.write(tmp_path / "take.bin", SOUND.T, RATE, subtype, format=container)
    recording = open_recording(tmp_path / "take.bin")
    assert (recording.rate, recording.warnings) == (RATE, [])
    assert recording.frames == SOUND.shape[1]
    assert_allclose(samples(recording)[:, :RATE], SOUND[:, :RATE], atol=error)


def encode(path, codec, with_picture=False):
    with av.open(path, "w") as file:
        streams = []
        if with_picture:
            picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
            streams.append((file.add_stream("mpeg4", 1, width=16, height=16), picture))
        if codec:
            sound = av.AudioFrame.from_ndarray(SOUND, "fltp", "stereo")
            sound.sample_rate, sound.pts, sound.time_base = RATE, 0, Fraction(1, RATE)
            streams.append((file.add_stream(codec, RATE), sound))
        for stream, frame in streams:
            file.mux([*stream.encode(frame), *stream.encode(None)])
    return path


@pytest.mark.parametrize(
    ("name", "codec"), [("a.m4a", "aac"), ("a.aac", "aac"), ("a.webm", "libopus"), ("a.mp4", "aac")]
)
def test_lossy_files_and_videos_keep_each_channel_at_its_pitch(tmp_path, name, codec):
    recording = open_recording(encode(tmp_path / name, codec, with_picture=name == "a.mp4"))
    assert (recording.rate, recording.warnings) == (RATE, [])
    assert abs(recording.frames - SOUND.shape[1]) <= 2048
    whole = samples(recording)
    assert np.abs(np.fft.rfft(whole[:, :RATE])).argmax(axis=1).tolist() == [440, 1000]
    part = open_recording(tmp_path / name, start=0.5, duration=0.25)
    assert_array_equal(samples(part), whole[:, RATE // 2 : RATE * 3 // 4])


def test_a_video_without_sound_is_refused(tmp_path):
    with pytest.raises(InputError, match="no sound track"):
        open_recording(encode(tmp_path / "silent.mp4", None, with_picture=True))


def test_a_part_of_a_file(wav):
    assert_array_equal(samples(open_recording(wav, 1, 0.25)), SOUND[:, RATE : RATE * 5 // 4])
    assert "ends at 1.50 s" in open_recording(wav, 1, 60).warnings[0]
    with pytest.raises(InputError, match="past the end"):
        open_recording(wav, start=2)


@pytest.mark.parametrize("suffix", [".wav", ".aiff", ".flac"])
def test_a_file_that_ends_early_is_read_as_far_as_it_goes(tmp_path, suffix):
    path = tmp_path / f"cut{suffix}"
    soundfile.write(path, SOUND.T, RATE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    recording = open_recording(path)
    assert recording.frames == pytest.approx(SOUND.shape[1] / 2, rel=0.15)
    assert_allclose(samples(recording), SOUND[:, : recording.frames], atol=1e-4)
    assert "ends early" in recording.warnings[0]


def test_a_header_that_claims_a_terabyte_gives_the_samples_that_are_there(tmp_path):
    path = tmp_path / "huge.wav"
    soundfile.write(path, SOUND.T, RATE, format="RF64")
    content = bytearray(path.read_bytes())
    struct.pack_into("<QQQ", content, content.index(b"ds64") + 8, 2**40, 2**40, 2**38)
    path.write_bytes(content)
    assert open_recording(path).frames == SOUND.shape[1]


@pytest.mark.parametrize(
    ("shape", "rate", "cause"),
    [
        ((10, 65), RATE, "65 channels"),
        ((10, 1), 2_000_000, "2000000 Hz"),
        ((200_000, 1), 1, "48 hours"),
        ((0, 1), RATE, "no samples"),
    ],
)
def test_limits(tmp_path, shape, rate, cause):
    soundfile.write(tmp_path / "a.wav", np.zeros(shape), rate)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / "a.wav")


@pytest.mark.parametrize("name", ["a.wav", "a.mp3", "a.m4a", "a.raw"])
def test_what_is_not_sound_is_refused(tmp_path, name):
    (tmp_path / name).write_text("<html>Please sign in</html>\n" * 100)
    with pytest.raises(InputError, match=r"not a sound file|no sound track"):
        open_recording(tmp_path / name)


def test_a_playlist_does_not_lead_to_other_files(wav):
    wav.rename(wav.with_name("other.wav"))
    wav.write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError):
        open_recording(wav)


def test_samples_that_are_not_numbers_become_silence_with_a_warning(tmp_path):
    soundfile.write(tmp_path / "a.wav", [0.5, np.nan, np.inf], RATE, "FLOAT")
    recording = open_recording(tmp_path / "a.wav")
    assert samples(recording).tolist() == [[0.5, 0, 0]]
    assert "2 samples" in recording.warnings[0]


def test_a_file_that_shrinks_meanwhile_is_not_padded(wav):
    recording = open_recording(wav)
    soundfile.write(wav, SOUND.T[:100], RATE)
    with pytest.raises(InputError, match="changed"):
        samples(recording)


def test_arrays():
    assert samples(recording_from_array(np.int16([16384, -32768]), RATE)).tolist() == [[0.5, -1]]
    assert samples(recording_from_array(np.uint8([192, 0]), RATE)).tolist() == [[0.5, -1]]
    for y, sr, cause in [(SOUND.T, RATE, "y.T"), ([np.nan], RATE, "NaN"), (SOUND, 0.5, "sr must")]:
        with pytest.raises(InputError, match=cause):
            recording_from_array(y, sr)


@pytest.mark.parametrize("format", FORMATS)
def test_stems_are_rounded_to_the_nearest_level_and_clipped_only_with_a_warning(tmp_path, format):
    suffix, _, bits = FORMATS[format]
    paths, stems = (
        [tmp_path / f"{n}{suffix}" for n in ("quiet", "loud")],
        np.array([SOUND, 3 * SOUND]),
    )
    warnings = write_stems(paths, np.array_split(stems, 3, -1), RATE, *SOUND.shape, format)
    quiet, loud = (soundfile.read(path)[0].T for path in paths)
    assert_allclose(quiet, SOUND, rtol=0, atol=2.0**-bits)
    assert_allclose(loud, stems[1] if format == "wav" else stems[1].clip(-1, 1), atol=1e-4)
    assert [w.split(":")[0] for w in warnings] == ([] if format == "wav" else [paths[1].name])
