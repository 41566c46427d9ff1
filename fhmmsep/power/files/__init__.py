"""Meter readings in: any export or Series as watts on a regular grid."""

from fhmmsep.power.files.meter import Meter
from fhmmsep.power.files.reading import meter_from_series, parse_options, read_meter
from fhmmsep.power.files.sheet import is_dated

__all__ = ["Meter", "is_dated", "meter_from_series", "parse_options", "read_meter"]
