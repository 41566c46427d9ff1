"""Jobs in processes on this machine."""

import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from threading import Thread
from typing import TypeVar

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError

from fhmmsep.jobs.receipt import CRASHED, Receipt

WATCH_SECONDS = 0.2

Job = TypeVar("Job")
Work = Callable[[Job], Receipt]


def in_processes(
    work: Work[Job], jobs: Sequence[Job], processes: int
) -> Iterator[tuple[Job, Receipt]]:
    """Give each job's receipt as it finishes, also if a job takes its process down with it."""
    if processes == 1:
        yield from ((job, work(job)) for job in jobs)
        return
    waiting = dict(enumerate(jobs))
    while waiting:
        try:
            for number, receipt in _pooled(work, dict(waiting), processes):
                yield waiting.pop(number), receipt
        except TerminatedWorkerError:
            # It was one of those that were running: each gets the pool to itself.
            for number in list(islice(waiting, processes)):
                job = waiting.pop(number)
                try:
                    yield job, dict(_pooled(work, {number: job}, processes))[number]
                except TerminatedWorkerError:
                    yield job, CRASHED


def _pooled(work: Work[Job], jobs: dict[int, Job], processes: int) -> Iterator[tuple[int, Receipt]]:
    with parallel_config(
        "loky", inner_max_num_threads=1, initializer=_end_with_parent, initargs=(os.getpid(),)
    ):
        pool = Parallel(processes, return_as="generator_unordered", batch_size=1)
    # The workers start here, and inherit this: Ctrl-C is for their parent, which then ends them.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return pool(delayed(_numbered)(work, number, job) for number, job in jobs.items())
    finally:
        signal.signal(signal.SIGINT, handler)


def _end_with_parent(parent: int) -> None:
    """A parent that is killed cannot end its workers, and they would go on writing results."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":
        Thread(target=watch, daemon=True).start()


def _numbered(work: Work[Job], number: int, job: Job) -> tuple[int, Receipt]:
    return number, work(job)
