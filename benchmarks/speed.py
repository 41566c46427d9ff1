"""Time fhmmsep beside its peers, and print a Markdown table. docs/performance.md has the method.

Needs hmmlearn; dynamax is timed too if it is installed. All rows together take some minutes.
"""

import argparse
import os
import platform
import sys

from speed_rows import commands, fits, kernels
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
    "scaling": fits.scaling,
    "hour": commands.hour,
    "year": commands.year,
    "month": commands.month,
    "threads": commands.threads,
    "startup": commands.startup,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; default: all")
    names = parser.parse_args().rows or list(ROWS)
    if unknown := set(names) - set(ROWS):
        parser.error(f"no row named {', '.join(sorted(unknown))}: choose from {', '.join(ROWS)}")
    print(
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        f"vector path {_dispatch.current_path()}, Python {platform.python_version()}\n"
    )
    print("| what | fhmmsep | peers, and how many times as long they take |")
    print("|---|---|---|")
    with threadpool_limits(1):
        for name in names:
            for line in ROWS[name]():
                print(line)
                sys.stdout.flush()


if __name__ == "__main__":
    main()
