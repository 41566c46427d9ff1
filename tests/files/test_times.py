"""Dates, clock changes, uneven readings, counters and the grid that they all end on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fhmmsep import InputError
from fhmmsep.power.files import meter_from_series

TIMES = pd.date_range("2024-02-12", periods=192, freq="15min")
WATTS = 40.0 * np.random.default_rng(0).integers(2, 60, len(TIMES))
USED_KWH = np.append(0, WATTS.cumsum()) / 4000


def rows(times, values=WATTS):
    return list(zip(times, values, strict=False))


def test_a_date_that_reads_both_ways_is_asked_about(read):
    one_day = rows(TIMES[:96].strftime("03/04/2024 %H:%M"))
    with pytest.raises(InputError, match="--day-first or --month-first"):
        read("time,W", one_day)
    assert read("time,W", one_day, day_first=True).watts.index[0].month == 4
    assert read("time,W", one_day, day_first=False).watts.index[0].month == 3
    with pytest.raises(InputError, match="not a date with the month first"):
        read("time,W", rows(TIMES.strftime("%d/%m/%Y %H:%M")), day_first=False)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p"])
def test_days_that_follow_each_other_settle_the_order(read, form):
    early = TIMES - pd.Timedelta("9D")
    assert (read("time,W", rows(early.strftime(form))).watts.index == early).all()


@pytest.mark.parametrize("digits", [1, 3, 6])
def test_decimals_of_a_second(read, digits):
    times = pd.date_range("2024-02-12 23:59:50", periods=len(WATTS), freq="100ms")
    written = rows(times.strftime("%FT%T.%f").str[: 20 + digits] + "Z")
    assert (read("time,W", written).watts.index == times.tz_localize("UTC")).all()


def test_rows_may_come_in_any_order_and_twice(read):
    order = np.random.default_rng(0).permutation([*range(len(TIMES)), 3, 4, 5])
    assert_allclose(read("time,W", rows(TIMES[order], WATTS[order])).watts, WATTS)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("timezone", [None, "Europe/Paris"])
def test_both_passes_of_the_repeated_hour_count(read, timezone, newest_first):
    times = pd.date_range("2023-10-28", periods=len(WATTS), freq="15min", tz="Europe/Paris")
    written = rows(times.tz_localize(None), WATTS / 4)[:: -1 if newest_first else 1]
    meter = read("time,Wh", written, timezone=timezone)
    assert_allclose(meter.watts, WATTS)
    assert (meter.watts.index == times).all() if timezone else "goes back" in meter.warnings[0]


def test_the_skipped_hour_is_a_gap_only_while_the_zone_is_unknown(read):
    times = pd.date_range("2024-03-09", periods=len(WATTS), freq="15min", tz="America/New_York")
    written = rows(times.tz_localize(None))
    assert_allclose(read("time,W", written, timezone="America/New_York").watts, WATTS)
    assert_allclose(read("time,W", rows(times)).watts, WATTS)
    unknown = read("time,W", written)
    assert (unknown.description["gap_seconds"], unknown.kwh) == (3600, pytest.approx(USED_KWH[-1]))


@pytest.mark.parametrize("day", ["2023-10-28", "2024-03-30"])
def test_numbered_hours_on_a_day_of_23_or_25(read, day):
    times = pd.date_range(day, periods=80, freq="h", tz="Europe/Madrid")
    hours = pd.Series(1, times).groupby(times.date).cumsum()
    written = list(zip(times.date, hours, WATTS, strict=False))
    watts = read("Fecha,Hora,Consumo_Wh", written, timezone="Europe/Madrid").watts
    assert_allclose(watts, WATTS[:80])
    assert (watts.index == times).all()


def test_a_long_gap_is_left_empty(read):
    meter = read("time,W", rows(TIMES)[:50] + rows(TIMES)[150:])
    assert meter.watts[50:150].isna().all()
    assert meter.kwh == pytest.approx((WATTS[:50].sum() + WATTS[150:].sum()) / 4000)
    assert "1 gap (25 h)" in meter.lines()[1]


@pytest.mark.parametrize("stray", ["1970-01-01 00:00:00", "2099-12-31 00:00:00"])
def test_one_stray_time_does_not_stretch_the_grid(read, stray):
    meter = read("time,W", [*rows(TIMES), (stray, 500)])
    assert_allclose(meter.watts, WATTS)
    assert stray[:10] in meter.warnings[0]


def test_readings_written_on_change_hold_until_the_next(read):
    waits = np.random.default_rng(0).geometric(0.01, len(WATTS))
    times = TIMES[0] + pd.to_timedelta(waits.cumsum() - waits, "s")
    watts = read("time,W", rows(times), step="1s").watts
    expected = np.repeat(WATTS[:-1], waits[:-1])
    assert_allclose(watts[: len(expected)], expected)


def test_a_meter_that_changes_its_pace_keeps_the_finer_one(read):
    kept = [*range(0, 96, 2), *range(96, 192)]
    watts = read("time,W", rows(TIMES[kept], WATTS[kept])).watts
    assert_allclose(watts, np.append(WATTS[:96:2].repeat(2), WATTS[96:]))


def test_a_counter_too_coarse_for_its_step_gets_a_warning(read):
    assert "4,000 W" in read("time,kWh", rows(TIMES, USED_KWH.round())).warnings[0]


def test_a_longer_step_keeps_the_energy_and_a_grid_too_large_is_refused(read):
    assert_allclose(read("time,W", rows(TIMES), step="1h").watts, WATTS.reshape(-1, 4).mean(axis=1))
    with pytest.raises(InputError, match="longer --step"):
        read("time,W", rows(TIMES), step="1ms")


def dipped(total):
    return np.where(np.arange(len(total)) == 70, 0, total)


def spiked(total):
    return np.where(np.arange(len(total)) == 70, 9e6, total)


def replaced(total):
    return np.where(np.arange(len(total)) > 70, total - total[70], total)


@pytest.mark.parametrize("fault", [np.array, dipped, spiked, replaced])
def test_a_counter_gives_its_energy_despite_faults(read, fault):
    meter = read("time,kWh", rows(TIMES, fault(5000 + USED_KWH)))
    assert meter.description["quantity"] == "cumulative energy"
    assert meter.kwh == pytest.approx(USED_KWH[-2])
    assert_allclose(meter.watts[71:], WATTS[71:-1])


def test_a_counter_knows_the_energy_of_a_gap_but_not_its_power(read):
    written = rows(TIMES, 5000 + USED_KWH)
    meter = read("time,kWh", written[:50] + written[150:])
    assert meter.watts[49:150].isna().all()
    assert meter.kwh == pytest.approx(USED_KWH[-2])


def test_the_unit_option_can_say_that_rising_energy_is_no_counter(read):
    rising = rows(TIMES, np.sort(WATTS) / 4)
    assert_allclose(read("time,value", rising, unit="Wh:interval").watts, np.sort(WATTS))


@pytest.mark.parametrize("option", [{"unit": "amps"}, {"step": "often"}, {"timezone": "Mars/Base"}])
def test_a_wrong_option_is_named(read, option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        read("time,W", rows(TIMES), **option)


def test_a_regular_series_keeps_its_own_index():
    series = pd.Series(WATTS / 1000, TIMES.tz_localize("Asia/Kolkata").as_unit("ns").rename("when"))
    pd.testing.assert_series_equal(
        meter_from_series(series, "kW").watts, 1000 * series, check_names=False
    )


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (WATTS, "pandas Series"),
        (pd.Series(WATTS), "DatetimeIndex"),
        (pd.Series("off", TIMES), "real numbers"),
        (pd.Series(np.inf, TIMES), "infinite"),
        (pd.Series(np.nan, TIMES), "too few"),
    ],
)
def test_a_series_that_is_no_meter_is_refused(series, cause):
    with pytest.raises(InputError, match=cause):
        meter_from_series(series)
