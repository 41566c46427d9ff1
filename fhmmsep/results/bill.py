"""What a home's energy costs."""

from typing import TYPE_CHECKING, Any

from fhmmsep.tariff import YEAR_SECONDS, Price, prices_at

if TYPE_CHECKING:
    from fhmmsep.power import Disaggregation


def add_bill(summary: dict[str, Any], outcome: "Disaggregation", price: Price) -> None:
    """The cost of each part and of all. A year scales up the time that has readings."""
    table, step = outcome.table, outcome.meter.step_seconds
    per_watt = prices_at(price, table.index, step) * step / 3.6e6
    years = table["mains"].count() * step / YEAR_SECONDS
    summary["bill"] = {"price": price}
    parts = {source["name"]: source for source in summary["sources"]}
    parts |= {name: summary[name] for name in ("background", "unexplained")}
    for name, part in (parts | {"mains": summary["bill"]}).items():
        part["cost"] = float((table[name] * per_watt).sum())
        part["cost_per_year"] = part["cost"] / years
