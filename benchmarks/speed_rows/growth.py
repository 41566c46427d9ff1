"""The time and the memory of `fit` at ten times the input."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from speed_rows import inputs
from speed_rows.bench import Bench, scratch
from speed_rows.commands import HOUR, YEAR
from speed_rows.running import fhmmsep, run
from speed_rows.timing import Line, figure

FRAMES = 1_000_000


def tenfold(what: str, write: Callable, path: Path, length: float, *options: str) -> Line:
    short, long = (
        run(fhmmsep("fit", write(path, n), "-q", *options), path.parent)
        for n in (length / 10, length)
    )
    growth = f"{figure(long.seconds / short.seconds)} times as long as a tenth of it"
    return Line(f"`fit`, {what}", str(long), f"{growth}, which takes {short.memory}")


def frames(bench: Bench) -> Iterator[Line]:
    for noise, words in {"white": "white noise", "together": "every noise together"}.items():
        with scratch() as folder:
            write, path = partial(inputs.trace, noise=noise), folder / "trace.npy"
            yield tenfold(f"{FRAMES:,} frames, {words}", write, path, FRAMES * bench.size)


def sound(bench: Bench) -> Iterator[Line]:
    with scratch() as folder:
        job = partial(inputs.sound, channels=2), folder / "scene.wav", HOUR * bench.size
        example = inputs.sound_example(folder / "example.wav")
        yield tenfold("an hour of stereo", *job)
        yield tenfold("an hour of stereo, taught", *job, "--example", f"alarm={example}")


def power(bench: Bench) -> Iterator[Line]:
    with scratch() as folder:
        job = folder / "meter.csv", YEAR * bench.size
        example = inputs.meter(folder / "plug.csv", days=3, column="fridge")
        yield tenfold("a year of minutes", inputs.meter, *job)
        teaching = "--example", f"fridge={example}"
        yield tenfold("a year of minutes, taught", inputs.meter, *job, *teaching)
        if inputs.has_real_meter():
            yield tenfold("a year of minutes, real", inputs.real_meter, *job)
