"""The HTML templates, in which all text is escaped."""

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from fhmmsep.report.tables import DOUBTFUL
from fhmmsep.wording import clock, hertz, printable


def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("fhmmsep.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"DOUBTFUL": DOUBTFUL}
    environment.filters |= {"clock": clock, "printable": printable}
    environment.filters["hertz"] = lambda value: hertz(float(f"{value:.2g}"))
    return environment.get_template(name)
