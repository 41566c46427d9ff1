"""Time fhmmsep beside its peers and its first release, and print a Markdown table.

docs/performance.md has the method. Needs hmmlearn and Dask; dynamax is timed too if it is
installed. FHMMSEP_DATA names the folder of real recordings.
"""

import argparse
import os
import platform
import sys
from pathlib import Path

from speed_rows import commands, fits, growth, kernels
from speed_rows.bench import CHECKOUT, RELEASE, Bench
from threadpoolctl import threadpool_limits

from fhmmsep_ext import _dispatch

ROWS = {
    "forward-backward": kernels.forward_backward,
    "h-update": kernels.h_update,
    "statistics": kernels.statistics,
    "joint": kernels.joint,
    "em-iteration": fits.em_iteration,
    "discovery": fits.discovery,
    "scene": fits.scene,
    "hour": commands.hour,
    "year": commands.year,
    "real-year": commands.real_year,
    "month": commands.month,
    "startup": commands.startup,
    "separate": commands.separate,
    "threads": commands.threads,
    "cluster": commands.cluster,
    "frames-growth": growth.frames,
    "sound-growth": growth.sound,
    "power-growth": growth.power,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; default: all")
    parser.add_argument(
        "--release",
        type=Path,
        default=CHECKOUT / "build/release",
        help=f"a virtual environment with {RELEASE}, made if missing; default: build/release",
    )
    parser.add_argument("--size", type=float, default=1, help="0.1 cuts long inputs to a tenth")
    arguments = parser.parse_args()
    names, bench = arguments.rows or list(ROWS), Bench(arguments.release.resolve(), arguments.size)
    if unknown := set(names) - set(ROWS):
        parser.error(f"no row named {', '.join(sorted(unknown))}: choose from {', '.join(ROWS)}")
    if bench.size != 1:
        print(f"The commands' long inputs have {bench.size:g} of the length that their rows name.")
    print(
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        f"vector path {_dispatch.current_path()}, Python {platform.python_version()}\n"
    )
    print("| what | fhmmsep | peers, and how many times as long they take |")
    print("|---|---|---|")
    with threadpool_limits(1):
        for name in names:
            for line in ROWS[name](bench):
                print(line)
                sys.stdout.flush()


if __name__ == "__main__":
    main()
