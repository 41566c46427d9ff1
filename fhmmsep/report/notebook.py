"""A summary as a piece of someone else's page: no script, and no style that reaches outside."""

from typing import Any

from fhmmsep.report.tables import headline, remarks, source_table
from fhmmsep.report.templating import template


def fragment(summary: dict[str, Any], title: str) -> str:
    return template("notebook.html").render(
        title=title,
        headline=headline(summary),
        remarks=remarks(summary),
        table=source_table(summary),
        warnings=summary.get("warnings", ()),
    )
