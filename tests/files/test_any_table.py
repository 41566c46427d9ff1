"""Whatever a file holds, the reader gives a sound meter or a one-line InputError."""

import io
import json
import os
import warnings

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fhmmsep import InputError

seeded = settings(
    max_examples=int(os.environ.get("FHMMSEP_EXAMPLES", 60)),
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
TIMES = pd.date_range("2023-10-29", periods=16, freq="30min")
NAMES = ["time", "Date", "Hour", "W", "kWh", "Import kWh", "export", "unit", "state", "", "id"]
ODD_CELLS = [
    *["", "?", "0", "-1", "1e308", "1e-320", "1,5", "1.234,5", '"', "kWh", "5 kW", "nan", "\0"],
    *["24:00", "0000-00-00", "9999-12-31 23:59", "1900-01-01", "01/02/03", "1700000000", "45000"],
    *["2023-10-29T02:30+02:00", "2024-03-31 02:30", "2023-10-29 25:61", "٣", "2023-10-29"],
]
cells = st.sampled_from(ODD_CELLS) | st.text(st.characters(codec="utf-8"), max_size=8)
columns = st.sampled_from(
    [
        *(TIMES.strftime(form) for form in ("%F %T", "%FT%TZ", "%d/%m/%Y", "%H:%M", "%H", "%s")),
        *(np.arange(16) * 0.25 + 100, np.arange(16) % 5 * 300, [0] * 16, ["kWh", "W"] * 8),
    ]
)
options = st.fixed_dictionaries(
    {},
    optional={
        "unit": st.sampled_from(["W", "kWh", "kWh:counter"]),
        "columns": st.lists(st.sampled_from(NAMES), max_size=2),
        "step": st.sampled_from(["1min", "1d"]),
        "timezone": st.just("Europe/Paris"),
        "day_first": st.booleans(),
    },
)


@st.composite
def tables(draw):
    chosen = draw(st.lists(st.tuples(st.sampled_from(NAMES), columns), min_size=1, max_size=3))
    if draw(st.booleans()):
        chosen.insert(0, ("time", TIMES))
    length = draw(st.integers(0, len(TIMES)))
    rows = [[name for name, _ in chosen], *([str(c[i]) for _, c in chosen] for i in range(length))]
    for row, cell in draw(st.lists(st.tuples(st.sampled_from(rows), cells), max_size=6)):
        row[draw(st.integers(0, len(row) - 1))] = cell
    separator = draw(st.sampled_from(",;\t "))
    return "\n".join(map(separator.join, rows[draw(st.booleans()) :])).encode()


def sound_files():
    table = pd.DataFrame({"time": TIMES, "W": np.arange(16.0)})
    files = [io.BytesIO() for _ in range(3)]
    table.to_parquet(files[0])
    table.to_excel(files[1])
    table.to_csv(files[2], compression={"method": "gzip", "mtime": 0})
    return [file.getvalue() for file in files]


@st.composite
def damaged(draw, files=sound_files()):  # noqa: B008
    content = bytearray(files[draw(st.integers(0, len(files) - 1))])
    for place, byte in draw(st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)))):
        content[int(place * len(content))] = byte
    return bytes(content)


def check(read, content, options):
    try:
        with warnings.catch_warnings(action="error"):
            meter = read(content, **options)
    except InputError as error:
        assert str(error).isprintable()
        return
    assert meter.watts.notna().any()
    assert not np.isinf(meter.watts).any()
    assert meter.watts.index.to_series().diff().nunique() <= 1
    assert json.dumps(meter.description, allow_nan=False)
    assert meter.lines()


@seeded
@given(tables(), options)
def test_any_table(read, content, options):
    check(read, content, options)


@seeded
@given(damaged() | st.binary())
def test_any_bytes(read, content):
    check(read, content, {})
