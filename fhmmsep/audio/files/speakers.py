"""Which speaker each channel is for, as the mask of a WAV, whose channels come in its order."""

from collections.abc import Sequence

# By their bits in the mask, under FFmpeg's names.
SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905
USUAL = {1: 0x4, 2: 0x3}  # what mono and stereo mean without a mask


def mask_of(names: Sequence[str]) -> int:
    """Return 0 unless each channel has a speaker of its own.

    >>> hex(mask_of(["FL", "FR", "FC", "BC"])), mask_of(["AMBI0"])
    ('0x107', 0)
    """
    known = set(names) & set(SPEAKERS)
    return sum(1 << SPEAKERS.index(name) for name in known) if len(known) == len(names) else 0


def wav_order(names: Sequence[str]) -> list[int]:
    places = list(range(len(names)))
    return sorted(places, key=lambda i: SPEAKERS.index(names[i])) if mask_of(names) else places
