// What a dry run says that a change would do.

import { element } from "../dom.js";
import { duration, number } from "../numbers.js";
import { entryOf, sectionsOf } from "./settings.js";

const LONGEST_TEXT = 80;

export function valueText(value) {
  if (value == null) return "none";
  if (typeof value === "number") return number(value, 6);
  const text = typeof value === "string" ? value : JSON.stringify(value).replaceAll(",", ", ");
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text;
}

/** What is in force, by label, as {key, value}. A default that moves shows here too. */
function settingsOf(loop) {
  const settings = new Map(
    ["kind", "N", "terminal"].map((key) => [key, { key, value: loop[key] }]),
  );
  for (const table of ["limits", "weights"]) {
    for (const { signals, columns } of sectionsOf(loop, table)) {
      for (const [key] of columns) {
        signals.forEach(({ name }, i) =>
          settings.set(`${key} of ${name}`, { key, value: entryOf(loop[table][key], i) }),
        );
      }
    }
  }
  return settings;
}

/** Rows of [label, from, to]: first what was asked for, then what follows from it. */
function differences(before, answer) {
  const old = settingsOf(before);
  const moved = [...settingsOf(answer)].filter(
    ([label, { value }]) => old.get(label)?.value !== value,
  );
  const lastPart = (key) => key.replace(/^(controller|limits)\./, "");
  const stated = new Set(answer.values.map(({ key }) => lastPart(key)));
  const shown = new Set(moved.map(([, { key }]) => key));
  const rows = (isStated) =>
    moved
      .filter(([, { key }]) => stated.has(key) === isStated)
      .map(([label, { value }]) => [label, old.get(label)?.value, value]);
  const others = answer.values
    .filter(({ key }) => !shown.has(lastPart(key)))
    .map(({ key, from, to }) => [key, from, to]);
  return [[...rows(true), ...others], rows(false)];
}

function tableOf(rows) {
  const row = ([label, from, to]) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, label),
      element("td", {}, `${valueText(from)} → `, element("b", {}, valueText(to))),
    );
  return element("table", { className: "differences" }, ...rows.map(row));
}

export function describeChange(before, answer) {
  const [asked, following] = differences(before, answer);
  const nodes = [asked.length ? tableOf(asked) : element("p", {}, "This changes nothing.")];
  if (following.length) {
    const summary = element(
      "summary",
      { className: "quiet" },
      `Defaults that follow it: ${following.length}`,
    );
    nodes.push(element("details", { open: following.length <= 6 }, summary, tableOf(following)));
  }
  if (answer.trial) {
    const { status, solve_us } = answer.trial;
    const text = `A trial step was ${status === "fallback" ? "a fallback" : status}, and took ${duration(solve_us * 1e-6)} of the ${duration(answer.deadline)} allowed.`;
    nodes.push(element("p", { className: "quiet" }, text));
  }
  return nodes;
}
