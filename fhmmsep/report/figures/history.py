"""How the structure was found."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fhmmsep.parameters import Array
from fhmmsep.report import axes
from fhmmsep.report.charts import ACCENT, COLUMNS, Area, Chart, Dots, Line
from fhmmsep.report.tables import Table
from fhmmsep.wording import number

History = Sequence[dict[str, Any]]
NATS_OF_NOTE = 5  # the scale of FIC is linear up to about here, and then logarithmic
MOST_MOVES = 100  # the table keeps the last of a longer list
# From these moves on the model is scored differently, so FIC cannot be compared across them.
NEW_DATA = ("survey", "all data", "fold")
MOVES = {
    "start": "start",
    "prune": "drop states that had faded",
    "merge": "merge two states",
    "split": "split a state",
    "add": "add a source",
    "drop": "drop a source",
    "join": "join two sources",
    "factor": "factor into two sources",
    "unmix": "unmix several sources at once",
    "reseed": "start a source afresh",
    "refresh": "infer the states anew",
    "resize": "resize to the limits that were set",
    "survey": "take in badly explained stretches",
    "fold": "fold the parts of each sound into one source",
    "sample": "sample",
    "all data": "fit to all the data",
}


def history_charts(history: History) -> list[Chart]:
    if len(history) < 2 or not any(step["n_states"] for step in history):
        return []
    return [_fic_chart(history), _size_chart(history)]


def moves_table(history: History) -> Table:
    """Each change of structure, with the FIC at which it settled."""
    starts = [i for i, step in enumerate(history) if i == 0 or step["move"] != "em"]
    rows = []
    for start, stop in zip(starts, [*starts[1:], len(history)], strict=False):
        step, last = history[start], history[stop - 1]
        is_comparable = start and step["move"] not in NEW_DATA
        gain = last["fic"] - history[start - 1]["fic"] if is_comparable else None
        in_vain = sum(len(each["rejected"]) for each in history[start:stop])
        rows.append(
            (
                MOVES.get(step["move"]) or step["move"],
                " ".join(map(str, last["n_states"])) or "none",
                number(gain),
                str(in_vain or ""),
            )
        )
    header = ("move", "states", "FIC gained", "then rejected")
    return Table(header, rows[-MOST_MOVES:], text_columns=(0, 1))


def _fic_chart(history: History) -> Chart:
    steps = [history[0], *takewhile(lambda step: step["move"] not in NEW_DATA, history[1:])]
    x = np.array([step["iteration"] for step in steps], dtype=float)
    fic = np.array([step["fic"] for step in steps])
    fic = fic - fic.max() if np.isfinite(fic).all() else 0 * x
    moved = np.array([step["move"] != "em" for step in steps])
    shown = moved | (np.arange(len(steps)) % (len(steps) // COLUMNS + 1) == 0)
    y = _compressed(fic)
    return Chart(
        "FIC, from its best; dots are moves",
        axes.numbers(0, x[-1], "iteration", whole=True),
        axes.warped(min(fic.min(), -1), 0, "nats", _compressed),
        [Line(x[shown], y[shown], ACCENT), Dots(x[moved], y[moved], ACCENT)],
        height=8,
    )


def _compressed(nats: ArrayLike) -> Array:
    """The first iterations gain thousands of nats, and the moves that matter a few."""
    return np.arcsinh(np.divide(nats, NATS_OF_NOTE))


def _size_chart(history: History) -> Chart:
    steps = history[:: len(history) // COLUMNS + 1]
    edges = np.array([*(step["iteration"] for step in steps), history[-1]["iteration"] + 1.0])
    sizes = np.zeros((max(len(step["n_states"]) for step in steps) + 1, len(steps)))
    for column, step in zip(sizes.T, steps, strict=True):
        column[1 : len(step["n_states"]) + 1] = step["n_states"]
    tops = sizes.cumsum(axis=0)
    return Chart(
        "Size of the model; each band is a source",
        axes.numbers(0, edges[-1], "iteration", whole=True),
        axes.numbers(0, tops.max(), "states", whole=True),
        [
            Area(edges, tops[m], tops[m + 1], ACCENT, 0.4 if m % 2 else 0.75)
            for m in range(len(tops) - 1)
        ],
        height=8,
    )
