"""Measure disaggregation: its quality on a folder of houses, or its speed on long readings.

A house is a .csv or .csv.gz file with the columns timestamp, mains, and one for each
sub-metered appliance, all in watts on a regular grid. Only the mains is shown to the product.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from homes import above_standby, appliances, read_house

from fhmmsep import disaggregate, metrics
from fhmmsep.synthetic import household

LENGTHS = ((36.5, 60), (365, 60), (3, 1), (30, 1))  # days, and seconds a reading


def score(house: pd.DataFrame, seed: int) -> dict[str, float]:
    start = time.process_time()
    result = disaggregate(house["mains"], random_state=seed)
    seconds = time.process_time() - start
    truth = appliances(house).where(house["mains"].notna(), axis=0)
    scores = metrics.energy_f1(truth, result.sources).scores
    return {
        "F1": scores.mean(),
        "by kWh": np.average(scores, weights=above_standby(truth).sum()),
        "Acc": metrics.energy_accuracy(truth, result.sources.join(result.background)),
        "sources": len(result.names),
        "seconds": seconds,
    }


def quality(folder: Path, seeds: int) -> pd.DataFrame:
    rows = {}
    for path in sorted(folder.glob("*.csv*")):
        house = read_house(path)
        rows[path.name.split(".")[0]] = pd.DataFrame(score(house, s) for s in range(seeds)).mean()
    if not rows:
        raise SystemExit(f"{folder} holds no .csv or .csv.gz files")
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    return table


def speed(house: Path | None) -> pd.DataFrame:
    """A real house is repeated to each length, since a synthesised one is easier."""
    rows = {}
    for days, step in LENGTHS:
        watts = household(days, step)["mains"]
        if house:
            real = pd.read_csv(house)["mains"].to_numpy()
            watts[:] = np.resize(np.repeat(real, 60 // step), len(watts))
        start = time.process_time()
        disaggregate(watts)
        rows[f"{days} days at {step} s"] = len(watts), time.process_time() - start
    return pd.DataFrame.from_dict(rows, "index", columns=["readings", "seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    houses = commands.add_parser("quality", help="score every house in a folder")
    houses.add_argument("folder", type=Path)
    houses.add_argument("--seeds", type=int, default=1, help="fits to average over")
    lengths = commands.add_parser("speed", help="CPU time for up to a year of readings")
    lengths.add_argument("house", type=Path, nargs="?", help="one with one-minute readings")
    args = parser.parse_args()
    table = quality(args.folder, args.seeds) if args.command == "quality" else speed(args.house)
    print(table.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
