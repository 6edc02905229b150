// The editor of a path that is followed once: a table, typed, pasted or from a file.

import { element } from "../dom.js";
import { asFile } from "../link/changes.js";
import { askedMotion, secondsOfPath } from "../motion.js";
import { duration } from "../numbers.js";
import { hasPlate } from "../plate/geometry.js";
import { signalsOf } from "../signals.js";

const SAMPLES = 50; // of the path that is offered

export function pathEditor(loop, newest) {
  const table = element("textarea", {
    rows: 8,
    spellcheck: false,
    ariaLabel: "The path as a table",
  });
  table.value = template(loop, newest);
  const file = element("input", { type: "file", accept: ".csv,.xlsx,.json" });
  file.addEventListener("change", () => (table.disabled = file.files.length > 0));

  function request() {
    const body = file.files[0] ?? new File([table.value], "path.csv");
    const { type } = asFile(body);
    return {
      method: "PUT",
      route: "reference",
      query: type === "text/csv" ? { kind: "path" } : {},
      body,
      type,
    };
  }

  function describe(answer) {
    const length =
      answer.reference.kind === "path"
        ? `It lasts ${duration(secondsOfPath(answer.reference, loop.dt))}. `
        : "";
    const verdict = answer.admissible
      ? "The plant can follow it exactly."
      : "The plant cannot follow it exactly, and will follow the nearest path that it can.";
    return [element("p", {}, length + verdict)];
  }

  return {
    loop,
    title: "Follow a path once",
    hint: "A row for each corner, with its time in seconds from now. Straight lines join them, and the last row holds. Cells pasted from a spreadsheet work too.",
    fields: [table, element("label", { className: "check" }, "Or a file", file)],
    request,
    describe,
  };
}

/** A path that stays where the loop is, in the signals that are likely to be wanted. */
function template(loop, newest) {
  const signals = signalsOf(loop);
  const named = signals.filter((signal) => askedMotion(loop.target, signal));
  const columns = [
    named.length < signals.length ? named : [],
    signals.filter(({ group }) => group === "y"),
    signals.filter(({ name }) => hasPlate(loop) && ["p1", "p2"].includes(name)),
    signals.slice(0, 1),
  ].find((choice) => choice.length);
  const quoted = (name) => (/[",;]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name);
  const short = (value) => Number(value.toPrecision(4));
  const values = columns.map((signal) => short((newest && signal.value(newest)) ?? 0));
  const rows = [
    ["time", ...columns.map(({ name }) => quoted(name))],
    [0, ...values],
    [short(SAMPLES * loop.dt), ...values],
  ];
  return `${rows.map((row) => row.join(",")).join("\n")}\n`;
}
