// Until all is unpacked, and in a browser too old to do that, the page stays as it is without scripts.

async function start() {
  const data = JSON.parse(document.getElementById("data").textContent);
  const described = await Promise.all(data.charts.map(unpacked));
  await Promise.all([...document.images].map(image => image.decode()));
  document.documentElement.classList.remove("plain");
  document.getElementById("periods")?.removeAttribute("open");

  const charts = [...document.querySelectorAll("figure")].map(figure => new Chart(figure, described[figure.dataset.chart], data.time));
  const timeline = new Timeline(data.time, charts.filter(chart => chart.isTimed), new Readout(charts));
  const player = data.passages && new Player(data.passages, timeline);

  // A bar of the bill leads to its day. Those days are the meter's own, with no zone.
  for (const chart of charts.filter(({ isTimed, x }) => !isTimed && x.kind === "date")) {
    chart.plot.over.addEventListener("dblclick", event => {
      const midnight = DAY * Math.round(chart.placeOf(placeIn(chart.plot.over, event)[0]) / DAY);
      timeline.visit(...[midnight, midnight + DAY].map(at => at - aheadAt(data.time, at - aheadAt(data.time, at))));
    });
  }
  matchMedia("(prefers-color-scheme: dark)").onchange = () => charts.forEach(chart => chart.plot.redraw());
  return { charts, timeline, player };
}

const report = start();
