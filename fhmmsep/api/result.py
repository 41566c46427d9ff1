"""What the results of all kinds of signal have in common."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from fhmmsep import storage
from fhmmsep.errors import InputError
from fhmmsep.learning import Fitted
from fhmmsep.options import FitOptions
from fhmmsep.report.figures import figures_of
from fhmmsep.report.figures.history import history_charts
from fhmmsep.report.tables import headline, source_table
from fhmmsep.results.models import FilePath, check_options, usable
from fhmmsep.results.summary import summarise
from fhmmsep.wording import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fhmmsep.api.estimator import FactorialHMM


class Result:
    """The sources of one signal.

    Attributes
    ----------
    names : tuple of str
        One a source, by falling energy in the signal that the model was learnt from.
    events : pandas.DataFrame
        ``source``, ``state``, ``start`` and ``end`` of each stretch for which a source is on.
    model : FactorialHMM
        ``model.save(path)`` keeps it, and ``model=`` applies it to another signal.
    summary : dict
        What the command line writes to summary.json, with any ``warnings``.
    """

    def __init__(self, outcome: Any) -> None:
        self.names: tuple[str, ...] = outcome.fitted.names
        self.events: pd.DataFrame = outcome.events
        self.summary: dict[str, Any] = summarise(outcome)
        self._outcome = outcome

    @cached_property
    def model(self) -> "FactorialHMM":
        from fhmmsep.api.estimator import estimator_of  # scikit-learn takes a second to import

        return estimator_of(self._outcome.fitted)

    def plot(self) -> "Figure":
        """Draw the report's charts in one matplotlib figure, and return it."""
        from fhmmsep.report.plot import draw

        history = history_charts(self._outcome.fitted.history)
        return draw(figures_of(self._outcome, self.summary), history)

    def __repr__(self) -> str:
        lines = [
            *self.summary["read_as"],
            *source_table(self.summary).lines(),
            *(f"warning: {warning}" for warning in self.summary["warnings"]),
        ]
        title = f"{type(self).__name__}: {headline(self.summary)}"
        return "\n  ".join([title, *map(printable, lines)])


def given_model(
    model: "FactorialHMM | FilePath | None", options: FitOptions, kind: str
) -> Fitted | None:
    """The model to apply, or None if one is to be learnt with these options."""
    check_options(options, kind)
    if model is None:
        return None
    if replace(options, n_jobs=None, seed=0) != FitOptions():
        raise InputError("a given model is applied as it is: leave out the options of a fit")
    if isinstance(model, str | PathLike):
        return usable(storage.load(model), kind)
    from fhmmsep.api.estimator import fitted_of

    return usable(fitted_of(model), kind)
