// An axis of charts.py as uPlot's scale and axis.

const FONT = "11px system-ui, sans-serif", LABEL_GAP = 4;
const CLOCK_STEPS = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30,
  60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY, WEEK,
];
// From which step on; the label; and what is added to it at a new year, month and day.
const DATE_LABELS = [
  [365 * DAY, "{YYYY}", null, null, null],
  [28 * DAY, "{MMM}", "\n{YYYY}", null, null],
  [DAY, "{D} {MMM}", "\n{YYYY}", null, null],
  [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}"],
  [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}"],
].map(row => [...row, null, null, null, 1]);

const themed = name => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const gutter = () => parseInt(themed("--gutter")); // for y labels: the same in all, so that times line up

function scaleOf({ knots, kind }, range) {
  const scale = { time: kind === "date", range };
  if (!knots) return scale;
  const fwd = value => {
    const i = cellAt(knots, value);
    return i + (value - knots[i]) / (knots[i + 1] - knots[i]);
  };
  const bwd = place => {
    const i = clamp(Math.floor(place), 0, knots.length - 2);
    return knots[i] + (place - i) * (knots[i + 1] - knots[i]);
  };
  return { ...scale, distr: 100, fwd, bwd };
}

// uPlot reads a date by the browser's clock, so it is given one on which that shows the meter's.
function dateOn(axis, seconds) {
  return new Date(new Date((seconds + aheadAt(axis, seconds)) * 1000).toISOString().slice(0, -1));
}

function axisOf(axis, key) {
  const plain = {
    font: FONT,
    stroke: () => themed("--soft"),
    grid: { show: key === "y", width: 1, stroke: () => themed("--rule") },
    ticks: { show: key === "x", width: 1, size: 4, stroke: () => themed("--soft") },
    gap: LABEL_GAP,
    size: key === "y" ? (u, labels) => Math.max(gutter(), ...(labels ?? []).map(text => widthOf(text) + LABEL_GAP)) : axis.kind === "date" ? 38 : 24,
  };
  if (axis.ticks.length) return { ...plain, ...givenTicks(axis, key) };
  const finest = axis.grain || (axis.kind === "whole" ? 1 : 0), least = key === "y" ? 26 : axis.kind === "date" ? 56 : 72;
  const space = (u, i, low, high, pixels) => Math.max(least, (0.99 * finest * pixels) / (high - low));
  if (axis.kind === "date") return { ...plain, space, values: DATE_LABELS };
  const isClock = axis.kind === "clock", spell = isClock ? clock : fixed;
  const values = (u, splits, i, pixels, step) => splits.map(at => spell(at, decimalsFor(step)));
  return { ...plain, space, values, incrs: isClock ? CLOCK_STEPS : roundSteps(axis) };
}

// 1, 2 and 5 times each power of ten that the axis can need.
function roundSteps({ low, high }) {
  const top = Math.ceil(Math.log10(high - low));
  return Array.from({ length: 11 }, (_, i) => [1, 2, 5].map(m => Number(`${m}e${top - 9 + i}`))).flat();
}

// Of the ticks in view, each that keeps clear of those before it.
function givenTicks(axis, key) {
  const { ticks, kind } = axis, labels = new Map(ticks);
  const splits = (u, i, low, high) => {
    const kept = [], halfOf = at => (key === "y" ? 10 : widthOf(labels.get(at)) / 2 + 8);
    const isClear = (at, other) => Math.abs(u.valToPos(at, key) - u.valToPos(other, key)) >= halfOf(at) + halfOf(other);
    for (const [at] of ticks) {
      if (low <= at && at <= high && (kind === "names" || kept.every(other => isClear(at, other)))) kept.push(at);
    }
    return kept;
  };
  const room = key === "y" ? gutter() - LABEL_GAP : Infinity;
  const values = (u, kept) => kept.map(at => shortened(labels.get(at), room));
  return { splits, values, filter: (u, kept) => kept, space: 1, incrs: roundSteps(axis) };
}

const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: FONT });
const widthOf = text => ruler.measureText(text).width;

function shortened(text, room) {
  const letters = [...text];
  while (letters.length > 1 && widthOf(letters.join("")) > room) letters.splice(-2, 2, "…");
  return letters.join("");
}
