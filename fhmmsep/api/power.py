"""Split a home's power into appliances."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from fhmmsep import power
from fhmmsep.api.result import Result, given_model
from fhmmsep.errors import InputError
from fhmmsep.options import FitOptions
from fhmmsep.power.files import meter_from_series, read_meter
from fhmmsep.results.models import FilePath
from fhmmsep.shards import Shards

if TYPE_CHECKING:
    from fhmmsep.api.estimator import FactorialHMM


class PowerResult(Result):
    """The appliances of one home, in watts. The parts sum to ``mains``; a gap is NaN in all.

    Attributes
    ----------
    sources : pandas.DataFrame
        One column a source. None is negative, and together they stay within the mains.
    background : pandas.Series
        The base load.
    unexplained : pandas.Series
        What no source accounts for.
    mains : pandas.Series
        The input, as it was read.
    names, events, model, summary
        See ``Result``. The events start and end at timestamps.
    """

    def __init__(self, outcome: power.Disaggregation, table: pd.DataFrame) -> None:
        super().__init__(outcome)
        self.sources: pd.DataFrame = table[list(self.names)]
        self.background: pd.Series = table["background"]
        self.unexplained: pd.Series = table["unexplained"]
        self.mains: pd.Series = table["mains"]


def disaggregate(
    readings: pd.Series | FilePath,
    *,
    model: "FactorialHMM | FilePath | None" = None,
    n_sources: int | None = None,
    max_sources: int | None = None,
    max_states: int | None = None,
    columns: str | Sequence[str] = (),
    unit: str | None = None,
    step: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    n_jobs: int | None = None,
    random_state: int = 0,
) -> PowerResult:
    """Find the appliances in the readings of one power meter.

    An appliance shows itself by the steps that it makes in the total as it switches. Each one
    becomes a chain of a factorial HMM; how many there are, and how many levels each has, is
    discovered. Nothing is known of appliances beforehand, so they come back as ``source_1``,
    ``source_2``, ..., and two that draw the same power for as long come back as one.

    Parameters
    ----------
    readings : pandas.Series or path
        Watts with a ``DatetimeIndex``, NaN in gaps; or a file that a meter exported.
    model : FactorialHMM or path, optional
        Apply this earlier ``result.model``, and learn nothing.
    n_sources : int, optional
        How many appliances switch on and off. By default it is discovered.
    max_sources, max_states : int, optional
        Limits on discovery.
    columns : str or list of str, optional
        Of a file: the column to read, or several to add up.
    unit : {"W", "kW", "Wh", "kWh"}, optional
        Where it is not watts, or not what the file says.
    step : str, optional
        Of the time grid, such as ``"30s"``. By default the readings' own.
    timezone : str, optional
        Such as ``"Europe/Paris"``.
    day_first : bool, optional
        Of a file whose dates can be read both ways.
    n_jobs : int, optional
        Threads; -1 is every core. The result does not depend on it.
    random_state : int

    Returns
    -------
    PowerResult
        With the index and time zone of ``readings``. Where they come at uneven times, or ``step``
        is given, the index is the regular grid that they were put on.

    Raises
    ------
    InputError
        If the readings cannot be used, or a file leaves open how to read it.

    Examples
    --------
    A fridge of 120 W that runs for 20 minutes in every hour, over a base load of 60 W:

    >>> import numpy as np
    >>> times = pd.date_range("2024-03-01", periods=3 * 1440, freq="min", tz="Europe/Paris")
    >>> watts = 60 + 120 * (times.minute < 20) + np.random.default_rng(0).normal(0, 2, len(times))
    >>> result = disaggregate(pd.Series(watts, times))
    >>> result.names, round(result.sources["source_1"].mean())
    (('source_1',), 40)
    """
    options = FitOptions(n_sources, max_sources, max_states, seed=random_state, n_jobs=n_jobs)
    fitted = given_model(model, options, "power")
    if isinstance(readings, str | PathLike):
        chosen = [columns] if isinstance(columns, str) else columns
        meter = read_meter(readings, chosen, unit, step, timezone, day_first)
    elif columns or day_first is not None:
        raise InputError("columns and day_first are for a file: pass the one Series to separate")
    else:
        meter = meter_from_series(readings, unit, step, timezone)
    outcome = power.apply(fitted or power.learn(Shards.of([meter]), options), meter, n_jobs)
    table = outcome.table
    if isinstance(readings, pd.Series) and step is None and _lies_on(readings.index, table.index):
        table = table.reindex(readings.index)
    return PowerResult(outcome, table)


def _lies_on(index: pd.Index, grid: pd.DatetimeIndex) -> bool:
    same_clock = isinstance(index, pd.DatetimeIndex) and str(index.tz) == str(grid.tz)
    return same_clock and bool((grid.get_indexer(index) >= 0).all())
