// Which keys of a config hold one number for each signal, and how they are laid out.

import { coupledName, GROUPS, unitOf } from "../signals.js";

/** By group of signals, each key with its column's heading. */
const SETTINGS = {
  limits: {
    y: { y_min: "Min", y_max: "Max", y_margin: "Margin" },
    x: { x_min: "Min", x_max: "Max", x_margin: "Margin" },
    u: { u_min: "Min", u_max: "Max", du_max: "Step" },
    rows: { lower: "Min", upper: "Max" },
  },
  weights: {
    y: { Qy: "Error", Ty: "Offset" },
    x: { Q: "Error", T: "Offset" },
    u: { R: "Error", S: "Offset", Rdu: "Change" },
  },
};

/** The groups that the loop has, as {title, signals, columns}. */
export function sectionsOf(loop, table) {
  return Object.entries(SETTINGS[table])
    .map(([group, columns]) => {
      const title = GROUPS[group]?.names ?? "coupled rows";
      const names = loop[title] ?? loop.limits.lower.map((_, i) => coupledName(i));
      const signals = names.map((name) => ({ name, unit: unitOf(loop, name) }));
      return { title, signals, columns: Object.entries(columns) };
    })
    .filter(({ signals }) => signals.length);
}

/** A signal's entry of a list, or of a matrix's diagonal. */
export const entryOf = (values, i) => (Array.isArray(values[i]) ? values[i][i] : values[i]);

export const withEntry = (values, i, value) =>
  values.with(i, Array.isArray(values[i]) ? values[i].with(i, value) : value);
