"""report.html: one page with no script, which loads nothing."""

from collections.abc import Mapping
from typing import Any

from fhmmsep.report.figures import figures_of
from fhmmsep.report.figures.history import history_charts, moves_table
from fhmmsep.report.players import Player
from fhmmsep.report.tables import headline, remarks, source_table
from fhmmsep.report.templating import template
from fhmmsep.wording import printable


def render(
    title: str, outcome: Any, summary: dict[str, Any], players: Mapping[str | None, Player] | None
) -> str:
    """``players`` has an excerpt for each source's name, and for None the mixture's."""
    history = outcome.fitted.history
    return template("page.html").render(
        title=printable(title),
        headline=headline(summary),
        remarks=remarks(summary),
        summary=summary,
        sources=source_table(summary),
        figures=figures_of(outcome, summary),
        players=players or {},
        history=history_charts(history),
        moves=moves_table(history),
    )
