"""One input's way from its file to its folder of results."""

import errno
import hashlib
import json
import logging
import traceback
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar

from fhmmsep import __version__, storage
from fhmmsep.errors import InputError
from fhmmsep.jobs.folder import SUMMARY, ResultFolder
from fhmmsep.jobs.inputs import check_input
from fhmmsep.jobs.receipt import Receipt
from fhmmsep.jobs.settings import Settings
from fhmmsep.learning import Fitted
from fhmmsep.options import FitOptions
from fhmmsep.paths import check_file
from fhmmsep.results.models import check_taught, usable
from fhmmsep.results.summary import summarise
from fhmmsep.shards import Shards

logger = logging.getLogger(__name__)
T = TypeVar("T")
S = TypeVar("S", bound=Settings, covariant=True)
EVENTS, REPORT = "events.csv", "report.html"


@dataclass(frozen=True)
class Job(Generic[S]):
    given: Path  # the input as the user wrote it
    path: Path  # absolute, since a worker may stand in another folder
    kind: str
    folder: ResultFolder
    settings: S
    options: FitOptions
    model: Fitted | None  # to apply; None learns one
    recipe: dict[str, Any]  # all beside the input that decides the result, as JSON values
    report: bool
    force: bool

    @property
    def front_end(self) -> ModuleType:
        """The module with this kind's ``learn`` and ``apply``."""
        return import_module(f"fhmmsep.{self.kind}")

    @property
    def handler(self) -> ModuleType:
        """The module with this kind's ``read``, ``write`` and perhaps ``read_teaching``."""
        return import_module(f"fhmmsep.jobs.kinds.{self.kind}")


def run(job: Job) -> Receipt:
    return attempt(_run, job)


def attempt(action: Callable[[Job], T], job: Job) -> T | Receipt:
    """Turn any failure into a receipt, so that the other inputs go on."""
    try:
        return action(job)
    except InputError as error:
        return Receipt("failed", error=str(error))
    except OSError as error:
        cause = f"cannot write to {job.folder.path} ({error.strerror or error})"
        return Receipt("failed", error=f"{cause}: mend that, or choose another folder with -o")
    except MemoryError:
        return Receipt("failed", error="out of memory: use a shorter input, or a smaller -j")
    except Exception as error:
        cause = f"a fault in fhmmsep itself ({type(error).__name__}: {error})"
        return Receipt("failed", error=cause, trace=traceback.format_exc())


def read(job: Job) -> Any:
    logger.info("reading")
    check_input(job.path)
    try:
        return job.handler.read(job)
    except OSError as error:  # or the output folder would be blamed
        if error.errno == errno.ENOMEM:
            raise MemoryError from None
        raise InputError(f"cannot read it: {error.strerror or error}") from None


def learn(job: Job, signals: Shards[Any]) -> Fitted:
    if not job.options.teaches:
        return job.front_end.learn(signals, job.options)
    teaching = job.handler.read_teaching(job)
    check_taught(teaching.names, job.options)
    return job.front_end.learn(signals, job.options, teaching)


def read_examples(job: Job, reader: Callable[[Path], T]) -> list[tuple[str, T]]:
    """An error names the example, or it would be taken for the input's."""
    examples = []
    for name, path in job.options.examples:
        try:
            examples.append((name, reader(path)))
        except InputError as error:
            raise InputError(f"the example {path.name}: {error}") from None
    return examples


def asked(options: FitOptions) -> dict[str, Any]:
    """The options for a recipe, in which a file that teaches counts by its content."""
    examples = tuple((name, _content(path)) for name, path in options.examples)
    labels = options.labels and _content(options.labels)
    return asdict(options) | {"examples": examples, "labels": labels}


def _content(path: Path) -> str:
    try:
        check_file(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return digest(path)


def digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def already_done(job: Job) -> Receipt | None:
    """The receipt of the same result, if that is there. Another result must not be in the way."""
    check_input(job.path)
    job.folder.recover()
    present = job.folder.result_files()
    if job.force or not present:
        return None
    summary = job.folder.summary()
    origin = summary.get("origin") if summary else None
    if not (summary and isinstance(origin, dict) and present == set(summary["files"])):
        holds = "a part of an earlier result"
    elif origin.get("sha256") != digest(job.path):
        holds = "the result of another input"
    elif origin.get("options") != job.recipe:
        holds = "a result made with other options"
    elif job.report and REPORT not in present:
        holds = "this result without its report"
    else:
        return Receipt("skipped", summary)
    raise InputError(
        f"{job.folder.path} holds {holds}: replace it with --force, "
        "or choose another folder with -o"
    )


def _run(job: Job) -> Receipt:
    if job.model:
        usable(job.model, job.kind)
    if receipt := already_done(job):
        return receipt
    signal = read(job)
    origin = {"file": job.path.name, "sha256": digest(job.path), "options": job.recipe}
    with job.folder.draft() as draft:
        model = job.model or learn(job, Shards.of([signal]))
        outcome = job.front_end.apply(model, signal, job.options.n_jobs)
        del signal  # an hour's spectrogram is not held while the stems are made
        price = getattr(job.settings, "price", None)
        summary = summarise(outcome, price) | {"origin": origin, "version": __version__}
        _write(job, outcome, summary, draft)
        job.folder.publish(draft, keep=job.path)
    return Receipt("done", summary)


def _write(job: Job, outcome: Any, summary: dict[str, Any], draft: Path) -> None:
    logger.info("writing the sources")
    players = job.handler.write(job, outcome, summary, draft)
    storage.save(outcome.fitted, draft / "model.npz")
    if job.report:
        from fhmmsep.report.page import render

        logger.info("drawing the report")
        page = render(job.path.name, outcome, summary, players)
        (draft / REPORT).write_text(page, encoding="utf-8", errors="replace")
    summary["files"] = sorted([SUMMARY, *(file.name for file in draft.iterdir())])
    (draft / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
