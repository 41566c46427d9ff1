"""A Dask cluster, for whole jobs and for the shards of a joint fit."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

from fhmmsep.errors import InputError
from fhmmsep.jobs.pool import Job, Work
from fhmmsep.jobs.receipt import CRASHED, Receipt
from fhmmsep.shards import Backend

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 300  # a cluster that grows on demand takes minutes to start one
JOBS_A_THREAD = 4  # submitted ahead, so that no worker waits and the scheduler is not flooded
SHARD_TASK = "fhmmsep_shard"

try:
    from distributed import Client, Future, KilledWorker, as_completed
except ImportError:
    raise InputError(
        "--scheduler needs Dask: install this package with its extra, as in pip install '.[dask]'"
    ) from None


def connect(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}): check --scheduler"
        ) from None


def on_cluster(
    client: Client, work: Work[Job], jobs: Sequence[Job]
) -> Iterator[tuple[Job, Receipt]]:
    """Dask itself moves the jobs of a worker that dies, and gives up on one that kills several."""
    waiting = iter(jobs)
    running: dict[Future, Job] = {}
    finished = as_completed(loop=client.loop)
    while True:
        room = JOBS_A_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
        for job in islice(waiting, max(room, 0)):
            future = client.submit(work, job, pure=False)
            running[future] = job
            finished.add(future)
        if not running:
            return
        future = next(finished)
        job = running.pop(future)
        try:
            yield job, future.result()
        except KilledWorker:
            yield job, CRASHED


class DaskBackend(Backend):
    """Each shard has a home on one worker, and all that is made from it is made there.

    If that worker dies, Dask makes its values again on another, from the input file on.
    """

    def __init__(self, client: Client) -> None:
        self.client = client
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError("the Dask cluster has no workers: start some") from None
        self.turns = cycle(sorted(client.nthreads()))
        client.run_on_scheduler(_forbid_stealing)

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return [self._submit(function, row) for row in zip(*columns, strict=True)]

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        try:
            return self.client.gather([handle.future for handle in handles])
        except KilledWorker:
            raise InputError(
                "several workers died on the same input: give each more memory"
            ) from None

    def _submit(self, function: Callable[..., Any], row: Sequence[Any]) -> "_Remote":
        homes = (value.home for value in row if isinstance(value, _Remote))
        home = next(homes, None) or next(self.turns)
        future = self.client.submit(
            function,
            *(value.future if isinstance(value, _Remote) else value for value in row),
            key=f"{SHARD_TASK}-{secrets.token_hex(16)}",
            workers=[home],
            allow_other_workers=True,
        )
        return _Remote(future, home)


@dataclass(frozen=True)
class _Remote:
    future: Future
    home: str  # the worker's address


def _forbid_stealing() -> None:
    """An idle worker would take a shard's task, and copy the sequence to run it."""
    from distributed.stealing import fast_tasks

    fast_tasks.add(SHARD_TASK)
