// What of a chart's series is in view, in no more columns than the screen can tell apart.

// Seconds. Other widths would beat against the rhythm of the day.
const ROUND_WIDTHS = [1, 10, 60, 120, 300, 600, 900, 1800, 3600, 10800, 21600, DAY, WEEK];
const LANE_FILL = 0.7, THINNEST = 0.3; // of a lane; and of that, so that one short event still shows
const SPARSE_PIXELS = 8; // to an event, from which on all are drawn in full

// The cell that holds `at`, or the nearest one.
function cellAt(edges, at) {
  let low = 0, high = edges.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (edges[middle] <= at) low = middle; else high = middle;
  }
  return low;
}

// The first cell of each column, and the end of the last. They stay put as the view moves.
function columnCells(edges, x, [start, end], most) {
  const first = cellAt(edges, start), last = cellAt(edges, end) + 1, cell = edges[1] - edges[0];
  let size = Math.ceil((last - first) / most), lead = 0;
  if (x.kind === "date" && size > 1) {
    const width = ROUND_WIDTHS.find(round => round >= size * cell) ?? size * cell;
    size = Math.ceil(width / cell);
    lead = Math.floor(((edges[0] + aheadAt(x, start)) % width) / cell);
  }
  const cells = [];
  for (let at = first - ((first + lead) % size + size) % size; at < last + size; at += size) {
    cells.push(clamp(at, 0, edges.length - 1));
  }
  return cells;
}

function pooled({ values, lows = values, highs = values }, cells) {
  const column = { means: [], lows: [], highs: [] };
  for (let c = 1; c < cells.length; c++) {
    let total = 0, count = 0, low = Infinity, high = -Infinity;
    for (let i = cells[c - 1], end = cells[c]; i < end; i++) {
      const value = values[i];
      if (value !== value) continue;
      total += value;
      count++;
      if (lows[i] < low) low = lows[i];
      if (highs[i] > high) high = highs[i];
    }
    column.means.push(total / count);
    column.lows.push(count ? low : NaN);
    column.highs.push(count ? high : NaN);
  }
  return column;
}

// The share of a stretch for which a lane is on, and in which of its cells.
function timeOn({ edges, values }, start, end) {
  let time = 0, count = 0, last;
  for (let i = cellAt(edges, start); i < values.length && edges[i] < end; i++) {
    if (values[i] < 1e-9) continue;
    time += values[i] * (Math.min(edges[i + 1], end) - Math.max(edges[i], start));
    count++;
    last = i;
  }
  return { share: time / (end - start), count, last };
}

function laneColumns(chart, [start, end], most) {
  const edges = Array.from({ length: most + 1 }, (_, c) => start + (c * (end - start)) / most);
  const series = chart.series.map((lane, i) => {
    const means = edges.slice(1).map((edge, c) => timeOn(lane, edges[c], edge).share);
    const isSparse = !lane.isPooled && timeOn(lane, start, end).count <= most / SPARSE_PIXELS;
    const thinnest = isSparse ? 1 : THINNEST;
    const side = sign => means.map(share => (share > 0 ? -i - 0.5 + (sign * LANE_FILL * Math.max(share, thinnest)) / 2 : NaN));
    return { means, lows: side(-1), highs: side(1) };
  });
  return { edges, series };
}

// `edges`, and for each series its `means` and the `lows` and `highs` between which it is drawn.
function columnsOf(chart, view, pixels) {
  if (chart.y.kind === "names") return laneColumns(chart, view, Math.ceil(pixels));
  const own = chart.series[0].edges, isStack = chart.series[0].shape === "area" && chart.total;
  const cells = columnCells(own, chart.x, view, pixels / (isStack ? 1.5 : 0.8));
  const base = chart.y.unit === "dB" ? chart.y.low : 0;
  const above = cells.map(() => base), below = [...above];
  const series = chart.series.map(each => {
    const column = pooled(each, cells);
    if (each.shape !== "area" && each.shape !== "bars") return column;
    column.means.forEach((mean, c) => {
      const stack = mean < base ? below : above, size = mean - base;
      [column.lows[c], column.highs[c]] = [stack[c], stack[c] + size];
      stack[c] += size || 0;
    });
    return column;
  });
  return { edges: cells.map(cell => own[cell]), series, reach: [Math.min(...below), Math.max(...above)] };
}
