"""Which charts each kind of result gets."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from fhmmsep.report.charts import Figures
from fhmmsep.report.figures.history import history_charts


def figures_of(outcome: Any, summary: dict[str, Any]) -> Figures:
    figures = import_module(f"{__name__}.{summary['kind']}").figures(outcome, summary)
    return replace(figures, history=history_charts(outcome.fitted.history, summary["n_sources"]))
