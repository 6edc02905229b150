// The editors of limits and of weights: a field for each signal and key.

import { element } from "../dom.js";
import { mistakeIn, numberField, read, shortened } from "../fields.js";
import { rowHead } from "../signals.js";
import { patching } from "./editor.js";
import { entryOf, sectionsOf, withEntry } from "./settings.js";

export function limitsEditor(loop) {
  const blank = (key) => (key.endsWith("_margin") ? 0 : null);
  const { nodes, keys } = createTables(loop, "limits", (field, key) => read(field) ?? blank(key));
  return {
    ...patching(loop, "limits", keys),
    title: "Limits",
    hint: "An empty field is no limit. Plans stay a margin inside the limits. Step is the largest change in one sample.",
    fields: nodes,
  };
}

export function weightsEditor(loop) {
  const { nodes, keys } = createTables(loop, "weights", (field) => {
    const weight = read(field);
    if (weight === null) throw mistakeIn(field, "give a weight, or 0 for none.");
    return weight;
  });
  const terminal = element(
    "select",
    {},
    new Option("LQR", "lqr"),
    new Option("Equality", "equality"),
  );
  terminal.value = loop.terminal;
  const allKeys = () => ({
    ...keys(),
    ...(terminal.value !== loop.terminal && { terminal: terminal.value }),
  });
  const hasMatrix = Object.values(loop.weights).some((values) => Array.isArray(values[0]));
  return {
    ...patching(loop, "controller", allKeys),
    title: "Weights",
    hint:
      "Start from 1 / (tolerable error)². Offset weighs the artificial reference's distance from the target. " +
      "A weight that the config leaves out may follow the others." +
      (hasMatrix ? " Of a full matrix, only the diagonal is edited here." : ""),
    fields: [...nodes, element("label", { className: "check" }, "Terminal", terminal)],
  };
}

/** `keys()` gives those with an edited field. The other entries keep all their digits. */
function createTables(loop, table, readField) {
  const cells = [];
  const nodes = sectionsOf(loop, table).map(({ title, signals, columns }) => {
    const headings = columns.map(([key, heading]) =>
      element("span", {}, `${heading} `, element("code", {}, key)),
    );
    const rows = signals.map((signal, i) => {
      const fields = columns.map(([key]) => {
        const value = entryOf(loop[table][key], i);
        const field = numberField(`${key} of ${signal.name}`, shortened(value));
        field.addEventListener("input", () =>
          field.classList.toggle("edited", field.value !== shown),
        );
        const shown = field.value;
        cells.push({ key, i, field, shown });
        return field;
      });
      return element("div", { className: "entry" }, rowHead(signal), ...fields);
    });
    const head = element(
      "div",
      { className: "entry heading" },
      element("b", {}, title),
      ...headings,
    );
    return element("div", { className: "entries" }, head, ...rows);
  });

  function keys() {
    const changed = {};
    for (const { key, i, field, shown } of cells) {
      if (field.value !== shown)
        changed[key] = withEntry(changed[key] ?? loop[table][key], i, readField(field, key));
    }
    return changed;
  }
  return { nodes, keys };
}
