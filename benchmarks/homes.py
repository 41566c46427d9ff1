"""Homes in which every load is known, made from the sub-meters of real ones."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

KEPT = 0.8  # the chance that an appliance is in a variant
SHORTEST = 0.3  # of the recording, that a variant lasts


def read_house(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col="timestamp", parse_dates=True)


def appliances(house: pd.DataFrame) -> pd.DataFrame:
    return house.drop(columns=house.filter(regex="^mains").columns).fillna(0)


def above_standby(loads: pd.DataFrame) -> pd.DataFrame:
    return (loads - loads.quantile(0.05)).clip(lower=0)


def variants(house: pd.DataFrame, count: int, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    """Some of the appliances, for some of the time."""
    loads = appliances(house)
    for _ in range(count):
        length = round(len(loads) * rng.uniform(SHORTEST, 1))
        start = rng.integers(len(loads) - length + 1)
        kept = max(rng.binomial(loads.shape[1], KEPT), 2)
        yield loads.iloc[start : start + length].sample(kept, axis=1, random_state=rng)
