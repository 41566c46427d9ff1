// The stretch of time that all charts along time show, and the ways to change it.

const FEWEST_GRAINS = 20; // in view
const DRAG_PIXELS = 6; // less is a click
const ZOOM_STEP = 2, PAN_STEP = 0.25, WHEEL_PIXELS = 300; // of which zoom by a factor of e

// Sends "view" when the view has changed, and "pick" with a time that was clicked.
class Timeline extends EventTarget {
  constructor(axis, charts, readout) {
    super();
    Object.assign(this, { axis, charts, readout, view: [axis.low, axis.high] });
    for (const chart of charts) {
      this.followPointers(chart);
      chart.plot.over.addEventListener("wheel", event => this.turn(chart, event), { passive: false });
      chart.plot.over.addEventListener("dblclick", () => this.press("0"));
      chart.element.addEventListener("keydown", event => {
        const isTaken = event.ctrlKey || event.metaKey || event.altKey || (event.shiftKey && event.key.startsWith("Arrow"));
        if (!isTaken && this.press(event.key)) event.preventDefault();
      });
    }
    for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => this.press(button.dataset.key);
    for (const button of document.querySelectorAll("button[data-start]")) {
      button.onclick = () => this.visit(Number(button.dataset.start), Number(button.dataset.end));
    }
    this.tell();
  }

  get span() { return this.view[1] - this.view[0]; }

  allowed(span) {
    return Math.min(Math.max(span, FEWEST_GRAINS * this.axis.grain), this.axis.high - this.axis.low);
  }

  show(start, end) {
    const span = this.allowed(end - start);
    start = clamp((start + end - span) / 2, this.axis.low, this.axis.high - span);
    this.view = [start, start + span];
    this.readout.hide();
    this.frame ||= requestAnimationFrame(() => {
      this.frame = null;
      for (const chart of this.charts) chart.show(this.view);
      this.tell();
    });
  }

  visit(start, end) {
    this.show(start, end);
    this.charts[0].element.parentNode.scrollIntoView({ block: "nearest" });
    this.dispatchEvent(new CustomEvent("pick", { detail: start }));
  }

  tell() {
    document.getElementById("shown").value = stretchOn(this.axis, ...this.view, Math.max(this.span / 100, this.axis.grain));
    this.dispatchEvent(new Event("view"));
  }

  pan(share) { this.show(...this.view.map(end => end + share * this.span)); }

  // What is this share of the way across stays where it is.
  zoom(factor, share) {
    const span = this.allowed(this.span / factor), start = this.view[0] + share * (this.span - span);
    this.show(start, start + span);
  }

  press(key) {
    const { chart, left } = this.readout, share = chart?.isTimed ? left / chart.plot.over.clientWidth : 0.5;
    const action = {
      "+": () => this.zoom(ZOOM_STEP, share),
      "-": () => this.zoom(1 / ZOOM_STEP, share),
      ArrowLeft: () => this.pan(-PAN_STEP),
      ArrowRight: () => this.pan(PAN_STEP),
      0: () => this.show(this.axis.low, this.axis.high),
    }[key === "=" ? "+" : key];
    action?.();
    return Boolean(action);
  }

  // A plain turn of the wheel is left to scroll the page. A trackpad's pinch comes with Ctrl.
  turn({ plot: { over } }, event) {
    const { deltaX, deltaY } = event;
    if (event.ctrlKey || event.metaKey) this.zoom(Math.exp(-deltaY / WHEEL_PIXELS), placeIn(over, event)[0] / over.clientWidth);
    else if (event.shiftKey || Math.abs(deltaX) > Math.abs(deltaY)) this.pan((deltaX || deltaY) / over.clientWidth);
    else return;
    event.preventDefault();
  }

  // A mouse selects; a finger, or a mouse with Shift, drags; two fingers pinch.
  followPointers(chart) {
    const { plot } = chart, { over } = plot, held = new Map(), leftOf = event => placeIn(over, event)[0];
    const select = (left, width) => plot.setSelect({ left, width, top: 0, height: over.clientHeight }, false);
    let origin, isMoved, selects;
    over.addEventListener("pointerdown", event => {
      if (event.button) return;
      over.setPointerCapture(event.pointerId);
      held.set(event.pointerId, (origin = leftOf(event)));
      isMoved = held.size > 1;
      selects = event.pointerType === "mouse" && !event.shiftKey;
    });
    over.addEventListener("pointermove", event => {
      const before = held.get(event.pointerId), now = leftOf(event), width = over.clientWidth;
      if (before === undefined || !(isMoved ||= Math.abs(now - origin) >= DRAG_PIXELS)) return;
      held.set(event.pointerId, now);
      const other = [...held].find(([id]) => id !== event.pointerId)?.[1];
      const apart = left => Math.max(Math.abs(left - other), DRAG_PIXELS);
      if (other !== undefined) this.zoom(apart(now) / apart(before), other / width);
      else if (selects) select(Math.min(origin, now), Math.abs(now - origin));
      else this.pan((before - now) / width);
    });
    const release = event => {
      select(0, 0);
      if (!held.delete(event.pointerId) || event.type === "pointercancel") return;
      const ends = [origin, clamp(leftOf(event), 0, over.clientWidth)].map(left => chart.placeOf(left));
      if (!isMoved) this.dispatchEvent(new CustomEvent("pick", { detail: ends[0] }));
      else if (selects) this.show(Math.min(...ends), Math.max(...ends));
    };
    over.addEventListener("pointerup", release);
    over.addEventListener("pointercancel", release);
  }
}
