// A chart for each signal, measurement, coupled row, disturbance and estimated parameter.

import { byId, changeDetector, matches, setText } from "../dom.js";
import { count } from "../numbers.js";
import { chartedSignals, wiringOf } from "../signals.js";
import { Chart } from "./chart.js";

const FEW = 4; // up to here, they are stacked on one time axis
const MANY = 13;
const NOTES = { reading: "Reading the recording…", unread: "The recording could not be read" };

export function createTrends(feed, redraw) {
  const [grid, filter, zoom] = [byId("charts"), byId("signal-filter"), byId("zoom")];
  const layoutChanged = changeDetector();
  let charts = [];
  let described = null;

  function build(loop) {
    for (const chart of charts) chart.destroy();
    charts = chartedSignals(loop).map((signal) => new Chart(signal));
    grid.replaceChildren(...charts.map((chart) => chart.figure));
    grid.className = charts.length >= MANY ? "many" : charts.length <= FEW ? "few" : "";
    filter.hidden = charts.length < MANY;
    filter.value = "";
    byId("key-measured").hidden = !loop.sensors;
    setText(byId("key-value"), loop.sensors ? "Estimate" : "Value");
  }

  function describe(loop) {
    const { estimator } = loop.config;
    if (layoutChanged([wiringOf(loop), loop.limits, loop.units, estimator])) build(loop);
    byId("key-price").hidden = !loop.reference.prices;
    const alarmed = new Set(loop.alarms.map(({ signal }) => signal));
    for (const { figure, signal } of charts)
      figure.classList.toggle("alarmed", alarmed.has(signal.name) || alarmed.has(signal.sensor));
  }

  filter.addEventListener("input", () => {
    for (const { figure, signal } of charts) figure.hidden = !matches(signal.name, filter.value);
  });
  zoom.addEventListener("change", redraw);
  byId("window").addEventListener("change", ({ target }) => feed.lookBack(Number(target.value)));

  return ({ loop, trend }, view) => {
    if (loop !== described) describe(loop);
    described = loop;
    for (const chart of charts) chart.show({ ...view, zoomed: zoom.checked });
    const thinned = view.thinning > 1 ? `Showing 1 sample in ${count(view.thinning)}` : "";
    setText(byId("thinning"), NOTES[trend?.state] ?? thinned);
  };
}
