// The list of loops, with a filter once it is long.

import { byId, changeDetector, matches } from "../dom.js";
import { count } from "../numbers.js";

const FILTER_FROM = 12;

export function createPicker(choose) {
  const [select, filter] = [byId("loop"), byId("loop-filter")];
  const changed = changeDetector();
  let listed = null;
  let all = [];
  let chosen = null;

  const found = () => all.filter((name) => filter.hidden || matches(name, filter.value));

  function fill() {
    const names = found();
    if (chosen !== null && !names.includes(chosen)) names.unshift(chosen);
    // Refilling would close an open list.
    if (changed(names)) select.replaceChildren(...names.map((name) => new Option(name, name)));
    select.value = chosen;
  }

  select.addEventListener("change", () => choose(select.value));
  filter.addEventListener("input", fill);
  filter.addEventListener("keydown", ({ key }) => {
    const names = found();
    if (key === "Enter" && names.length)
      choose(names.includes(filter.value) ? filter.value : names[0]);
  });

  return ({ loops, name }) => {
    if (!loops || (loops === listed && name === chosen)) return;
    [listed, all, chosen] = [loops, loops.map((loop) => loop.name), name];
    byId("picker").hidden = !all.length || name === null;
    filter.hidden = all.length < FILTER_FROM;
    filter.placeholder = `Filter ${count(all.length)} loops`;
    fill();
  };
}
