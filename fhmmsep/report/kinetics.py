"""The levels, dwells and rates of a source of frames, as cells of a table."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from fhmmsep.wording import number, spell_interval

MOST_RATES = 6  # all those of three states; of more, the quickest
ENDLESS = "endless"
Source = dict[str, Any]


def levels(values: Sequence[float]) -> str:
    return " / ".join(number(value + 0.0) for value in values)


def dwells_in_seconds(means: Sequence[float | None]) -> str:
    return " / ".join(ENDLESS if mean is None else spell_interval(mean) for mean in means)


def dwells_in_frames(means: Sequence[float | None]) -> str:
    return " / ".join(number(mean) or ENDLESS for mean in means)


def rates(matrix: Sequence[Sequence[float]]) -> str:
    """
    >>> rates([[0, 12.5], [250, 0]])
    '0→1: 12.5, 1→0: 250'
    """
    moves = {(i, j): rate for i, row in enumerate(matrix) for j, rate in enumerate(row) if rate}
    shown = sorted(sorted(moves, key=moves.__getitem__)[-MOST_RATES:])
    rest = [f"{len(moves) - len(shown)} slower"] if len(moves) > len(shown) else []
    return ", ".join([*(f"{i}→{j}: {number(moves[i, j])}" for i, j in shown), *rest])


def pooled(sources: Sequence[Source]) -> tuple[list[Source], str]:
    """Give copies the mean of what their arbitrary paths say, and return a note that says so."""
    groups: dict[str, list[Source]] = {}
    for source in sources:
        groups.setdefault(source.get("copy_of") or source["name"], []).append(source)
    means: dict[str, Source] = {}
    notes = []
    for group in (group for group in groups.values() if len(group) > 1):
        mean = {key: fmean(s[key] for s in group) for key in ("share", "active") if key in group[0]}
        means |= {source["name"]: mean for source in group}
        notes.append(f"{', '.join(s['name'] for s in group)} are copies of one source.")
    return [source | means.get(source["name"], {}) for source in sources], " ".join(notes)
