import numpy as np
import pandas as pd
import pytest


class Week:
    """Makes loads for a week of minutes, and the meter that sums them."""

    index = pd.date_range("2024-06-03", periods=7 * 1440, freq="min", tz="Europe/Paris")

    def cycling(self, watts, on, off, seed, jitter=0.2):
        """Runs and pauses within ``jitter`` of these minutes."""
        factors = np.random.default_rng(seed).uniform(1 - jitter, 1 + jitter, 2000)
        lengths = np.rint(np.tile([off, on], 1000) * factors).astype(int)
        values = np.repeat(np.tile([0.0, watts], 1000), lengths)
        return pd.Series(values[: len(self.index)], self.index)

    def compressor(self, watts, seed):
        """Short runs by night; by day longer ones, that draw up to a quarter more."""
        rng, values, t = np.random.default_rng(seed), np.zeros(len(self.index)), 10
        while t < len(values):
            heat = np.sin(np.pi * t / 1440) ** 2
            on, off = np.array([6 * 9**heat, 35 - 25 * heat]) * rng.uniform(0.9, 1.1, 2)
            values[t : t + round(on)] = watts * (1 + heat / 4)
            t += round(on + off)
        return pd.Series(values, self.index)

    def meter(self, *loads, seed=0):
        return sum(loads) + np.random.default_rng(seed).normal(80, 2, len(self.index))

    @staticmethod
    def f1(truth, estimate):
        return 2 * np.minimum(truth, estimate).sum() / (truth.sum() + estimate.sum())

    def best(self, truth, result):
        return max(self.f1(truth, source) for _, source in result.sources.items())


@pytest.fixture(scope="session")
def week():
    return Week()
