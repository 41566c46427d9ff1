// One figure of the page, drawn by uPlot.

const BAR_FILL = 0.8, RANGE_OPACITY = 0.35, MARK_COLOUR = "#e4572e";
const faded = (colour, opacity) => colour + Math.round(255 * opacity).toString(16).padStart(2, "0");

class Chart {
  constructor(figure, described, time) {
    Object.assign(this, described, { isTimed: !described.x, x: described.x ?? time });
    this.element = figure.querySelector(".plot");
    this.element.classList.toggle("timed", this.isTimed);
    this.pictures = [...figure.querySelectorAll("img")];
    const coarse = this.series.find(series => series.isPooled);
    if (coarse) {
      const step = coarse.edges[1] - coarse.edges[0], spelt = this.x.kind === "whole" ? `${figures(step)} frames` : duration(step);
      figure.append(element("p", "aside coarse", `To stay small, the page holds this chart in steps of ${spelt}.`));
    }
    this.view = [this.x.low, this.x.high];
    this.plot = new uPlot(this.options(), this.data(), this.element);
    new ResizeObserver(() => this.resize()).observe(this.element);
  }

  get size() {
    return { width: this.element.clientWidth, height: this.element.clientHeight };
  }

  // Where a place on the x axis is, in pixels from the left of the drawing; and back.
  pixelOf(at) { return this.plot.valToPos(at, "x"); }
  placeOf(pixel) { return this.plot.posToVal(pixel, "x"); }

  show(view) {
    this.view = view;
    this.plot.setData(this.data());
  }

  resize() {
    if (this.size.width === this.plot.width && this.size.height === this.plot.height) return;
    this.plot.setSize(this.size);
    this.show(this.view);
  }

  data() {
    this.columns = columnsOf(this, this.view, Math.max(this.size.width - gutter(), 100));
    const { edges, series } = this.columns;
    const middles = edges.slice(1).map((edge, c) => (edges[c] + edge) / 2);
    return [middles, ...series.map(({ means }) => means.map(mean => (mean === mean ? mean : null)))];
  }

  options() {
    // All input is read as pointer events, which touch also sends.
    const mouse = ["mousedown", "mouseup", "click", "dblclick", "mousemove", "mouseenter", "mouseleave"];
    const heights = () => {
      const [low, high] = this.total ? this.columns.reach : [0, 0];
      return low < high ? [low, high] : [this.y.low, this.y.high];
    };
    return {
      ...this.size,
      padding: [8, 22, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, bind: Object.fromEntries(mouse.map(name => [name, () => null])) },
      tzDate: seconds => dateOn(this.x, seconds),
      scales: { x: scaleOf(this.x, () => this.view), y: scaleOf(this.y, heights) },
      axes: [axisOf(this.x, "x"), axisOf(this.y, "y")],
      series: [{}, ...this.series.map((series, i) => this.styleOf(series, i))],
      hooks: { draw: [() => this.drawOver()] },
    };
  }

  styleOf({ shape, colour, opacity }, i) {
    const own = faded(colour, opacity), plain = { points: { show: false }, width: 0 };
    const band = fill => this.band(this.columns.series[i], fill);
    switch (shape) {
      case "line": return { ...plain, stroke: own, width: 1.5 };
      case "dots": return { stroke: own, paths: () => null, points: { show: true, size: 6, fill: own } };
      case "reading": return { ...plain, paths: () => null };
      case "trace": {
        const paths = () => ({ fill: band(1), stroke: this.stairs(this.columns.series[i].means) });
        return { ...plain, paths, stroke: own, width: 1.25, fill: faded(colour, RANGE_OPACITY * opacity) };
      }
      default: return { ...plain, fill: own, paths: () => ({ fill: band(shape === "bars" ? BAR_FILL : 1) }) };
    }
  }

  canvasPixels(values, key) {
    const beyond = 2 * this.plot.ctx.canvas[key === "x" ? "width" : "height"];
    return values.map(value => clamp(this.plot.valToPos(value, key, true), -beyond, beyond));
  }

  band(column, fill) {
    const path = new Path2D(), xs = this.canvasPixels(this.columns.edges, "x");
    const lows = this.canvasPixels(column.lows, "y"), highs = this.canvasPixels(column.highs, "y");
    lows.forEach((low, c) => {
      const margin = Math.floor(((1 - fill) * (xs[c + 1] - xs[c])) / 2 + 0.25);
      const left = Math.round(xs[c]) + margin, right = Math.round(xs[c + 1]) - margin;
      if (Math.abs(highs[c] - low) > 0) path.rect(left, Math.min(low, highs[c]), Math.max(right - left, 1), Math.abs(highs[c] - low));
    });
    return path;
  }

  stairs(values) {
    const path = new Path2D(), xs = this.canvasPixels(this.columns.edges, "x");
    this.canvasPixels(values, "y").forEach((y, c, ys) => {
      if (y !== y) return;
      path[Number.isFinite(ys[c - 1]) ? "lineTo" : "moveTo"](xs[c], y);
      path.lineTo(xs[c + 1], y);
    });
    return path;
  }

  drawOver() {
    const { ctx, bbox } = this.plot, across = at => this.plot.valToPos(Number(at), "x", true);
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    for (const picture of this.pictures) {
      const left = across(picture.dataset.start), width = across(picture.dataset.end) - left;
      // Squeezed into a few pixels, a passage's picture says less than the overview under it.
      if (picture.hidden && width < picture.naturalWidth / 8) continue;
      ctx.imageSmoothingQuality = width < picture.naturalWidth ? "high" : "low";
      ctx.drawImage(picture, left, bbox.top, width, bbox.height);
    }
    ctx.fillStyle = MARK_COLOUR;
    for (const mark of this.marks) ctx.fillRect(Math.round(across(mark)), bbox.top, devicePixelRatio, bbox.height);
    ctx.restore();
  }
}
