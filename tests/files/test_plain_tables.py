"""The table reader with a subject of its own: no dates, and nothing known of power."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fhmmsep import InputError
from fhmmsep.tables.decimals import is_number, parse_numbers
from fhmmsep.tables.log import Log
from fhmmsep.tables.opening import open_table
from fhmmsep.tables.subject import Subject

NUMBERS = Subject(lambda row: 0 if row and is_number(row[0]) else None, "no numbers")
TRACE = pd.DataFrame({"seconds": np.arange(50) / 100, "pA": np.sin(np.arange(50)), "note": "ok"})
WRITERS = {
    "commas": lambda path: TRACE.to_csv(path, index=False),
    "spaces": lambda path: TRACE.to_csv(path, index=False, sep=" "),
    "title and decimal commas": lambda path: path.write_text(
        "Patch 7, recorded 2024-01-31\n\n" + TRACE.to_csv(index=False, sep=";", decimal=",")
    ),
    "workbook": lambda path: TRACE.to_excel(path, index=False, startrow=2),
    "parquet": TRACE.to_parquet,
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_table_without_dates_gives_its_columns_of_numbers(tmp_path, write):
    write(path := tmp_path / "trace.xlsx")  # the content tells the format
    table = open_table(path, NUMBERS, log := Log())
    columns = table.load(list(filter(table.holds_numbers, table.sample)))
    assert list(columns) == ["seconds", "pA"]
    for name, cells in columns.items():
        assert_allclose(parse_numbers(cells, name, log), TRACE[name])
    assert log == Log()


def test_a_table_without_readings_is_refused_in_the_subjects_words(tmp_path):
    (path := tmp_path / "words.csv").write_text("seconds,pA\n")
    with pytest.raises(InputError, match=r"^no numbers$"):
        open_table(path, NUMBERS, Log())
