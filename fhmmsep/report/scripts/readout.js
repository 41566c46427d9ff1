// The values under the pointer.

const REACH = 2; // pixels to either side in which an event counts as pointed at

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

// A heading, and a row of a series and its value for each that has one there.
function valuesAt(chart, left, top) {
  const { x, y, columns } = chart, at = chart.placeOf(left), pixel = chart.placeOf(left + 1) - at;
  const step = Math.max(pixel, x.grain);
  if (y.kind === "names") return [pointOn(x, at, step), chart.series.map(lane => [lane, eventAt(lane, x, at, pixel)])];

  const c = cellAt(columns.edges, at), decimals = y.unit === "W" || y.unit === "dB" ? 0 : decimalsFor((y.high - y.low) / 200);
  const spell = (value, unit = y.unit) => `${fixed(value, unit === "dB" ? 0 : decimals)} ${unit}`.trim();
  const rows = chart.series.map((series, i) => {
    const { means, lows, highs } = columns.series[i], mean = means[c];
    if (mean !== mean || !series.name || (chart.total && spell(mean) === spell(0))) return [series, ""];
    const isRange = series.shape === "trace" && spell(lows[c]) !== spell(highs[c]);
    return [series, spell(mean, series.unit || y.unit) + (isRange ? ` (${spell(lows[c])} to ${spell(highs[c])})` : "")];
  });
  const total = columns.series.reduce((sum, { means }) => sum + means[c], 0);
  if (chart.total) rows.reverse().unshift([{ name: chart.total }, total === total ? spell(total) : "no readings"]);
  if (!chart.pictures.length) return [stretchOn(x, columns.edges[c], columns.edges[c + 1]), rows];
  return [`${pointOn(x, at, step)}, ${figures(chart.plot.posToVal(top, "y"))} Hz`, rows];
}

function eventAt(lane, x, at, pixel) {
  const { share, count, last } = timeOn(lane, at - REACH * pixel, at + REACH * pixel);
  if (!count) return "";
  if (count > 1 || lane.isPooled) return `on ${Math.max(Math.round(100 * share), 1)}% of the time`;
  const start = lane.edges[last], length = lane.edges[last + 1] - start;
  const from = x.kind === "date" ? dayAndTime(x, start)[1] : pointOn(x, start, x.grain);
  return `from ${from} for ${x.kind === "whole" ? figures(length) : duration(length)}`;
}

class Readout {
  constructor(charts) {
    this.charts = charts;
    this.box = document.getElementById("readout");
    addEventListener("scroll", () => this.hide(), { passive: true });
    for (const chart of charts) {
      const { over } = chart.plot, point = event => this.point(chart, ...placeIn(over, event));
      over.addEventListener("pointermove", event => event.buttons || point(event));
      over.addEventListener("pointerdown", point);
      over.addEventListener("pointerleave", event => event.pointerType === "touch" || this.hide());
      chart.element.addEventListener("blur", () => this.chart === chart && this.hide());
      chart.element.addEventListener("keydown", event => this.step(chart, event));
    }
  }

  // By one column, or by a fortieth of the chart where they are narrower.
  step(chart, { key, shiftKey }) {
    const sign = { ArrowLeft: -1, ArrowRight: 1 }[key], { clientWidth, clientHeight } = chart.plot.over;
    if (key === "Escape") this.hide();
    if (!sign || (chart.isTimed && !shiftKey)) return;
    const stride = clientWidth / Math.min(chart.columns.edges.length - 1, 40);
    const left = this.chart === chart ? this.left + sign * stride : (clientWidth + stride) / 2;
    this.point(chart, clamp(left, 1, clientWidth - 1), clientHeight / 2);
  }

  point(chart, left, top) {
    Object.assign(this, { chart, left });
    const [heading, rows] = valuesAt(chart, left, top);
    const cells = rows.filter(([, value]) => value).flatMap(([{ name, colour = "transparent" }, value]) => {
      const swatch = element("b", "swatch");
      swatch.style.color = colour;
      return [element("span", "", swatch, element("bdi", "", name)), element("span", "", value)];
    });
    this.box.replaceChildren(element("strong", "", heading), ...cells);

    const area = chart.plot.over.getBoundingClientRect(), { offsetWidth, offsetHeight } = this.box;
    const [x, y, gap, width] = [area.left + left, area.top + top, 14, document.documentElement.clientWidth];
    this.box.style.left = `${clamp(x + gap + offsetWidth < width ? x + gap : x - gap - offsetWidth, 4, width)}px`;
    this.box.style.top = `${clamp(y - gap - offsetHeight, 4, innerHeight - offsetHeight)}px`;
    this.moveCursors(other => (other === chart || (other.isTimed && chart.isTimed) ? other.pixelOf(chart.placeOf(left)) : -10));
  }

  hide() {
    if (!this.chart) return;
    this.chart = null;
    this.box.replaceChildren();
    this.moveCursors(() => -10);
  }

  moveCursors(leftOf) {
    for (const chart of this.charts) chart.plot.setCursor({ left: leftOf(chart), top: 1 });
  }
}

function placeIn(area, { clientX, clientY }) {
  const { left, top } = area.getBoundingClientRect();
  return [clientX - left, clientY - top];
}
