// The loop's counts, and its solve time against the deadline.

import { byId, changeDetector, setText } from "../dom.js";
import { count, duration } from "../numbers.js";
import { Chart } from "../trends/chart.js";

const seconds = (step) => Math.max(step.solve_us, 1) * 1e-6; // a log scale has no zero

export function createStatus() {
  const deadlineChanged = changeDetector();
  let chart;

  return ({ loop, trace }, view) => {
    if (deadlineChanged([loop.deadline])) {
      chart?.destroy();
      chart = new Chart({
        name: "Solve time",
        high: loop.deadline || null,
        isDuration: true,
        value: seconds,
      });
      byId("timing").replaceChildren(chart.figure);
    }
    chart.show(view);
    setText(byId("sample"), count(trace.newest?.k));
    const times = trace.steps.map(seconds).sort((a, b) => a - b);
    setText(byId("median"), duration(times[times.length >> 1]));
    setText(byId("slowest"), duration(times.at(-1)));
    showCount("relaxed", loop.statuses.relaxed, "warn");
    showCount("fallbacks", loop.statuses.fallback, "bad");
    showCount("missed", loop.missed_deadlines, "bad");
  };
}

function showCount(id, value, tone) {
  setText(byId(id), count(value));
  if (value) byId(id).dataset.tone = tone;
  else delete byId(id).dataset.tone;
}
