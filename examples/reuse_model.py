"""Learn a home's appliances in January, and measure the same ones in February."""

import numpy as np
import pandas as pd

import fhmmsep

times = pd.date_range("2024-01-28", "2024-02-04 23:59", freq="min")
minute = np.arange(len(times))
fridge = 110 * (minute % 53 < 19)
heater = 1500 * (minute % 410 < np.where(times.month == 1, 90, 45))  # February is milder
readings = pd.Series(fridge + heater + np.random.default_rng(0).normal(70, 3, len(times)), times)

january = fhmmsep.disaggregate(readings.loc["2024-01"])
january = january.rename({"source_1": "heater", "source_2": "fridge"})
january.save("january")  # the tables, the model and report.html, as the command line writes them

february = fhmmsep.disaggregate(readings.loc["2024-02"], model="january")

print("mean watts")
print(
    pd.DataFrame({"January": january.sources.mean(), "February": february.sources.mean()}).round()
)
