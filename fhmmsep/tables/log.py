"""What the reader has to tell the user, gathered as it works."""

from collections.abc import Iterable
from dataclasses import dataclass, field

MAX_LISTED = 30
MAX_QUOTED = 80  # characters


@dataclass
class Log:
    """A note says what was done; a warning, what was lost or assumed."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def quoted(text: str) -> str:
    """Return text from a file as one short, printable line."""
    return repr(text if len(text) <= MAX_QUOTED else text[:MAX_QUOTED] + "…")


def listed(names: Iterable[str], most: int = MAX_LISTED) -> str:
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest
