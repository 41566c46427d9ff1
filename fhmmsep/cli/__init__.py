"""The command line. Nothing heavy is imported until the arguments are known to be sound."""

import gc
import io
import os
import re
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import NoReturn

from fhmmsep.cli.arguments import UsageError, parse
from fhmmsep.errors import InputError

FAILED = 1
YOUNG_OBJECTS = 50_000  # between two searches for garbage: the later imports make many
SIGNALLED = 128  # plus the signal's number, as shells have it


class Terminated(KeyboardInterrupt):
    """A request to end, which unwinds as Ctrl-C does."""


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Our own threads and processes fill the cores. A BLAS reads these as it loads.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    parser, args = parse(sys.argv[1:] if argv is None else argv)
    try:
        with _orderly_termination():
            return _command(*args.command.split(":"))(args)
    except UsageError as error:
        parser.error(str(error))
    except (InputError, OSError) as error:
        from fhmmsep.cli.terminal import complain

        complain("error", re.sub(r"^\[Errno \d+\] ", "", str(error)))
        return FAILED
    except KeyboardInterrupt as interrupt:
        _leave(interrupt)
    finally:
        gc.freeze()  # or Python searches every module for garbage as it exits


@cache
def _command(module: str, function: str) -> Callable[[Namespace], int]:
    """Imports make no garbage, and searching them for it takes a fifth of a short run."""
    gc.disable()
    try:
        return getattr(import_module(f"{__name__}.{module}"), function)
    finally:
        gc.freeze()
        gc.set_threshold(YOUNG_OBJECTS)
        gc.enable()


@contextmanager
def _orderly_termination() -> Iterator[None]:
    def terminate(*_: object) -> NoReturn:
        raise Terminated

    def unraisable(event: "sys.UnraisableHookArgs") -> None:
        """A library's callback cannot raise, so the run would go on with a write left out."""
        if isinstance(event.exc_value, KeyboardInterrupt):
            from fhmmsep.jobs.folder import tidy_all

            tidy_all()
            _leave(event.exc_value)
        hook(event)

    before = signal.signal(signal.SIGTERM, terminate)
    hook, sys.unraisablehook = sys.unraisablehook, unraisable
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
        sys.unraisablehook = hook


def _leave(interrupt: KeyboardInterrupt) -> NoReturn:
    """An ordinary exit would wait for every thread's kernel to return."""
    print("interrupted; finished results are kept", file=sys.stderr, flush=True)
    sys.stdout.flush()
    os._exit(SIGNALLED + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT))
