"""Between samples and bands, block by block. Frames and bands are the same at every rate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from fhmmsep.audio.files import Recording
from fhmmsep.parameters import Array, Indices
from fhmmsep.threads import streamed
from fhmmsep_ext._bands import Bands, overlap_add

T = TypeVar("T")
Single = NDArray[np.float32]
Spectra = NDArray[np.complex64]  # (channels, frames, bins), unless something else is said

HOP_SECONDS = 0.032  # half a window: short enough for hits, long enough to resolve harmonics
NARROWEST_HERTZ = 1 / (2 * HOP_SECONDS)  # one bin
BAND_GROWTH = 1 / 64  # a band's width as a share of its frequency, where that is over one bin
HIGHEST_HERTZ = 500_000  # half the highest rate that is read
BLOCK_SAMPLES = 2**18  # over all channels: a block's spectra stay in the cache
OFFSET_HOPS = 128  # from the start, over which a DC offset is measured
LEAST_OFFSET = 0.05  # of the sound's RMS. Less is chance, and would put a step into silence


def band_edges(rate: float) -> Array:
    """In hertz. The bands of a lower rate are the first bands of a higher one."""
    edges, top = [-0.5, 0.5], min(rate / 2, HIGHEST_HERTZ) / NARROWEST_HERTZ + 0.5
    while (edge := edges[-1] + max(round(edges[-1] * BAND_GROWTH), 1)) <= top:
        edges.append(edge)
    return np.array(edges) * NARROWEST_HERTZ


def band_centres(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


@dataclass(frozen=True)
class Stretch:
    """Hops ``first`` and on, with one more hop at each end. Frame t spans hops t - 1 and t."""

    first: int
    samples: Single  # (channels, samples)
    length: int  # samples of the recording in it, the ends not counted


@dataclass(frozen=True)
class Transform:
    """A short-time Fourier transform with Hann windows that overlap by half.

    Not ``librosa.stft``, which compiles for many seconds on first use: too long for a command.
    """

    recording: Recording
    speed: float = 1  # frames are so many times longer and bands narrower, as if played so fast

    @cached_property
    def hop(self) -> int:
        """The nearest length that the FFT is quick at."""
        wanted = max(round(HOP_SECONDS * self.speed * self.recording.rate), 1)
        lengths = fft.prev_fast_len(wanted, real=True), fft.next_fast_len(wanted, real=True)
        return int(min(lengths, key=lambda length: abs(length - wanted)))

    @property
    def frame_seconds(self) -> float:
        return self.hop / self.recording.rate

    @property
    def n_frames(self) -> int:
        return -(-self.recording.frames // self.hop) + 1

    @cached_property
    def edges(self) -> Array:
        return band_edges(self.speed * self.recording.rate) / self.speed

    def map(self, function: Callable[[Stretch], T], n_jobs: int | None) -> Iterator[T]:
        return streamed(function, self._stretches(), n_jobs)

    def spectrogram(self, n_jobs: int | None) -> Single:
        """All frames ``in_bands``."""
        whole = np.zeros((self.n_frames, len(self.edges) - 1), np.float32)
        parts = self.map(lambda s: (self.frames_of(s), self.in_bands(self.spectra(s))), n_jobs)
        for frames, part in parts:
            whole[frames] = part
        # The end frames hear the cut as a click, so they are taken to be like their neighbours.
        if len(whole) > 3:
            whole[0], whole[-2:] = whole[1], whole[-3]
        return whole

    def spectra(self, stretch: Stretch) -> Spectra:
        return self._spectra(stretch.samples)

    def spectra_at(self, frames: Indices, bins: slice = slice(None)) -> Spectra:
        """Those of some frames, in rising order, in one pass over the recording."""
        found = []
        for stretch in self._stretches():
            span = self.frames_of(stretch)
            own, frames = np.split(frames, [np.searchsorted(frames, span.stop)])
            if len(own):
                found.append(self._spectra(stretch.samples, own - span.start)[..., bins].copy())
            if not len(frames):
                break
        return np.concatenate(found, axis=1)

    @property
    def hertz(self) -> Array:
        """Of each bin."""
        return np.arange(self.hop + 1) / (2 * self.frame_seconds)

    def in_bins(self, masks: Single) -> Single:
        """(stems, frames, bins) for (stems, frames, bands)."""
        return self._bands.spread(np.ascontiguousarray(masks, np.float32))

    def in_bands(self, spectra: Spectra) -> Single:
        """(frames, bands): the root of the power in each band, averaged over the channels."""
        return self._bands.pooled(np.ascontiguousarray(spectra, np.complex64))

    def split(self, stretch: Stretch, images: Spectra) -> Single:
        """A stem for each of (sources, channels, frames, bins), then what they leave."""
        whole = stretch.samples[:, self.hop : self.hop + stretch.length]
        pieces = fft.irfft(images, overwrite_x=True)
        return overlap_add(pieces, self._synthesis_window, whole).swapaxes(1, 2)

    def frames_of(self, stretch: Stretch) -> slice:
        """Its last frame is also the next stretch's first."""
        return slice(stretch.first, stretch.first + stretch.samples.shape[1] // self.hop - 1)

    def _stretches(self) -> Iterator[Stretch]:
        hop, channels = self.hop, self.recording.channels
        hops = max(BLOCK_SAMPLES // (hop * channels), 4)
        blocks = self.recording.blocks(hops * hop)
        block, first = next(blocks, None), 0
        if block is not None:
            # Held, not dropped to zero: with an offset, that would sound like a click.
            before = np.repeat(block[:, :hop].mean(axis=1, keepdims=True), hop, axis=1)
        while block is not None:
            following = next(blocks, None)
            samples = np.hstack(
                [before, block, block[:, :0] if following is None else following[:, :hop]]
            )
            if missing := (-(-block.shape[1] // hop) + 2) * hop - samples.shape[1]:
                samples = np.pad(samples, [(0, 0), (0, missing)], "mean", stat_length=hop)
            yield Stretch(first, samples, block.shape[1])
            before, block, first = block[:, -hop:], following, first + hops

    def _spectra(self, samples: Single, chosen: Indices | slice = slice(None)) -> Spectra:
        windows = sliding_window_view(samples - self._offset, 2 * self.hop, axis=1)
        return fft.rfft(windows[:, :: self.hop][:, chosen] * self._window, overwrite_x=True)

    @cached_property
    def _offset(self) -> Single:
        """Each channel's DC offset, which is no sound and stays in the background."""
        start = next(self.recording.blocks(self.hop * OFFSET_HOPS))
        mean, spread = start.mean(axis=1, dtype=float), start.std(axis=1, dtype=float)
        return np.where(abs(mean) > LEAST_OFFSET * spread, mean, 0).astype(np.float32)[:, None]

    @cached_property
    def _window(self) -> Single:
        """Scaled so that the squares of a frame's bins add up to its mean square."""
        window = np.hanning(2 * self.hop + 1)[:-1]
        return (window / np.sqrt(self.hop * window @ window)).astype(np.float32)

    @cached_property
    def _synthesis_window(self) -> Single:
        """With the analysis window it adds up to one, and it fades every frame in and out."""
        return self._window / (self._window**2 + np.roll(self._window, self.hop) ** 2)

    @cached_property
    def _bands(self) -> Bands:
        edges = self.edges[:, None] * (2 * self.frame_seconds) + 0.5
        return Bands(np.diff(np.clip(edges - np.arange(self.hop + 1), 0, 1), axis=0))
