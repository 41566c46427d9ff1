"""A chart's layers as SVG, which stretches to any width while its labels stay HTML text."""

import base64
import io

import numpy as np
from PIL import Image

from fhmmsep.parameters import Array
from fhmmsep.report.charts import Area, Axis, Chart, Dots, Line, Spectrogram

SIZE = 2000  # units along each side; whole numbers of these are finer than any screen
JPEG_QUALITY = 85


def position(value: float, axis: Axis) -> str:
    """Along the axis, for CSS."""
    return f"{100 * (value - axis.low) / (axis.high - axis.low):.2f}%"


def path(layer: Area | Line, chart: Chart) -> str:
    if isinstance(layer, Area):
        return _outline(layer, chart)
    seen = np.isfinite(layer.y)
    points = zip(_x(layer.x[seen], chart), _y(layer.y[seen], chart), strict=True)
    if isinstance(layer, Dots):
        return "".join(f"M{x} {y}h0.01" for x, y in points)
    joined = np.append(False, seen[:-1])[seen]
    return "".join(f"{'ML'[j]}{x} {y}" for j, (x, y) in zip(joined.tolist(), points, strict=True))


def picture(layer: Spectrogram) -> str:
    file = io.BytesIO()
    Image.fromarray(layer.pixels).save(file, "JPEG", quality=JPEG_QUALITY, subsampling=0)
    return data_url("image/jpeg", file.getvalue())


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _outline(area: Area, chart: Chart) -> str:
    """Along the top, and back along the bottom. An empty column has no height."""
    empty = np.isnan(area.low) | np.isnan(area.high)
    x = _x(area.edges, chart)
    low, high = (_y(np.where(empty, chart.y.low, side), chart) for side in (area.low, area.high))
    return f"M{x[0]} {low[0]}{_stairs(x, high)}{_stairs(x[::-1], low[::-1])}Z"


def _stairs(x: list[int], y: list[int]) -> str:
    ends = [i for i in range(len(y)) if i == len(y) - 1 or y[i] != y[i + 1]]
    return "".join(f"V{y[i]}H{x[i + 1]}" for i in ends)


def _x(values: Array, chart: Chart) -> list[int]:
    return _units((values - chart.x.low) / (chart.x.high - chart.x.low))


def _y(values: Array, chart: Chart) -> list[int]:
    return _units((chart.y.high - values) / (chart.y.high - chart.y.low))


def _units(fractions: Array) -> list[int]:
    return np.rint(SIZE * np.clip(fractions, 0, 1)).astype(int).tolist()
