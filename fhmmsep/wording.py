"""Numbers and names as people read them."""

import math
import re
from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import SupportsInt

SAME_LEVEL = 1.03  # the mains voltage alone moves a load by more
# Controls, which drive a terminal; marks that reorder text; and bytes that were not UTF-8.
_NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""Text that cannot act on the terminal that shows it.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return _NOT_TEXT.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def number(value: float | None) -> str:
    """About three figures, with no exponent in the everyday range.

    >>> number(1234.5), number(12.345), number(0.01234), number(None)
    ('1,234', '12.3', '0.0123', '')
    """
    if value is None or value != value:
        return ""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def levels(watts: Iterable[float]) -> str:
    """Rising levels, without those that a meter would hardly tell from the one before.

    >>> levels([60, 1246, 1250])
    '60 / 1,246'
    """
    pairs = pairwise([-math.inf, *watts])
    return " / ".join(f"{level:,.0f}" for before, level in pairs if level > SAME_LEVEL * before)


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{round(100 * share)}%"


def clock(seconds: float) -> str:
    """
    >>> clock(75), clock(3675)
    ('1:15', '1:01:15')
    """
    minutes, second = divmod(round(seconds), 60)
    hour, minute = divmod(minutes, 60)
    return f"{hour}:{minute:02}:{second:02}" if hour else f"{minute}:{second:02}"


def spell_duration(seconds: float) -> str:
    """In the largest unit that suits it.

    >>> [spell_duration(seconds) for seconds in (0.25, 60, 90, 1000, 9000, 3 * 86400)]
    ['0.25 s', '1 min', '90 s', '17 min', '2.5 h', '3 days']
    """
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min"), (1, "s")):
        if seconds >= 2 * size or (seconds == size and unit != "days"):
            break
    count = seconds / size
    return f"{count:,.0f} {unit}" if count >= 10 else f"{count:.2g} {unit}"


def spell_interval(seconds: float) -> str:
    """To three figures, down to an instrument's times.

    >>> [spell_interval(seconds) for seconds in (2.5e-5, 0.01234, 0.9999, 75, 9000)]
    ['25 µs', '12.3 ms', '1 s', '75 s', '2.5 h']
    """
    seconds = float(f"{seconds:.3g}")
    if seconds >= 120:
        return spell_duration(seconds)
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
    size, unit = next((each for each in units if seconds >= each[0]), units[-1])
    return f"{seconds / size:.3g} {unit}"


def hertz(rate: float) -> str:
    """
    >>> hertz(29.97), hertz(10_000)
    ('29.97 Hz', '10 kHz')
    """
    size, unit = (1e6, "MHz") if rate >= 1e6 else (1e3, "kHz") if rate >= 1e3 else (1, "Hz")
    return f"{rate / size:.6g} {unit}"


def hour_ranges(hours: Collection[int]) -> str:
    """
    >>> hour_ranges([0, 7, 8, 23])
    '7-9, 23-1'
    """
    ranges = []
    for start in sorted(hour for hour in hours if (hour - 1) % 24 not in hours):
        end = next(hour for hour in range(start, start + 25) if hour % 24 not in hours)
        ranges.append(f"{start}-{(end - 1) % 24 + 1}")
    return ", ".join(ranges)
