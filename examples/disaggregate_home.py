"""Find the appliances in a home's power, and print the energy that each used on each day.

python disaggregate_home.py [METER_EXPORT]
"""

import sys

import numpy as np
import pandas as pd

import fhmmsep

if len(sys.argv) > 1:
    result = fhmmsep.disaggregate(sys.argv[1])
else:  # a fridge and a kettle, over a base load
    times = pd.date_range("2024-03-04", periods=4 * 1440, freq="min", tz="Europe/London")
    fridge = 110 * (np.arange(len(times)) % 53 < 19)
    kettle = 2200 * (times.hour.isin([7, 10, 16, 20]) & (times.minute < 4))
    base = np.random.default_rng(0).normal(70, 3, len(times))
    result = fhmmsep.disaggregate(pd.Series(fridge + kettle + base, times))

print(result)
hours_a_reading = result.summary["input"]["step_seconds"] / 3600
print((result.sources.resample("D").sum() * hours_a_reading / 1000).round(2).add_suffix(" kWh"))
result.plot().savefig("appliances.png")
