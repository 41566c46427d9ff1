"""What a command costs, from the start of Python to the last file written, by the wall clock."""

import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from speed_rows.bench import OURS, Python
from speed_rows.timing import Line, duration, figure

Command = Sequence[str | Path]

# A child's peak memory starts from its parent's, so a small process stands in between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage, unit = resource.getrusage(resource.RUSAGE_CHILDREN), 1 if sys.platform == "darwin" else 1024
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit)
"""


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    processor_seconds: float
    peak_bytes: float

    @property
    def memory(self) -> str:
        return f"{self.peak_bytes / 2**20:,.0f} MiB"

    def __str__(self) -> str:
        times = f"{duration(self.seconds)} ({duration(self.processor_seconds)} of CPU)"
        return f"{times}, {self.memory}"


def fhmmsep(*arguments: str | Path, python: Python = OURS) -> Command:
    return [*python, "-m", "fhmmsep", *arguments]


def run(command: Command, folder: Path) -> Cost:
    """Run it in ``folder``, where its results replace any from before."""
    shutil.rmtree(results(folder), ignore_errors=True)
    output = subprocess.check_output([sys.executable, "-c", LAUNCHER, *command], cwd=folder)
    return Cost(*map(float, output.split()))


def results(folder: Path) -> Path:
    return folder / "separated"


def cheapest(commands: Mapping[str, Command], folder: Path, rounds: int = 1) -> dict[str, Cost]:
    """The quickest run of each command. They take turns."""
    runs = [{name: run(c, folder) for name, c in commands.items()} for _ in range(rounds)]
    return {name: min(costs[name] for costs in runs) for name in commands}


def beside(what: str, costs: Mapping[str, Cost]) -> Line:
    """The line for the first of these against the others."""
    (_, ours), *others = costs.items()
    peers = (f"{name} {figure(c.seconds / ours.seconds)}, with {c.memory}" for name, c in others)
    return Line(what, str(ours), "; ".join(peers))
