"""Containers, encodings, numbers and the shapes of tables; and the limits on all of them."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fhmmsep import InputError
from fhmmsep.power.files import read_meter
from fhmmsep.tables import text

TIMES = pd.date_range("2024-02-12", periods=96, freq="30min")
KW = np.random.default_rng(0).integers(100, 3000, len(TIMES)) / 1000
TABLE = pd.DataFrame({"Zeit": TIMES, "Leistung Küche (kW)": KW})
CSV = TABLE.to_csv(index=False)


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


FILES = {
    "marked utf-8": lambda: CSV.encode("utf-8-sig"),
    "utf-16": lambda: TABLE.to_csv(index=False, sep="\t").encode("utf-16"),
    "unmarked utf-16": lambda: CSV.encode("utf-16-le"),
    "code page": lambda: TABLE.to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
    "quoted decimal commas": lambda: TABLE.to_csv(index=False, decimal=",").encode(),
    "carriage returns": lambda: CSV.replace("\n", "\r").encode(),
    "empty rows": lambda: CSV.replace("\n", "\r\n,\r\n\r\n").encode(),
    "gzip": lambda: gzip.compress(CSV.encode()),
    "bzip2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
    "zip": lambda: zipped({"a/export.csv": CSV, "__MACOSX/a/._export.csv": "x"}),
    "xlsx": lambda: saved(lambda file: TABLE.to_excel(file, index=False, startrow=3, startcol=1)),
    "parquet": lambda: saved(TABLE.set_index("Zeit").to_parquet),
}


@pytest.mark.parametrize("make", FILES.values(), ids=FILES)
def test_every_container_gives_the_same_readings(read, make):
    meter = read(make())
    assert_allclose(meter.watts, 1000 * KW)
    assert (meter.watts.index == TIMES).all()
    assert meter.description["columns"] == ["Leistung Küche (kW)"]
    assert meter.kwh == pytest.approx(KW.sum() / 2)


def test_parquet_keeps_its_time_zone(read):
    table = TABLE.set_index(TIMES.tz_localize("Asia/Tokyo")).drop(columns="Zeit")
    index = read(saved(table.to_parquet)).watts.index
    assert str(index.tz) == "Asia/Tokyo"
    assert (index == table.index).all()


@pytest.mark.parametrize("separator", [",", " ", ";"])
def test_a_file_of_many_chunks_loses_no_row(read, monkeypatch, separator):
    monkeypatch.setattr(text, "CHUNK", 500)
    lines = TABLE.to_csv(index=False, sep=separator, date_format="%FT%T").splitlines()
    lines[60] = separator.join(f'"{cell}"' for cell in lines[60].split(separator))
    assert_allclose(read("\n".join(lines)).watts, 1000 * KW)


@pytest.mark.parametrize(
    ("cells", "watts"),
    [
        (["1 234,5", "980", "2 000"], [1234.5, 980, 2000]),
        (["1.234,5", "980,25", "2.000"], [1234.5, 980.25, 2000]),
        (["1,234.5", "(80)", "2,000"], [1234.5, -80, 2000]),
        (["1,234", "850", "2,000"], [1234, 850, 2000]),
        (["950 W", "1.2 kW", "2e3"], [950, 1200, 2000]),
        (["100", "?", "unavailable", "", "300"], [100, np.nan, np.nan, np.nan, 300]),
        (["-100", "0", "-300"], [100, 0, 300]),
    ],
)
def test_numbers_as_people_write_them(read, cells, watts):
    rows = [(time, f'"{cell}"') for time, cell in zip(TIMES, cells, strict=False)]
    assert_allclose(read("time,power (W)", rows).watts, watts)


def test_a_unit_may_be_spelt_two_ways(read):
    rows = [(t, kw, "KW" if t == TIMES[3] else "kW") for t, kw in zip(TIMES, KW, strict=True)]
    assert_allclose(read("time,value,unit", rows).watts, 1000 * KW)


@pytest.mark.parametrize(
    "slots",
    [
        [f"{time:%H:%M}" for time in TIMES[:48]],
        [f"{time:%I:%M %p}" for time in TIMES[1:49]],
        [f"HH{n + 1}" for n in range(48)],
    ],
)
def test_one_day_a_row(read, slots):
    days = zip(["12/02/2024", "13/02/2024"], KW.reshape(2, 48), strict=True)
    rows = [("1200012345678", day, "kW", kw.sum(), *kw) for day, kw in days]
    watts = read(",".join(["MPAN", "Date", "Units", "Total", *slots]), rows).watts
    assert_allclose(watts, 1000 * KW)
    assert (watts.index == TIMES).all()


def test_one_day_a_column(read):
    rows = [(f"{hour}:00", *range(100 + hour, 244, 24)) for hour in range(24)]
    header = ",".join(["Time", *(f"2024-02-{day}" for day in range(10, 16))])
    assert_allclose(read(header, rows, unit="W").watts, np.arange(100, 244))


def test_one_sensor_a_row(read):
    header = ",".join(["entity_id,type,unit", *TIMES.strftime("%FT%TZ")])
    rows = [("sensor.b,grid_return,kW", *KW[::-1]), ("sensor.a,grid_consumption,kW", *KW)]
    assert_allclose(read(header, rows).watts, 1000 * KW)


def test_columns_are_listed_when_open_and_added_when_named(read):
    rows = list(zip(TIMES, KW, KW[::-1] / 2, strict=True))
    header = "time,Upstairs (kW),Shed (kW)"
    with pytest.raises(InputError, match=r"'Upstairs \(kW\)', 'Shed \(kW\)'.*--column"):
        read(header, rows)
    with pytest.raises(InputError, match=r"'Attic' is not in the file.*'Shed \(kW\)'"):
        read(header, rows, columns=["Attic"])
    both = read(header, rows, columns=["upstairs", "Shed (kW)"])
    assert_allclose(both.watts, 1000 * (KW + KW[::-1] / 2))


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["AAA1000000"] = "time", 1
    return saved(book.save)


REFUSED = {
    "is empty": lambda: b"",
    "no rows with a date": lambda: b"time,watts\n",
    "two are needed": lambda: b"time,W\n2024-01-01 00:00,5\n",
    "not a table": lambda: bytes(range(256)) * 10,
    "infinite": lambda: (CSV + "2024-02-14 00:00:00,inf\n").encode(),
    "more cells than the header": lambda: CSV.replace(".", ",").encode(),
    "same times": lambda: (CSV + TABLE.assign(Zeit=TIMES[::-1]).to_csv(index=False)).encode(),
    "does not look like electric": lambda: CSV.replace("Leistung Küche (kW)", "Gas").encode(),
    "cut short": lambda: gzip.compress(CSV.encode())[:-40],
    "Parquet file is damaged": lambda: FILES["parquet"]()[:-40],
    "unpack the one": lambda: zipped({"a.csv": CSV, "b.csv": CSV}),
    "a line is longer": lambda: gzip.compress(b"1" * 2**22),
    "2,000 columns": lambda: b"2024-01-01 00:00" + b",1" * 3000,
    "sheets span more": far_cell,
}


@pytest.mark.parametrize(("cause", "make"), REFUSED.items(), ids=REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(read, cause, make):
    with pytest.raises(InputError, match=cause):
        read(make())


@pytest.mark.parametrize(
    ("limit", "cause"), [("HARMLESS_BYTES", "swells"), ("MAX_ROWS", "rows"), ("MAX_BYTES", "GiB")]
)
def test_a_file_that_swells_is_given_up_at_the_limit(read, monkeypatch, limit, cause):
    monkeypatch.setattr(text, limit, 10_000)
    with pytest.raises(InputError, match=cause):
        read(gzip.compress(b"2024-01-01 00:00,1\n" * 200_000))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot open gone\.csv"):
        read_meter(tmp_path / "gone.csv")
