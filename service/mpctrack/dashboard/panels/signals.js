// A chart for each state, input and coupled row.

import { byId, changeDetector, matches, setText } from "../dom.js";
import { signalsOf } from "../motion.js";
import { count } from "../numbers.js";
import { Chart, timeline } from "./chart.js";

const MANY = 13;

export function createSignals(redraw) {
  const [grid, filter, zoom] = [byId("charts"), byId("signal-filter"), byId("zoom")];
  const layoutChanged = changeDetector();
  let charts = [];
  let described = null;

  function build(loop) {
    for (const chart of charts) chart.destroy();
    charts = [...plainSignals(loop), ...coupledRows(loop)].map((signal) => new Chart(signal));
    grid.replaceChildren(...charts.map((chart) => chart.figure));
    grid.classList.toggle("many", charts.length >= MANY);
    filter.hidden = charts.length < MANY;
    filter.value = "";
  }

  filter.addEventListener("input", () => {
    for (const { figure, signal } of charts) figure.hidden = !matches(signal.name, filter.value);
  });
  zoom.addEventListener("change", redraw);

  return ({ loop, trace }) => {
    if (loop !== described && layoutChanged([loop.states, loop.inputs, loop.limits])) build(loop);
    described = loop;
    const view = { ...timeline(loop, trace), zoomed: zoom.checked };
    for (const chart of charts) chart.show(view);
    setText(byId("thinning"), trace.every > 1 ? `Showing 1 sample in ${count(trace.every)}` : "");
  };
}

function plainSignals(loop) {
  return signalsOf(loop).map(({ group, index, name }) => ({
    name,
    low: loop.limits[`${group}_min`][index],
    high: loop.limits[`${group}_max`][index],
    isHeld: group === "u",
    value: (step) => step[group][index],
  }));
}

function coupledRows({ limits: { E, F, lower, upper } }) {
  const dot = (row, values) => row.reduce((sum, weight, i) => sum + weight * values[i], 0);
  return lower.map((low, i) => ({
    name: `Coupled row ${i + 1}`,
    low,
    high: upper[i],
    value: (step) => dot(E[i], step.x) + dot(F[i], step.u),
  }));
}
