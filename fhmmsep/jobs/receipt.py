"""How a job ended."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Receipt:
    status: Literal["done", "skipped", "failed"]
    summary: dict[str, Any] | None = None
    error: str = ""
    trace: str = ""  # only of a fault that is ours


CRASHED = Receipt("failed", error="its process was killed, perhaps for want of memory")
