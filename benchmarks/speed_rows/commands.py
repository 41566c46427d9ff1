"""Whole commands, beside the release, beside bare file work, and on more cores."""

import hashlib
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from speed_rows import inputs
from speed_rows.bench import Bench, scratch
from speed_rows.fits import papers_task
from speed_rows.running import beside, cheapest, fhmmsep, results, run
from speed_rows.timing import Line, duration

HOUR, YEAR = 3600, 365  # seconds, days
LAYOUTS = {1: "mono", 2: "stereo"}

# The least that `separate` could do: read a file, and write so many stems of its size.
FILE_WORK = """
import os, soundfile, sys
os.mkdir("separated")
sound = soundfile.SoundFile(sys.argv[1])
layout = sound.samplerate, sound.channels, "FLOAT"
stems = [soundfile.SoundFile(f"separated/{n}.wav", "w", *layout) for n in range(int(sys.argv[2]))]
for block in sound.blocks(1 << 18, dtype="float32"):
    for stem in stems:
        stem.write(block)
for stem in stems:
    stem.close()
"""


def fit(bench: Bench, what: str, path: Path, rounds: int = 1) -> Line:
    commands = {name: fhmmsep("fit", path, "-q", python=p) for name, p in bench.pythons.items()}
    return beside(f"`fit`, {what}", cheapest(commands, path.parent, rounds))


def hour(bench: Bench) -> Iterator[Line]:
    for channels, layout in LAYOUTS.items():
        with scratch() as folder:
            path = inputs.sound(folder / "scene.wav", HOUR * bench.size, channels)
            yield fit(bench, f"an hour of 44.1 kHz {layout}", path)


def year(bench: Bench) -> Iterator[Line]:
    with scratch() as folder:
        path = inputs.meter(folder / "meter.csv", YEAR * bench.size)
        yield fit(bench, "a year of one-minute readings", path)


def real_year(bench: Bench) -> Iterator[Line]:
    what = "a year of minutes from the busiest real house"
    if not inputs.has_real_meter():
        yield Line(f"`fit`, {what}", "not measured: set FHMMSEP_DATA")
        return
    with scratch() as folder:
        yield fit(bench, what, inputs.real_meter(folder / "meter.csv", YEAR * bench.size))


def month(bench: Bench) -> Iterator[Line]:
    with scratch() as folder:
        path = inputs.meter(folder / "meter.csv", 30 * bench.size, step_seconds=1)
        yield fit(bench, "a month of one-second readings", path)


def startup(bench: Bench) -> Iterator[Line]:
    with scratch() as folder:
        yield Line("`--help`", duration(min(run(fhmmsep("-h"), folder).seconds for _ in range(5))))
        path = inputs.sound(folder / "scene.wav", 5, channels=2)
        yield fit(bench, "5 s of 44.1 kHz stereo", path, rounds=5)


def separate(bench: Bench) -> Iterator[Line]:
    for channels, layout in LAYOUTS.items():
        with scratch() as folder:
            run(fhmmsep("fit", inputs.sound(folder / "minute.wav", 60, channels), "-q"), folder)
            model = (results(folder) / "minute").rename(folder / "model")
            stems = len(list(model.glob("*.wav")))
            path = inputs.sound(folder / "scene.wav", HOUR * bench.size, channels)
            commands = {
                "fhmmsep": fhmmsep("separate", model, path, "-q"),
                f"reading it and writing {stems} stems": [
                    sys.executable,
                    *("-c", FILE_WORK, path, str(stems)),
                ],
            }
            yield beside(f"`separate`, an hour of 44.1 kHz {layout}", cheapest(commands, folder, 2))


def threads(bench: Bench) -> Iterator[Line]:
    with scratch() as folder:
        np.save(folder / "frames.npy", papers_task(1, round(3_000_000 * bench.size)))
        yield on_two_cores("3,000,000 frames", folder / "frames.npy")
        path = inputs.sound(folder / "scene.wav", HOUR * bench.size)
        yield on_two_cores("an hour of 44.1 kHz mono", path)


def on_two_cores(what: str, path: Path) -> Line:
    costs, digests = {}, set()
    for jobs in "21":
        command = fhmmsep("fit", path, "-q", "--no-report", "-j", jobs)
        costs[f"`-j {jobs}`"] = run(command, path.parent)
        digests.add(tuple(map(digest, sorted(results(path.parent).glob(f"*/*{path.suffix}")))))
    line = beside(f"`fit -j 2`, {what}", costs)
    same = len(digests) == 1 and all(digests)
    return replace(line, peers=f"{line.peers} and {'the same' if same else 'another'} result")


def digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def cluster(bench: Bench) -> Iterator[Line]:
    from distributed import LocalCluster

    kinds = {
        "250,000 frames": (inputs.trace, ".npy", 250_000),
        "5 minutes of sound": (inputs.sound, ".wav", 300),
        "90 days of readings": (inputs.meter, ".csv", 90),
    }
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **here) as workers:
        for what, (write, suffix, length) in kinds.items():
            with scratch() as folder:
                paths = [
                    write(folder / f"{n}{suffix}", length * bench.size, seed=n) for n in range(4)
                ]
                joint = fhmmsep("fit", *paths, "-q", "--no-report", "--joint")
                commands = {
                    "cluster": [*joint, "--scheduler", workers.scheduler_address],
                    "`-j 2`": [*joint, "-j", "2"],
                }
                costs = cheapest(commands, folder, rounds=2)  # the workers import in the first
            line = beside(f"`fit --joint` on 2 local workers, 4 times {what}", costs)
            yield replace(line, ours=duration(costs["cluster"].seconds))  # the rest is the client's
