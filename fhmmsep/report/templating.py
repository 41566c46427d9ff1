"""The HTML templates, in which all text is escaped."""

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from fhmmsep.report import svg
from fhmmsep.report.tables import DOUBTFUL
from fhmmsep.wording import clock, printable


def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("fhmmsep.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"DOUBTFUL": DOUBTFUL, "svg": svg}
    environment.filters |= {"clock": clock, "printable": printable}
    environment.filters["type_name"] = lambda value: type(value).__name__
    return environment.get_template(name)
