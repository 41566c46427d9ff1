"""What is not what it seems is not taken for frames in silence."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest

from fhmmsep import InputError
from fhmmsep.validation import checked_frames, lengths_among

QUICK = ["--no-report", "--no-search", "--max-sources", "1", "--max-states", "2"]
RANDOM = np.random.default_rng(0)
TRACES = np.cumsum(RANDOM.random((30, 200)) < 0.03, axis=1) % 2 + RANDOM.normal(0, 0.1, (30, 200))
TIMES = pd.date_range("2024-02-12", periods=200, freq="h")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Time", "%G-W%V-%u %H:%M"),
        ("when", "%Y-%j %H:%M"),
        ("Zeit", "%d. Hornung %Y %H Uhr"),
        ("Date", "%y%m%d%H"),
        ("Year,Month,Day,Hour", "%Y,%m,%d,%H"),
    ],
)
def test_a_meter_whose_dates_cannot_be_read_is_refused(cli, tmp_path, header, form):
    rows = [f"{time:{form}},{500 + 100 * x:.0f}" for time, x in zip(TIMES, TRACES[0], strict=True)]
    (tmp_path / "x.csv").write_text("\n".join([f"{header},Power (W)", *rows]))
    ran = cli("fit", "x.csv", *QUICK)
    assert (ran.status, "2024-01-31 18:00" in ran.err, "--kind frames" in ran.err) == (1, 1, 1)


def test_other_frames_whose_dates_cannot_be_read_get_a_warning(cli, summary):
    pd.DataFrame({"at": TIMES.strftime("%Y-%j %H:%M"), "x": TRACES[0]}).to_csv("x.csv", index=False)
    assert "'2024-043 00:00' cannot be read" in cli("fit", "x.csv", *QUICK).err
    assert summary("x")["kind"] == "frames"


@pytest.mark.parametrize("count", [1, 3, 30])
def test_sequences_given_as_rows_are_pointed_out(cli, count):
    with pytest.warns(UserWarning, match=f"{count} frames? of 200 features.*lengths"):
        lengths_among(list(TRACES[:count]), None, None)
    np.save("x.npy", TRACES[:count])
    assert "--joint" in cli("fit", "x.npy", *QUICK).err


def test_a_short_run_of_wide_frames_is_not():
    frames = np.outer(np.arange(30) % 10 < 5, np.hanning(200)) + RANDOM.normal(0, 0.01, (30, 200))
    with warnings.catch_warnings(action="error"):
        lengths_among(frames * RANDOM.random(200), None, None)


@pytest.mark.parametrize("X", [[TRACES[0], TRACES[1, :50]], TRACES[..., None]])
def test_a_list_of_sequences_is_told_how_to_be_joined(X):
    with pytest.raises(InputError, match="concatenate"):
        checked_frames(X, None)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux's cap on memory")
@pytest.mark.parametrize(("rows", "cause"), [(2**30, "over the limit"), (2**28, "out of memory")])
def test_an_array_too_large_for_the_memory_is_blamed_itself(cli, frames_file, rows, cause):
    import resource

    import psutil

    cli("fit", frames_file(), *QUICK)  # all is imported before the cap
    with open("big.npy", "wb") as file:  # noqa: PTH123
        header = {"descr": "<f8", "fortran_order": False, "shape": (rows, 1)}
        np.lib.format.write_array_header_1_0(file, header)
        file.truncate(file.tell() + 8 * rows)  # a hole, which takes no room
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, limits[1]))
    try:
        ran = cli("fit", "big.npy")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    assert (ran.status, cause in ran.err) == (1, True)
