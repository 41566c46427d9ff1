"""How a job ended."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Receipt:
    status: Literal["done", "skipped", "failed"]
    summary: dict[str, Any] | None = None
    error: str = ""
    trace: str = ""  # only of a fault that is ours
    notes: Sequence[str] = ()  # of this run rather than of its result


CRASHED = Receipt("failed", error="its process was killed, perhaps for want of memory")
