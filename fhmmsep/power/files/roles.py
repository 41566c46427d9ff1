"""What a name says that its readings are, where they are not the home's consumption."""

import re

from fhmmsep.power.files import words

# What flows beside the import. `STORED` is a battery's one column for both directions.
EXPORTED, GENERATED, CHARGED, DISCHARGED, STORED = FLOWS = (
    "export",
    "generation",
    "charging",
    "discharging",
    "battery",
)
REACTIVE, PHASE = "reactive", "phase"

_MARK = re.compile(
    r"\b(?:l|p|f|ph|phase|fase|leg|line) ?([1-3abc])\b|\b([abc])\b|(?:\b|(?<=[a-z]))([1-3])\b"
)


def role_of(name: str) -> str | None:
    """
    >>> [role_of(name) for name in ("PV power", "Solar to grid", "Q (kvar)", "PV voltage")]
    ['generation', 'export', 'reactive', None]
    """
    if name in words.REACTIVE:
        rest = words.REACTIVE.without(name)
        return None if rest in words.NEVER or rest in words.EXPORT else REACTIVE
    if name in words.NEVER or name in words.UNLIKELY_FLOW or name in words.PARTIAL:
        return None
    if name in words.BATTERY:
        return _battery_role(name)
    if name in words.FED:
        return EXPORTED
    if name in words.GENERATION:
        return None if name in words.IMPORT else GENERATED  # "consumed from solar"
    return PHASE if phase_of(name) else None


def _battery_role(name: str) -> str | None:
    if name in words.IMPORT or name in words.GENERATION:  # a part of one: "solar to battery"
        return None
    if name in words.DISCHARGE:
        return DISCHARGED
    return CHARGED if name in words.CHARGE else STORED


def phase_of(name: str) -> tuple[str, str] | None:
    """Return what the names of one supply's phases share, and which of them this is.

    >>> phase_of("Mains_B (kW)"), phase_of("Import T1")
    (('mains kw', 'L2'), None)
    """
    folded = words.fold(name)
    marks = sorted(_MARK.finditer(folded), key=lambda mark: mark.lastindex or 0)
    if not marks or name in words.TARIFF:
        return None
    mark = marks[0]
    shared = f"{folded[: mark.start()]} {folded[mark.end() :]}"
    return " ".join(shared.split()), f"L{'123abc'.index(mark[0][-1]) % 3 + 1}"
