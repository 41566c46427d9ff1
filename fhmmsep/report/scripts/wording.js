// Numbers and times as people read them.

const DAY = 86400, WEEK = 7 * DAY;
const LONGEST_NUMBER = 9; // letters that fit beside a y axis
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const decimalsFor = step => clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 20);

// With an exponent where that saves many zeros, as for a current in amperes.
function fixed(value, decimals) {
  if (!Number.isFinite(value)) return "off the scale";
  const rounded = Number(value.toFixed(decimals)) + 0, short = rounded ? rounded.toExponential() : "0";
  const long = rounded.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return long.length > LONGEST_NUMBER && short.length <= LONGEST_NUMBER ? short : long;
}

function figures(value) {
  return value.toLocaleString("en-US", Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

function duration(seconds) {
  const units = [[2 * DAY, DAY, "days"], [7200, 3600, "h"], [120, 60, "min"], [1, 1, "s"], [1e-3, 1e-3, "ms"], [0, 1e-6, "µs"]];
  const [, size, unit] = units.find(([least]) => seconds >= 0.9999 * least);
  return `${figures(seconds / size)} ${unit}`;
}

function clock(seconds, decimals) {
  const rounded = Number(seconds.toFixed(decimals)), minutes = Math.floor(rounded / 60);
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return minutes < 60 ? `${minutes}:${rest}` : `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

// By how many seconds the meter's clock is ahead of UTC, wherever the page is read.
const aheadAt = (axis, seconds) => (axis.offsets.findLast(([from]) => from <= seconds) ?? axis.offsets[0])[1];

// The day as "Sat, 30 Mar 2024", and the time of day.
function dayAndTime(axis, seconds) {
  const text = new Date(Math.round(seconds + aheadAt(axis, seconds)) * 1000).toUTCString();
  return [text.slice(0, 16).replace(", 0", " ").replace(",", ""), text.slice(17, axis.grain < 60 ? 25 : 22)];
}

// A place on an axis, told from others that are `step` away.
function pointOn(axis, at, step) {
  switch (axis.kind) {
    case "date": return dayAndTime(axis, at).join(", ");
    case "clock": return clock(at, Math.min(decimalsFor(step), 3));
    case "hour": return `${Math.round(at)}:00`;
    case "seconds": return axis.knots ? duration(at) : `${fixed(at, decimalsFor(step))} s`;
    default: return fixed(at, axis.kind === "whole" ? 0 : decimalsFor(step));
  }
}

function stretchOn(axis, start, end, step = end - start) {
  const joined = (first, last) => (first === last ? first : `${first} – ${last}`);
  if (axis.kind === "date") {
    const inside = axis.grain >= DAY ? DAY / 2 : 0;
    const [from, to] = [dayAndTime(axis, start + inside), dayAndTime(axis, end - inside)];
    if (inside) return joined(from[0], to[0]);
    const isDays = end - start > WEEK || [from, to].every(([, time]) => /^[0:]+$/.test(time));
    if (isDays) return joined(from[0], dayAndTime(axis, end - 1)[0]);
    return joined(from.join(", "), from[0] === to[0] ? to[1] : to.join(", "));
  }
  if (axis.kind === "whole") {
    const first = Math.ceil(start - 1e-6), last = Math.max(Math.ceil(end - 1e-6) - 1, first);
    const named = first === last && axis.ticks.find(([at]) => at === first);
    return named ? named[1] : `${axis.label.split(",")[0]} ${joined(fixed(first, 0), fixed(last, 0))}`;
  }
  return `${joined(pointOn(axis, start, step), pointOn(axis, end, step))} ${axis.unit}`.trim();
}
