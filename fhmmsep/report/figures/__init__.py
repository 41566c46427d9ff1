"""Which charts each kind of result gets."""

from importlib import import_module
from typing import Any

from fhmmsep.report.charts import Figures


def figures_of(outcome: Any, summary: dict[str, Any]) -> Figures:
    return import_module(f"{__name__}.{summary['kind']}").figures(outcome, summary)
