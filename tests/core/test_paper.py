import runpy
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "examples" / "reproduce_paper.py"


def test_the_experiment_prints_both_tables_and_draws_the_figures(tmp_path, monkeypatch, capsys):
    figure = tmp_path / "paper.png"
    small = ["--trials", "1", "--frames", "400", "--iterations", "20", "--figure", str(figure)]
    monkeypatch.setattr(sys, "argv", ["reproduce_paper", *small])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    rows = capsys.readouterr().out.splitlines()
    assert "| true model | 2.0 (0.0), 2.0 (0.0), 3.0 (0.0) |  |" in rows
    assert sum(row.startswith("| iFHMM/") for row in rows) == 8
    assert figure.read_bytes().startswith(b"\x89PNG")
