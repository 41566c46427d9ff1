"""Sound files that are joined, cut or damaged stay whole and in time, and keep their speakers."""

import io
import struct
from fractions import Fraction
from functools import cache

import av
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from fhmmsep import InputError
from fhmmsep.audio.files import open_recording, riff, stems, write_stems

RATE, SECONDS = 16_000, 6


@cache
def noise(rate=RATE, channels=1):
    """Below 1.5 kHz, which every codec keeps."""
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=3000 * SECONDS))
    sound = np.fft.irfft(spectrum, rate * SECONDS)
    return np.tile(np.float32(0.1 * sound / sound.std()), (channels, 1))


@cache
def written(container, subtype=None, rate=RATE, channels=1):
    file = io.BytesIO()
    soundfile.write(file, noise(rate, channels).T, rate, subtype, format=container)
    return file.getvalue()


def encoded(container, codec, rate=RATE, layout="mono", sound=None, lost=(0, 0), **options):
    """With `lost` seconds, a video that has no sound between them."""
    sound = noise(rate, av.AudioLayout(layout).nb_channels) if sound is None else sound
    with av.open(file := io.BytesIO(), "w", container, options=options) as box:
        track = box.add_stream(codec, rate, layout=layout)
        if any(lost):
            picture = box.add_stream("mpeg4", 1, width=16, height=16)
            for second in range(SECONDS):
                frame = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
                frame.pts = second
                box.mux(picture.encode(frame))
            box.mux(picture.encode(None))
        frame = av.AudioFrame.from_ndarray(sound.T.reshape(1, -1).copy(), "flt", layout)
        frame.sample_rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
        for packet in [*track.encode(frame), *track.encode(None)]:
            if not (any(lost) and lost[0] - 0.2 <= packet.pts * packet.time_base < lost[1]):
                box.mux(packet)
    return file.getvalue()


@pytest.fixture
def opened(tmp_path):
    def open_content(content, *span):
        (tmp_path / "take").write_bytes(content)
        recording = open_recording(tmp_path / "take", *span)
        return recording, np.hstack(list(recording.blocks()))

    return open_content


def delay(sound, original, second):
    """Samples by which that second of the original comes late."""
    part = original[0, second * RATE : (second + 1) * RATE]
    size = sound.shape[1] + RATE
    likeness = np.fft.irfft(np.fft.rfft(sound[0], size) * np.fft.rfft(part, size).conj(), size)
    return likeness.argmax() - second * RATE


FILES = {
    "wav": lambda **form: written("WAV", **form),
    "flac": lambda **form: written("FLAC", **form),
    "vorbis": lambda **form: written("OGG", "VORBIS", **form),
    "opus": lambda **form: written("OGG", "OPUS", **form),
    "mp3": lambda: encoded("mp3", "libmp3lame"),
    "untagged mp3": lambda: encoded("mp3", "libmp3lame", write_xing="0"),
    "mp3 in wav": lambda: encoded("wav", "libmp3lame"),
    "aac": lambda: encoded("adts", "aac"),
    "m4a": lambda: encoded("mp4", "aac", movflags="frag_keyframe", frag_duration="500000"),
    "mka": lambda: encoded("matroska", "aac", cluster_time_limit="500"),
    "ts": lambda: encoded("mpegts", "mp2"),
    "adpcm": lambda: written("WAV", "IMA_ADPCM"),
    "telephone": lambda: written("WAV", "G721_32"),
    "gsm": lambda: written("WAV", "GSM610"),
    **{name: lambda name=name: written(name) for name in ("AIFF", "AU", "CAF", "RF64", "W64")},
}
FILES = {name: cache(make) for name, make in FILES.items()}


@pytest.mark.parametrize("name", FILES)
def test_a_whole_file_gets_no_warning_and_a_part_is_that_of_the_whole(opened, name):
    recording, whole = opened(content := FILES[name]())
    assert (recording.rate, recording.warnings) == (RATE, [])
    assert recording.seconds == pytest.approx(SECONDS, abs=0.15)
    assert_array_equal(opened(content, 4.25, 1)[1], whole[:, 68_000:84_000])


@pytest.mark.parametrize("name", FILES)
def test_a_cut_file_gets_a_warning(opened, name):
    content = FILES[name]()
    recording, _ = opened(content[: len(content) * 2 // 3 + 1])
    assert 2 < recording.seconds < 5
    assert "ends early" in recording.warnings[-1]


@pytest.mark.parametrize("filler", [b"\0", b"\x55"])
@pytest.mark.parametrize("name", ["flac", "vorbis", "opus", "mp3", "aac", "m4a", "mka", "ts"])
def test_what_follows_damage_stays_in_time(opened, name, filler):
    content = FILES[name]()
    whole, at = opened(content)[1], len(content) * 9 // 20
    content = content[:at] + 512 * filler + content[at + 512 :]
    recording, sound = opened(content)
    assert "damaged" in recording.warnings[0]
    assert abs(delay(sound, whole, 5)) <= RATE // 1000
    assert_allclose(opened(content, 5, 0.5)[1], sound[:, 80_000:88_000])


@pytest.mark.parametrize("second", [{}, {"rate": 48_000}, {"channels": 2}])
@pytest.mark.parametrize("name", ["vorbis", "opus", "flac", "wav"])
def test_every_stream_of_a_chain_is_read(opened, name, second):
    recording, sound = opened(FILES[name]() + FILES[name](**second))
    assert (recording.rate, sound.shape) == (RATE, (1, 2 * SECONDS * RATE))
    assert np.std(sound - np.tile(noise(), 2)) < 0.03
    assert len(recording.warnings) == len(second)


@pytest.mark.parametrize(("container", "codec"), [("mp3", "libmp3lame"), ("adts", "aac")])
def test_frames_may_change_their_rate_and_channels(opened, container, codec):
    content = encoded(container, codec) + encoded(container, codec, 44_100, "stereo")
    recording, sound = opened(content)
    assert recording.seconds == pytest.approx(2 * SECONDS, abs=0.3)
    assert 0 <= delay(sound[:, SECONDS * RATE :], noise(), 3) < 0.3 * RATE
    assert ["changes" in warning for warning in recording.warnings] == [True]


@pytest.mark.parametrize("lost", [(2, 4), (0, 2)])
@pytest.mark.parametrize("container", ["matroska", "mp4", "mpegts"])
def test_a_video_whose_sound_drops_out_stays_in_time(opened, container, lost):
    recording, sound = opened(encoded(container, "aac", lost=lost))
    whole = opened(encoded(container, "aac", lost=(8, 9)))[1]
    assert abs(delay(sound, noise(), 5)) <= abs(delay(whole, noise(), 5)) + RATE // 1000
    assert not sound[:, (lost[1] - 1) * RATE : lost[1] * RATE].any()
    assert "silence" in recording.warnings[0]


def with_length(content, size):
    at = content.index(b"data") + 4
    return content[:4] + struct.pack("<I", at + size - 4) + content[8:at] + struct.pack("<I", size)


@pytest.mark.parametrize("stated", [0, 32_000])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_a_header_that_understates_the_length(opened, subtype, stated):
    content = written("WAV", subtype)
    header = with_length(content, stated)
    recording, sound = opened(header + content[len(header) :])
    assert_allclose(sound, noise(), atol=1e-4)
    assert "too short a length" in recording.warnings[0]


def test_a_length_that_wrapped_round_ends_before_the_next_chunk(opened, monkeypatch):
    monkeypatch.setattr(riff, "WRAP", 2**16)
    content = written("WAV")
    header = with_length(content, 2 * SECONDS * RATE % 2**16)
    after = b"LIST" + struct.pack("<I", 9000) + 9000 * b"x"
    assert_allclose(opened(header + content[len(header) :] + after)[1], noise(), atol=1e-4)


TAG = b"ID3\x03\0\0\0\0\x40\0" + bytes(8192)


@pytest.mark.parametrize(
    ("before", "after"), [(TAG, b""), (b"", TAG), (b"", b"iXML\0\x20\0\0" + bytes(8192))], ids=len
)
@pytest.mark.parametrize("name", ["wav", "flac"])
def test_tags_around_a_file_are_no_sound(opened, name, before, after):
    recording, sound = opened(before + FILES[name]() + after)
    assert_allclose(sound, noise(), atol=1e-4)
    assert not recording.warnings


def pitches(sound):
    return (np.abs(np.fft.rfft(sound[:, :48_000])).argmax(axis=1) / 10).round().tolist()


@pytest.mark.parametrize("format", ["wav", "wav16", "flac"])
@pytest.mark.parametrize(
    ("container", "codec", "layout"),
    [
        ("ogg", "libopus", "5.1"),
        ("wav", "pcm_s16le", "4.0"),
        ("flac", "flac", "4.0"),
        ("caf", "pcm_s16le", "2.1"),
        ("mp4", "aac", "4.0"),
    ],
)
def test_stems_keep_the_speaker_of_each_channel(opened, tmp_path, container, codec, layout, format):
    tones = np.array([300, 500, 700, 60, 1100, 1300][: av.AudioLayout(layout).nb_channels])
    given = np.float32(0.2 * np.sin(2 * np.pi * np.outer(tones, np.arange(48_000)) / 48_000))
    recording, sound = opened(encoded(container, codec, 48_000, layout, given))
    path = tmp_path / f"stem{stems.FORMATS[format].suffix}"
    write_stems([path], [sound[None]], 48_000, *sound.shape, format, recording.speakers)
    assert pitches(soundfile.read(path)[0].T) == pitches(given)
    with av.open(path) as stem:
        assert next(stem.decode()).layout.name == layout


@pytest.mark.parametrize("largest", [0, stems.MAX_WAV_BYTES], ids=["RF64", "WAV"])
def test_a_stem_holds_no_time_of_writing_and_no_guessed_speakers(tmp_path, monkeypatch, largest):
    monkeypatch.setattr(stems, "MAX_WAV_BYTES", largest)
    sound = noise(channels=4)
    write_stems([tmp_path / "a.wav"], [sound[None]], RATE, *sound.shape)
    assert b"PEAK" not in (tmp_path / "a.wav").read_bytes()[:300]
    assert_array_equal(soundfile.read(tmp_path / "a.wav", dtype="float32")[0].T, sound)
    assert open_recording(tmp_path / "a.wav").speakers == 0


def test_a_rate_that_flac_cannot_hold_is_named(tmp_path):
    for rate in 65_535, 88_210:
        write_stems([tmp_path / "a.flac"], [np.zeros((1, 1, 9))], rate, 1, 9, "flac")
    with pytest.raises(InputError, match=r"88201 Hz.*wav24"):
        write_stems([tmp_path / "a.flac"], [np.zeros((1, 1, 9))], 88_201, 1, 9, "flac")
