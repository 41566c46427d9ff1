"""One model for many inputs. Each input is read where it will stay; only statistics travel."""

import hashlib
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fhmmsep.jobs.inputs import check_input
from fhmmsep.jobs.job import Job, already_done, attempt, learn, read
from fhmmsep.jobs.receipt import Receipt
from fhmmsep.jobs.recipes import digest
from fhmmsep.shards import Backend, Shards

Receipts = Generator[tuple[Job, Receipt], None, list[Job]]


def learn_jointly(jobs: Sequence[Job], backend: Backend, n_jobs: int) -> Receipts:
    """Yield the receipts that need no model, and return the other jobs, each with the model."""
    digests = _attempted(_digest, jobs, backend).gather()
    yield from _settled(jobs, digests)
    company = "".join(sorted(d for d in digests if isinstance(d, str)))
    recipe = jobs[0].recipe | {"joint": hashlib.sha256(company.encode()).hexdigest()}
    members = [replace(job, recipe=recipe) for job in _unsettled(jobs, digests)]

    # An input whose folder is settled is still learnt from, or the others' model would differ.
    folders = _attempted(_check_folder, members, backend).gather()
    yield from _settled(members, folders)
    if not _unsettled(members, folders):
        return []

    signals = _attempted(read, members, backend)
    faults = signals.map(_fault).gather()
    yield from _settled(_unsettled(members, folders), _unsettled(faults, folders))
    wanted = [job for job, *ends in zip(members, folders, faults, strict=True) if not any(ends)]
    if not wanted:
        return []

    readable = signals.take(i for i, fault in enumerate(faults) if not fault)
    options = replace(wanted[0].options, n_jobs=n_jobs)
    model = attempt(partial(learn, signals=readable), replace(wanted[0], options=options))
    if isinstance(model, Receipt):
        yield from ((job, model) for job in wanted)
        return []
    return [replace(job, model=model) for job in wanted]


def _attempted(action: Callable[[Job], Any], jobs: Sequence[Job], backend: Backend) -> Shards[Any]:
    return Shards(backend.map(partial(attempt, action), jobs), backend)


def _settled(jobs: Sequence[Job], results: Sequence[Any]) -> list[tuple[Job, Receipt]]:
    return [(job, result) for job, result in zip(jobs, results, strict=True) if _fault(result)]


def _unsettled(items: Sequence[Any], results: Sequence[Any]) -> list[Any]:
    return [item for item, result in zip(items, results, strict=True) if not _fault(result)]


def _fault(result: object) -> Receipt | None:
    return result if isinstance(result, Receipt) else None


def _digest(job: Job) -> str:
    check_input(job.path)
    return digest(job.path)


def _check_folder(job: Job) -> Receipt | None:
    if receipt := already_done(job):
        return receipt
    with job.folder.draft():  # fails now, not after the fit, where nothing can be written
        return None
