"""A Dask cluster that is known to be able to do the work, and is watched while it does."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fhmmsep import __version__
from fhmmsep.errors import InputError

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 30  # a worker starts in a few; one that a queue must grant needs the setting
WAIT_SETTING = "distributed.scheduler.no-workers-timeout"
WAIT_VARIABLE = "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT"
POLL_SECONDS = 0.05
TALKERS = ("distributed", "distributed.client", "tornado", "asyncio")  # they log tracebacks

try:
    import dask
    from distributed import Client
except ImportError:
    raise InputError(
        "--scheduler needs Dask: install this package with its extra, as in pip install '.[dask]'"
    ) from None

logger = logging.getLogger(__name__)


class Connection:
    def __init__(self, client: Client, address: str, marker: Path) -> None:
        """`marker` is a file by which a worker shows that it sees the output folder."""
        self.client, self.address, self.marker = client, address, marker
        self.probed: set[str] = set()
        with self.guarded():
            fault, _ = client.run_on_scheduler(_probe(), __version__, str(marker))
        if fault:
            raise InputError(
                f"the Dask scheduler {fault}: install fhmmsep {__version__} there too, "
                "since it unpacks the tasks"
            )

    def workers(self) -> dict[str, int]:
        """Return the threads of each worker. Waits for the first, and probes any that is new."""
        patience = dask.utils.parse_timedelta(dask.config.get(WAIT_SETTING, None))
        deadline = time.monotonic() + (patience or WORKER_WAIT_SECONDS)
        with self.guarded():
            wanted = None
            while not (threads := self.client.nthreads()):
                if time.monotonic() > deadline:
                    raise InputError(
                        f"the Dask cluster at {self.address} has no workers: start some, "
                        f"or wait longer with {WAIT_VARIABLE}=10m"
                    )
                logger.info("waiting for a worker")
                wanted = wanted or self.client.submit(int, pure=False)  # a cluster may grow for it
                time.sleep(POLL_SECONDS)
            if new := sorted(set(threads) - self.probed):
                self._check(new)
        return threads

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Dask tells of a lost scheduler in many ways, as it finds out."""
        try:
            yield
        except Exception as error:
            is_lost = isinstance(error, CancelledError | ConnectionError)
            if isinstance(error, InputError) or not (is_lost or self._is_lost()):
                raise
            raise InputError(
                f"the Dask scheduler at {self.address} stopped answering: start it again and "
                "repeat the command, which keeps the finished results"
            ) from None

    def _is_lost(self) -> bool:
        with suppress(Exception):
            return self.client.nthreads() is None
        return True

    def _check(self, workers: list[str]) -> None:
        answers = self.client.run(
            _probe(), __version__, str(self.marker), workers=workers, on_error="ignore"
        )
        for worker, (fault, sees) in answers.items():
            if fault:
                raise InputError(
                    f"the Dask worker {worker} {fault}: install fhmmsep {__version__} there"
                )
            if not sees:
                raise InputError(
                    f"the Dask worker {worker} does not see the same {self.marker.parent} as "
                    "this machine: choose a shared folder with -o"
                )
        self.probed.update(answers)


@contextmanager
def connect(address: str, output: Path) -> Iterator[Connection]:
    for name in TALKERS:  # for good: a client goes on trying after it is closed
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}): check --scheduler"
            ) from None
        stack.callback(_close, client)
        connection = Connection(client, address, stack.enter_context(_marker(output)))
        connection.workers()
        yield connection


def _close(client: Client) -> None:
    with suppress(OSError, CancelledError):
        client.close()


@contextmanager
def _marker(output: Path) -> Iterator[Path]:
    try:
        output.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".probe-", dir=output)
    except OSError as error:
        raise InputError(
            f"cannot write to {output} ({error.strerror}): choose another folder with -o"
        ) from None
    with folder as name:
        yield output / Path(name).name


def _probe() -> Callable[[str, str], tuple[str, bool]]:
    """An inner function travels as code, so it also runs where fhmmsep is missing."""

    def probe(version: str, marker: str) -> tuple[str, bool]:
        from importlib import import_module
        from pathlib import Path

        try:
            found = import_module("fhmmsep").__version__
            if found == version:
                import_module("fhmmsep.jobs.job")
        except Exception as error:
            return f"cannot import fhmmsep ({error})", False
        return "" if found == version else f"has fhmmsep {found}", Path(marker).exists()

    return probe
