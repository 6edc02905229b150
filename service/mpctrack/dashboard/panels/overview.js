// Every loop on one page, those with an alarm first.

import { byId, changeDetector, element, matches, setChip, setText } from "../dom.js";
import { KINDS } from "../link/changes.js";
import { counted, duration, NOTHING } from "../numbers.js";
import { alarmItem } from "./alarms.js";
import { healthOfLoop } from "./health.js";

const FILTER_FROM = 12;

export function createOverview(redraw) {
  const [body, filter] = [byId("overview-rows"), byId("overview-filter")];
  const orderChanged = changeDetector();
  let rows = new Map();
  filter.addEventListener("input", redraw);

  return (loops, live) => {
    rows = new Map(loops.map(({ name }) => [name, rows.get(name) ?? createRow(name)]));
    filter.hidden = loops.length < FILTER_FROM;
    setText(byId("overview-title"), counted(loops.length, "loop"));
    const shown = loops
      .filter(({ name }) => filter.hidden || matches(name, filter.value))
      .sort((a, b) => !a.alarms.length - !b.alarms.length);
    for (const loop of shown) rows.get(loop.name).show(loop, live);
    // Moving a row would take the focus from it.
    if (orderChanged(shown.map(({ name }) => name)))
      body.replaceChildren(...shown.map(({ name }) => rows.get(name).node));
  };
}

function createRow(name) {
  const link = element("a", { href: `#${new URLSearchParams({ loop: name })}` }, name);
  const chip = element("span", { className: "chip" });
  const alarms = element("ul", { className: "alarm-list" });
  const [mode, controller, dt, solve] = [0, 1, 2, 3].map(() =>
    element("td", { className: "detail" }),
  );
  const node = element(
    "tr",
    {},
    element("th", { scope: "row" }, link),
    element("td", {}, chip),
    element("td", { className: "alarms" }, alarms),
    ...[mode, controller, dt, solve],
  );
  const alarmsChanged = changeDetector();

  function show(loop, live) {
    const { tone, word } = live ? healthOfLoop(loop) : { tone: "idle", word: "Not live" };
    setChip(chip, tone, word);
    if (alarmsChanged(loop.alarms)) alarms.replaceChildren(...loop.alarms.map(alarmItem));
    setText(mode, loop.mode === "manual" ? "Manual" : "Auto");
    setText(controller, `${KINDS[loop.kind]}, N = ${loop.N}`);
    setText(dt, duration(loop.dt));
    setText(solve, loop.solve_us === null ? NOTHING : duration(loop.solve_us * 1e-6));
  }
  return { node, show };
}
