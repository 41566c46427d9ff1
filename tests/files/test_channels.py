"""Legs and reactive power beside the total, a solar home's own use, and the sign of import."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fhmmsep import InputError
from fhmmsep.power.files import meter_from_frame, meter_from_series, read_meter

TIMES = pd.date_range("2024-06-03", periods=2 * 288, freq="5min", name="time")
ROW = np.arange(len(TIMES))
ONE = 150.0 + 90 * (ROW % 11 < 4) + 2000 * (ROW % 47 == 5)
TWO = 60.0 + 1200 * (ROW % 61 < 2)
USE, VAR = ONE + TWO, 20.0 + 70 * (ROW % 11 < 4)
SUN = (3000 * np.sin(2 * np.pi * (ROW / 288 - 0.25))).clip(0).round()
NET = USE - SUN
DRAWN, FED = NET.clip(0), (-NET).clip(0)
BATTERY = NET.clip(-800, 300)  # positive while it supplies the home


@pytest.fixture(params=["file", "frame"])
def meter(request, tmp_path):
    def read(columns_of_table, **options):
        table = pd.DataFrame(columns_of_table, TIMES)
        if request.param == "frame":
            return meter_from_frame(table, **options)
        table.to_csv(tmp_path / "meter.csv")
        return read_meter(tmp_path / "meter.csv", **options)

    return read


BOTH = {"L1": ONE, "L2": TWO}
CHANNELS = {
    "legs": ({"Power L1 (W)": ONE, "Power L2 (W)": TWO}, BOTH),
    "legs and total": ({"P total (W)": USE, "P2 (kW)": TWO / 1e3, "P1 (kW)": ONE / 1e3}, BOTH),
    "idle third": ({"Mains_A (W)": ONE, "Mains_B (W)": TWO, "Mains_C (W)": 0}, BOTH),
    "reactive": ({"power_w": USE, "Reactive (kvar)": VAR / 1e3}, {"reactive": VAR}),
    "reactive energy": ({"Import Wh": USE / 12, "Import varh": VAR / 12}, {"reactive": VAR}),
    "no units": (
        {"mains": USE, "mains_l1": ONE, "mains_l2": TWO, "mains_var": VAR, "oven": TWO},
        BOTH | {"reactive": VAR},
    ),
    "reactive of each leg": (
        {"L1 W": ONE, "L2 W": TWO, "L1 var": VAR - 5, "L2 var": 5, "L1 V": 230, "L2 V": 231},
        BOTH | {"reactive": VAR},
    ),
    "tariffs": ({"Import P1 (W)": USE * (SUN > 0), "Import P2 (W)": USE * (SUN == 0)}, {}),
    "some circuits": ({"Mains (W)": USE, "Plug 1 (W)": TWO, "Plug 2 (W)": VAR}, {}),
}


@pytest.mark.parametrize(("table", "channels"), CHANNELS.values(), ids=CHANNELS)
def test_channels_are_kept_and_the_total_stays_the_real_power(meter, table, channels):
    found = meter(table)
    assert_allclose(found.watts, USE)
    assert list(found.channels) == list(channels)
    assert found.channels.index.equals(found.watts.index)
    for name, values in channels.items():
        assert_allclose(found.channels[name], values)


def test_channels_follow_the_step_and_come_from_rows_too(read):
    rows = [
        (f"sensor.{name}", value, time)
        for name, values in {"power_l1": ONE, "power_l2": TWO, "reactive_power": VAR}.items()
        for time, value in zip(TIMES, values, strict=True)
    ]
    channels = read("entity_id,state,last_changed", rows, step="15min").channels
    expected = np.stack([ONE, TWO, VAR], axis=1).reshape(-1, 3, 3).mean(axis=1)
    assert_allclose(channels[["L1", "L2", "reactive"]], expected, atol=1e-3)


def test_one_appliance_is_not_given_the_reactive_power_of_the_home(meter):
    table = {"Power (W)": USE, "Oven (W)": TWO, "Reactive (var)": VAR}
    assert meter(table, columns=["Oven (W)"]).channels.empty
    assert list(meter(table, columns=["Power (W)"]).channels) == ["reactive"]


SOLAR = {
    "net": {"Grid (W)": NET, "Solar (W)": SUN},
    "generation below zero": {"Power (W)": NET, "PV (kW)": -SUN / 1e3},
    "inverter asleep": {"Power (W)": NET, "Generation (W)": np.where(SUN > 0, SUN, np.nan)},
    "import and export": {"Import (W)": DRAWN, "Export (W)": FED, "Production (W)": SUN},
    "import called consumption": {"Consumption (W)": DRAWN, "Return (W)": FED, "PV (W)": SUN},
    "two strings": {"Grid (W)": NET, "PV1 (W)": SUN / 4, "PV2 (W)": 3 * SUN / 4},
    "small panels": {"Power (W)": USE - SUN / 20, "Solar (W)": SUN / 20},
    "already the own use": {"Power (W)": USE, "Solar (W)": SUN},
    "own use beside the net": {"Grid (W)": NET, "Load (W)": USE},
    "battery": {"Grid (W)": NET - BATTERY, "Solar (W)": SUN, "Battery (W)": -BATTERY},
    "battery each way": {
        "Grid (W)": NET - BATTERY,
        "Solar (W)": SUN,
        "Battery charge (W)": (-BATTERY).clip(0),
        "Battery discharge (W)": BATTERY.clip(0),
    },
}


@pytest.mark.parametrize("table", SOLAR.values(), ids=SOLAR)
def test_with_generation_the_total_is_the_homes_own_use(meter, table):
    found = meter(table)
    assert_allclose(found.watts, USE)
    assert (found.kwh, found.warnings) == (pytest.approx(USE.sum() / 12_000), [])


def test_the_legs_of_a_solar_home_add_up_to_its_own_use(meter):
    found = meter({"L1 (W)": ONE - SUN / 2, "L2 (W)": TWO - SUN / 2, "Solar (W)": SUN})
    assert_allclose(found.channels, np.stack([ONE, TWO], axis=1))


def test_generation_is_not_added_to_a_named_column_or_without_the_export(meter):
    assert_allclose(meter(SOLAR["net"], columns=["Grid (W)"]).watts, NET)
    assert_allclose(meter({"Import (W)": DRAWN, "Solar (W)": SUN}).watts, DRAWN)


def test_import_written_as_negative_is_turned_despite_a_positive_reading(meter):
    found = meter({"Grid (W)": np.where(ROW == 100, 3, -USE)})
    assert_allclose(found.watts, np.where(ROW == 100, -3, USE))
    assert "--invert" in found.warnings[0]


def test_a_reversed_clamp_is_turned_and_named(meter):
    found = meter({"L1 (W)": ONE, "L2 (W)": -TWO})
    assert_allclose(found.watts, USE)
    assert "'L2 (W)'" in found.warnings[0]
    with_total = meter({"L1 (W)": ONE, "L2 (W)": -TWO, "Total (W)": ONE - TWO})
    assert "'L2 (W)' is negative" in with_total.warnings[0]


def test_generation_shows_which_sign_is_import(meter):
    assert_allclose(meter({"Grid (W)": -NET, "Solar (W)": SUN}).watts, USE)


@pytest.mark.parametrize(("beside", "right"), [({}, NET), ({"Solar (W)": SUN}, USE)])
def test_with_panels_a_negative_import_is_pointed_out_and_invert_settles_it(meter, beside, right):
    assert "--invert" in meter({"Grid (W)": -NET} | beside).warnings[0]
    for found in meter({"Grid (W)": -NET} | beside, invert=True), meter({"Grid (W)": NET} | beside):
        assert_allclose(found.watts, right)
        assert not found.warnings


def test_a_series_can_be_inverted():
    assert_allclose(meter_from_series(pd.Series(-NET, TIMES), invert=True).watts, NET)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (pd.DataFrame({"power": USE}), "DatetimeIndex"),
        (pd.DataFrame({"power": "off"}, TIMES), "holds numbers"),
        (pd.DataFrame({"flat": ONE, "shed": TWO}, TIMES), "several columns"),
    ],
)
def test_a_frame_that_is_no_meter_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        meter_from_frame(table)
