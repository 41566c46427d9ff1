"""Whole commands, from the start of Python to the last file written, by the wall clock."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from fhmmsep import synthetic
from speed_rows.fits import papers_task
from speed_rows.timing import Line, duration, figure

# A child's peak memory starts from its parent's, so a small process stands in between.
LAUNCHER = """
import resource, subprocess, sys, time
command, start = [sys.executable, "-m", "fhmmsep", *sys.argv[1:]], time.perf_counter()
subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
usage, unit = resource.getrusage(resource.RUSAGE_CHILDREN), 1 if sys.platform == "darwin" else 1024
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    processor_seconds: float
    peak_bytes: float

    def __str__(self) -> str:
        times = f"{duration(self.seconds)} ({duration(self.processor_seconds)} of CPU)"
        return f"{times}, {self.peak_bytes / 2**20:.0f} MiB"


def run(*arguments: str | Path) -> Cost:
    output = subprocess.check_output([sys.executable, "-c", LAUNCHER, *arguments])
    return Cost(*map(float, output.split()))


def fit(path: Path, *options: str, folder: str = "out") -> Cost:
    return run("fit", path, "--quiet", "-o", path.parent / folder, *options)


@contextmanager
def temporary(name: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield Path(folder, name)


def fit_stereo(seconds: float) -> Cost:
    with temporary("scene.wav") as path:
        with soundfile.SoundFile(path, "w", 44_100, 2, "PCM_16") as sound:
            for block in synthetic.scene_blocks(seconds, sound.samplerate):
                left = np.linspace(0.2, 0.8, len(block.stems)) @ block.stems + block.background / 2
                sound.write(np.column_stack([left, block.mixture - left]))
        return fit(path)


def fit_meter(days: float, step_seconds: float) -> Cost:
    with temporary("meter.csv") as path:
        watts = synthetic.household(days, step_seconds)["mains"].round(1)
        watts.to_csv(path, index_label="time", header=["power (W)"])
        return fit(path)


def hour() -> Iterator[Line]:
    yield Line("`fit`, an hour of 44.1 kHz stereo", str(fit_stereo(3600)))


def year() -> Iterator[Line]:
    yield Line("`fit`, a year of one-minute readings", str(fit_meter(365, 60)))


def month() -> Iterator[Line]:
    yield Line("`fit`, a month of one-second readings", str(fit_meter(30, 1)))


def threads() -> Iterator[Line]:
    with temporary("frames.npy") as path:
        np.save(path, papers_task(1, frames := 3_000_000))
        one, two = (fit(path, "-j", n, "--no-report", folder=n) for n in "12")
        same = np.array_equal(*map(np.load, path.parent.glob("*/frames/contributions.npy")))
    gain = one.seconds / two.seconds
    peers = f"`-j 1` {figure(gain)}, with {'the same' if same else 'another'} result"
    yield Line(f"`fit -j 2`, {frames:,} frames", str(two), peers)


def startup() -> Iterator[Line]:
    best = min(run("--help").seconds for _ in range(5))
    yield Line("`--help`", duration(best))
    yield Line("`fit`, 5 s of 44.1 kHz stereo", str(fit_stereo(5)))
