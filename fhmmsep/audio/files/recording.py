"""A recording that can be read in blocks any number of times, and sent to another process."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fhmmsep.errors import InputError

Block = NDArray[np.float32]  # (channels, samples)

BLOCK_FRAMES = 1 << 16  # long enough to hide the cost of a call, short enough to stay in cache


@dataclass(frozen=True)
class Recording:
    """Sound of a known, exact length. `decode` yields its samples in pieces of any size."""

    rate: int
    channels: int
    frames: int
    decode: Callable[[], Iterable[Block]] = field(repr=False)
    warnings: list[str] = field(default_factory=list)
    speakers: int = 0  # a WAV's mask of those that the channels are for; 0 if the file does not say

    @property
    def seconds(self) -> float:
        return self.frames / self.rate

    def blocks(self, size: int = BLOCK_FRAMES) -> Iterator[Block]:
        """Yield new, finite (channels, size) arrays; only the last may be shorter."""
        pieces = iter(self.decode())
        piece = np.empty((self.channels, 0), np.float32)
        for start in range(0, self.frames, size):
            block = np.empty((self.channels, min(size, self.frames - start)), np.float32)
            filled = 0
            while filled < block.shape[1]:
                if not piece.size:
                    piece = self._next(pieces)
                count = min(piece.shape[1], block.shape[1] - filled)
                block[:, filled : filled + count] = piece[:, :count]
                piece, filled = piece[:, count:], filled + count
            finite = np.isfinite(block)
            if not finite.all():
                block[~finite] = 0
            yield block

    def _next(self, pieces: Iterator[Block]) -> Block:
        piece = next(pieces, None)
        if piece is None or len(piece) != self.channels:
            raise InputError("the file changed while it was being read; try again")
        return piece
