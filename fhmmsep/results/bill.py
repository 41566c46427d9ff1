"""What a home's energy costs."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from fhmmsep.power import Disaggregation

Price: TypeAlias = float  # of one kWh


def add_bill(summary: dict[str, Any], outcome: "Disaggregation", price: Price) -> None:
    for part in (*summary["sources"], summary["background"], summary["unexplained"]):
        part["cost"] = part["kwh"] * price
