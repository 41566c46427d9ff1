"""Meter files that would give a wrong total or wrong times if they were taken at their word."""

import datetime
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fhmmsep.power.files import meter_from_series

STEP = pd.Timedelta("15min")
TIMES = pd.date_range("2024-02-12", periods=3 * 96, freq=STEP)
ENDS = TIMES + STEP
WATTS = 4.0 * np.random.default_rng(0).choice([40, 43, 70, 72, 300, 705], len(TIMES))
KWH = WATTS / 4000
COUNT = 1500 + np.append(0, KWH.cumsum())
TO_24 = ENDS.strftime("%H:%M").str.replace("00:00", "24:00")


def rows(*columns):
    return list(zip(*columns, strict=False))


def assert_read(meter, watts=WATTS, times=TIMES):
    assert_allclose(meter.watts, watts, atol=1e-3)
    assert list(meter.watts.index.tz_localize(None)) == list(times[: len(watts)])
    assert meter.kwh == pytest.approx(np.nansum(watts) / 4000)


ENDED = {
    "by its name": ("Interval ending,kWh", ENDS[:-5]),
    "up to 24:00": ("Date,Time,kWh", TIMES.date, TO_24),
    "up to 2400": ("Date,Time,kWh", TIMES.date, TO_24.str.replace(":", "")),
    "in one cell": ("Time,kWh", TIMES.strftime("%F ") + TO_24),
    "00:00 under the old date": ("Date,Time,kWh", TIMES.date, ENDS.strftime("%H:%M")),
    "last minute": ("Time,kWh", ENDS[:-5] - STEP / 15),
    "by the title": ("Times mark the end of each interval\n\nTime,kWh", ENDS[:-5]),
    "whole days": ("Horodate,kWh", ENDS.strftime("%FT%T+01:00")),
}


@pytest.mark.parametrize("table", ENDED.values(), ids=ENDED)
def test_times_that_end_their_intervals(read, table):
    assert_read(read(table[0], rows(*table[1:], KWH)), WATTS[: len(table[1])])


def test_a_counter_is_read_at_its_time_whatever_that_is_called(read):
    assert_read(read("End,kWh", rows(ENDS, COUNT[1:])), WATTS[1:], ENDS)


@pytest.mark.parametrize("day", ["2023-10-28", "2024-03-30"])
@pytest.mark.parametrize("by_the_start", [False, True])
def test_ends_across_a_clock_change(read, day, by_the_start):
    starts, hour = pd.date_range(day, periods=60, freq="h", tz="Europe/Madrid"), 4 * STEP
    ends = starts.tz_localize(None) + hour if by_the_start else (starts + hour).tz_localize(None)
    watts = read("End,Wh", rows(ends, WATTS), timezone="Europe/Madrid").watts
    assert (list(watts.index), list(watts)) == (list(starts), list(WATTS[:60]))


FIRSTS = np.delete(np.arange(len(TIMES)), [11, 12, 13, 40, 41, 42, 43, 44, 287])
COUNTS = np.where(FIRSTS == 10, 4, np.where(FIRSTS == 286, 2, 1))  # and a gap from row 40
STARTS, STOPS = TIMES[FIRSTS], TIMES[FIRSTS] + COUNTS * STEP
SPANS = {
    "end": ("Start,End", STARTS, STOPS),
    "last second": ("Start,End", STARTS, STOPS - pd.Timedelta("1s")),
    "last minute": ("Date,From,To", STARTS.date, STARTS.time, (STOPS - STEP / 15).time),
    "one cell": ("Period", STARTS.strftime("%F %R to ") + STOPS.strftime("%F %R")),
    "minutes": ("Time,Duration", STARTS, 15 * COUNTS),
    "seconds to the end": ("End time,Interval length", STOPS, 900 * COUNTS),
    "iso": ("Time,Resolution", STARTS, [f"PT{15 * count}M" for count in COUNTS]),
}


@pytest.mark.parametrize("table", SPANS.values(), ids=SPANS)
def test_rows_that_state_their_own_end_or_length(read, table):
    expected = WATTS.copy()
    expected[10:14], expected[40:45], expected[287] = WATTS[10], np.nan, WATTS[286]
    assert_read(read(f"{table[0]},kWh", rows(*table[1:], KWH[FIRSTS] * COUNTS)), expected)


@pytest.mark.parametrize("per_hour", [2, 4])
def test_a_counter_that_starts_again_every_hour(read, per_hour):
    times = pd.date_range(TIMES[0], periods=len(KWH) + 1, freq=4 * STEP / per_hour)
    so_far = KWH.reshape(-1, per_hour).cumsum(axis=1).ravel()
    for stamps in times[1:], times[:-1]:
        meter = read("time,kWh", rows(stamps, so_far))
        assert_allclose(meter.watts, 1000 * per_hour * KWH[1:], atol=1e-3)


@pytest.mark.parametrize(
    ("unit", "before", "after"),
    [("kWh", 1, 1000), ("kWh", 1000, 1), ("Wh", 1, 1000), ("kWh", 1, 10)],
)
def test_a_counter_that_changes_its_unit(read, unit, before, after):
    written = COUNT * np.where(np.arange(len(COUNT)) < 100, before, after)
    meter = read(f"time,{unit}", rows(TIMES, written))
    assert_read(meter, WATTS[:-1])
    assert "changes its unit" in meter.warnings[0]


@pytest.mark.parametrize("polls", [2, 5])
def test_a_counter_that_is_read_more_often_than_it_moves(read, polls):
    times = pd.date_range(TIMES[0], periods=polls * len(TIMES), freq=STEP / polls)
    assert_read(read("time,kWh", rows(times, COUNT.repeat(polls))), WATTS[:-1])


def test_a_counter_that_rests_is_not_stale(read):
    watts = WATTS * (TIMES.hour < 8)
    meter = read("time,kWh", rows(TIMES, 1500 + np.append(0, watts.cumsum()) / 4000))
    assert_read(meter, watts[:-1])
    assert not meter.warnings


@pytest.mark.parametrize("code", [65535, 6553.5, -32768, 2**32 - 1, -9999, -1, 3.4e38, 7_654_321])
def test_error_codes_are_gaps(read, code):
    is_code = np.arange(len(WATTS)) % 50 == 7
    meter = read("time,W", rows(TIMES, np.where(is_code, code, WATTS)))
    assert_read(meter, np.where(is_code, np.nan, WATTS))
    assert " 6 " in meter.warnings[0]


def test_a_reading_that_only_looks_like_a_code_is_kept(read):
    watts = np.append(3276.7, WATTS[1:])
    assert_read(read("time,W", rows(TIMES, watts)), watts)


@pytest.mark.parametrize("label", ["Daily total", "Interval"])
@pytest.mark.parametrize("at", ["0s", "86399s", "86400s"])
def test_rows_of_totals_are_left_out(read, label, at):
    totals = rows(TIMES[::96] + pd.Timedelta(at), KWH.reshape(3, -1).sum(axis=1), 3 * [label])
    readings = rows(TIMES, KWH, len(KWH) * ["Interval"])
    assert_read(read("Time,kWh,Type", sorted(readings + totals)))


def test_a_dated_total_of_the_whole_table_is_left_out(read):
    assert_read(read("Time,kWh", [*rows(TIMES, KWH), (ENDS[-1], KWH.sum())]))


def test_power_that_seems_to_change_its_unit_gets_a_warning(read):
    written = np.where(TIMES.day < 14, WATTS, WATTS / 1000)
    assert "unit changes" in read("time,W", rows(TIMES, written)).warnings[0]


def test_a_counter_that_is_read_only_after_its_hourly_reset_lacks_that_step(read):
    meter = read("time,kWh", rows(TIMES, KWH.reshape(-1, 4).cumsum(axis=1).ravel() - KWH))
    assert_read(meter, np.where(TIMES.minute == 45, np.nan, WATTS)[:-1])
    assert "back at zero" in meter.warnings[0]


@pytest.mark.parametrize("name", ["value", "Power (W)"])
def test_a_unit_in_each_row(read, name):
    is_large = WATTS > 1000
    written = rows(TIMES, np.where(is_large, WATTS / 1000, WATTS), np.where(is_large, "kW", "W"))
    assert_read(read(f"time,{name},unit", written))


def test_thousands_written_as_k(read):
    cells = [f"{watts / 1000:.2f} K" if watts > 1000 else f"{watts:.0f}" for watts in WATTS]
    assert_read(read("time,Power (W)", rows(TIMES, cells)))


def test_hourly_means_before_a_finer_history_count_but_are_not_split():
    fine = pd.Series(WATTS.repeat(15), pd.date_range(TIMES[0], ENDS[-1], freq="min")[:-1])
    history = pd.concat([fine[:1440].resample("h").mean(), fine[1440:]])
    meter = meter_from_series(history)
    assert_allclose(meter.watts, fine.mask(fine.index < fine.index[1440]))
    assert (meter.kwh, "--step" in meter.warnings[0]) == (pytest.approx(KWH.sum()), True)
    assert_allclose(meter_from_series(history, step="1h").watts, fine.resample("h").mean())


@pytest.mark.parametrize("first", ["2023-10-26", "2024-03-28"])
@pytest.mark.parametrize("pace", ["h", "D"])
def test_a_daily_grid_keeps_to_midnight_across_a_clock_change(first, pace):
    days = pd.date_range(first, periods=9).tz_localize("Europe/Paris")
    times = pd.date_range(days[0], days[-1], freq="h")[:-1] if pace == "h" else days[:-1]
    meter = meter_from_series(pd.Series(100.0 * times.day, times), step="1d")
    assert list(meter.watts.index) == list(days[:-1])
    assert_allclose(meter.watts, 100 * days.day[:-1])


@pytest.mark.parametrize(("written", "asked"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_a_label_is_found_however_its_accents_are_composed(read, written, asked):
    kitchen = unicodedata.normalize(written, "Küche")
    both = rows(TIMES, len(TIMES) * [kitchen], WATTS) + rows(TIMES, len(TIMES) * ["Bad"], KWH)
    assert_read(read("time,sensor,W", both, columns=[unicodedata.normalize(asked, "Küche")]))


def workbook(header, body, formats=(), from_1904=False):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in [header, *body]:
        book.active.append(row)
        for cell, form in zip(book.active[book.active.max_row], formats, strict=False):
            cell.number_format = form
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_workbooks_24_00_and_bare_day_numbers(read, from_1904):
    clocks = (np.arange(len(TIMES)) % 96 + 1) / 96
    body = rows(TIMES.date, clocks, KWH)
    assert_read(read(workbook(["Date", "Time", "kWh"], body, ["yyyy-mm-dd", "hh:mm"], from_1904)))
    zero = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30)
    body = rows((TIMES - zero) / (96 * STEP), KWH)
    assert_read(read(workbook(["Date", "kWh"], body, from_1904=from_1904)))


@pytest.mark.parametrize("form", ["yyyy-mm-dd hh:mm:ss.000", "General"])
def test_a_workbooks_times_under_a_second(read, form):
    times = pd.date_range("2024-02-12 10:00", periods=len(WATTS), freq="100ms")
    days = (times - datetime.datetime(1899, 12, 30)) / (96 * STEP)
    watts = read(workbook(["Time", "W"], rows(days, WATTS), [form])).watts
    assert (list(watts.index), list(watts)) == (list(times), list(WATTS))
