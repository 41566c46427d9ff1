// All the stems of a recording, played in step. Each holds the same passages, end to end.

const SWITCH_SECONDS = 0.01; // in which a stem comes or goes, so as not to click

class Player {
  constructor(passages, timeline) {
    Object.assign(this, { passages, timeline, offset: 0, playing: null, solo: new Set(), mute: new Set() });
    this.length = passages.reduce((sum, [start, end]) => sum + end - start, 0);
    this.rows = [...document.querySelectorAll(".mixer li")];
    this.button = document.getElementById("play");
    this.button.onclick = () => this.toggle();
    for (const what of ["solo", "mute"]) {
      for (const button of document.querySelectorAll(`[data-${what}]`)) {
        const stem = Number(button.dataset[what]);
        button.onclick = () => {
          if (!this[what].delete(stem)) this[what].add(stem);
          this.mix();
        };
      }
    }
    this.heads = timeline.charts.map(chart => chart.plot.over.appendChild(element("div", "playhead")));
    const marked = document.getElementById("playable") ? passages : [];
    this.bars = marked.map(() => timeline.charts[0].plot.over.appendChild(element("div", "passage")));
    for (const chart of timeline.charts) {
      chart.element.addEventListener("keydown", event => {
        if (event.key !== " " && event.key !== "Enter") return;
        event.preventDefault();
        if (event.key === " ") this.toggle();
        else if (timeline.readout.chart === chart) this.seek(chart.placeOf(timeline.readout.left));
      });
    }
    timeline.addEventListener("pick", event => this.seek(event.detail));
    timeline.addEventListener("view", () => this.draw());
    this.draw();
  }

  // Seconds into the passages.
  get played() {
    return this.playing ? this.offset + this.context.currentTime - this.playing.since : this.offset;
  }

  // Seconds into the recording.
  get time() {
    let rest = this.played;
    for (const [start, end] of this.passages) {
      if (rest < end - start) return start + rest;
      rest -= end - start;
    }
    return this.passages.at(-1)[1];
  }

  // A browser allows sound only after a click or a key, and decoding takes memory, so both wait.
  async load() {
    this.context = new AudioContext();
    this.gains = this.rows.map(() => new GainNode(this.context, { gain: 0 }));
    for (const gain of this.gains) gain.connect(this.context.destination);
    const files = this.rows.map(row => fromBase64(row.querySelector("audio").getAttribute("src").split(",")[1]));
    this.buffers = await Promise.all(files.map(file => this.context.decodeAudioData(file.buffer)));
    this.mix();
  }

  async toggle() {
    try {
      await (this.loading ??= this.load());
    } catch {
      document.getElementById("position").value = "This browser cannot play MP3";
      return;
    }
    if (this.playing) this.stop(); else this.start();
  }

  start() {
    this.context.resume();
    const since = this.context.currentTime;
    const nodes = this.buffers.map((buffer, stem) => {
      const node = new AudioBufferSourceNode(this.context, { buffer });
      node.connect(this.gains[stem]);
      node.start(since, this.offset);
      return node;
    });
    const playing = (this.playing = { since, nodes });
    this.button.textContent = "Pause";
    const follow = before => {
      if (this.playing !== playing) return;
      if (this.played >= this.length) return this.stop(0);
      // The view turns the page with the playhead, unless the user has moved it elsewhere.
      const { time, timeline } = this, [start, end] = timeline.view;
      if (start <= before && before <= end && time > end) timeline.show(time, time + timeline.span);
      this.draw();
      requestAnimationFrame(() => follow(time));
    };
    follow(this.time);
  }

  stop(offset = this.played) {
    for (const node of this.playing?.nodes ?? []) node.stop();
    Object.assign(this, { offset, playing: null });
    this.button.textContent = "Play";
    this.draw();
  }

  // A time that no passage holds leads to the next one, and after the last to the first.
  seek(time) {
    const offset = this.passages.reduce((sum, [start, end]) => sum + clamp(time, start, end) - start, 0);
    const wasPlaying = this.playing;
    this.stop(offset < this.length ? offset : 0);
    if (wasPlaying) this.start();
  }

  mix() {
    for (const what of ["solo", "mute"]) {
      for (const button of document.querySelectorAll(`[data-${what}]`)) {
        button.setAttribute("aria-pressed", this[what].has(Number(button.dataset[what])));
      }
    }
    this.rows.forEach((row, stem) => {
      const isHeard = this.solo.size ? this.solo.has(stem) : !this.mute.has(stem);
      row.classList.toggle("silent", !isHeard);
      this.gains?.[stem].gain.setTargetAtTime(Number(isHeard), this.context.currentTime, SWITCH_SECONDS);
    });
  }

  draw() {
    const { time, timeline: { view, span } } = this;
    const percent = seconds => `${clamp((100 * seconds) / span, -1e4, 1e4)}%`;
    for (const head of this.heads) head.style.left = percent(time - view[0]);
    this.bars.forEach(({ style }, i) => {
      const [start, end] = this.passages[i].map(at => clamp(at - view[0], -span, 2 * span));
      Object.assign(style, { left: percent(start), width: percent(end - start) });
    });
    document.getElementById("position").value = clock(time, 1);
  }
}
