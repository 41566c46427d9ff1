"""A Dask cluster, for whole jobs and for the shards of a joint fit."""

import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

from distributed import Future, KilledWorker

from fhmmsep.errors import InputError
from fhmmsep.jobs.connection import POLL_SECONDS, Connection
from fhmmsep.jobs.pool import Job, Work
from fhmmsep.jobs.receipt import CRASHED, Receipt
from fhmmsep.shards import Backend

JOBS_A_THREAD = 2  # one runs and one waits: all that a worker holds are suspects if it dies
WATCH_SECONDS = 1  # between looks at the workers, while a shard's task runs
SHARD_TASK = "fhmmsep_shard"


def on_cluster(
    cluster: Connection, work: Work[Job], jobs: Sequence[Job]
) -> Iterator[tuple[Job, Receipt]]:
    """Dask moves the jobs of a worker that dies, and gives up on all that were on several such."""
    suspects = []
    for job, receipt in _submitted(cluster, work, jobs):
        if receipt is CRASHED and len(jobs) > 1:
            suspects.append(job)
        else:
            yield job, receipt
    for job in suspects:  # each gets the cluster to itself
        yield from _submitted(cluster, work, [job])


def _submitted(
    cluster: Connection, work: Work[Job], jobs: Sequence[Job]
) -> Iterator[tuple[Job, Receipt]]:
    waiting, left = iter(jobs), len(jobs)
    running: dict[Future, Job] = {}
    while left:
        with cluster.guarded():
            if not (done := next(filter(Future.done, running), None)):
                room = JOBS_A_THREAD * sum(cluster.workers().values()) - len(running)
                for job in islice(waiting, max(room, 0)):
                    running[cluster.client.submit(work, job, pure=False)] = job
                time.sleep(POLL_SECONDS)
                continue
            try:
                receipt = done.result()
            except KilledWorker:
                receipt = CRASHED
        left -= 1
        yield running.pop(done), receipt


def _is_there(future: Future) -> bool:
    try:
        future.exception(WATCH_SECONDS)
    except TimeoutError:
        return False
    return True


class DaskBackend(Backend):
    """Each shard has a home on one worker, and all that is made from it is made there.

    If that worker dies, Dask makes its values again on another, from the input file on.
    """

    def __init__(self, cluster: Connection) -> None:
        self.cluster, self.client = cluster, cluster.client
        self.turns = cycle(sorted(cluster.workers()))
        with cluster.guarded():
            self.client.run_on_scheduler(_forbid_stealing)

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        with self.cluster.guarded():
            return [self._submit(function, row) for row in zip(*columns, strict=True)]

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        futures = [handle.future for handle in handles]
        try:
            with self.cluster.guarded():
                while not all(future.done() or _is_there(future) for future in futures):
                    self.cluster.workers()
                return self.client.gather(futures)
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
