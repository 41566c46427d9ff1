"""A summary in the terminal and in a notebook."""

import re

import pytest

from fhmmsep.report.notebook import fragment
from fhmmsep.report.tables import headline, source_table


def summary_of(*sources, **more):
    sources = [{"name": f"s{i}", "share": 0.2} | own for i, own in enumerate(sources)]
    sizes = {"n_sources": len(sources), "n_states": [2] * len(sources)}
    return {"kind": "audio", "sources": sources, "background_share": 0.1, **sizes, **more}


def test_doubtful_sources_come_last_under_a_label_and_keep_their_colour():
    summary = summary_of({"confidence": 0.499}, {"confidence": 0.5}, {"confidence": 0.57})
    table = source_table(summary)
    assert [line.split()[:2] for line in table.lines()[1:]] == [
        ["s1", "0.50"],
        ["s2", "0.57"],
        ["background", "10%"],
        ["doubtful", "(confidence"],
        ["s0", "0.49"],
    ]
    assert table.marks[-1].colour == source_table(summary_of({})).marks[0].colour
    assert headline(summary) == "3 sources, 1 doubtful"


@pytest.mark.parametrize("source", [{}, {"confidence": None}])
def test_a_source_without_a_confidence_is_not_doubted(source):
    assert not re.search("confidence|doubtful", "".join(source_table(summary_of(source)).lines()))


def test_what_a_model_expects_is_not_called_time_on():
    model = summary_of({"active": 0.25})
    assert source_table(model).facts("s0")[-1] == ("expected on", "25%")
    assert source_table(model | {"input": {}}).facts("s0")[-1] == ("time on", "25%")


def test_a_notebook_gets_text_as_text_and_no_style_sheet():
    name = "<style>*{color:red}</style>"
    summary = summary_of({"name": name, "confidence": 0.1}, warnings=[name], read_as=[name])
    html = fragment(summary, name)
    assert html.count("&lt;style&gt;") == 4
    assert not re.search("<style|<script", html)
    assert html.index("background") < html.index("doubtful (") < html.index("0.10")
