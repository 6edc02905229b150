// The reference form: a field for each signal, and where the loop will really settle.

import { byId, changeDetector, element, setText } from "../dom.js";
import { plantOf } from "../link/feed.js";
import { entry, operatingPoint, reachableMotion, shapeOf, signalsOf } from "../motion.js";
import { duration, number, parseNumber } from "../numbers.js";
import { showOutcome } from "./notices.js";

export function createReference(feed, changes) {
  const [form, file] = [byId("reference"), byId("reference-file")];
  const [plantChanged, referenceChanged] = [changeDetector(), changeDetector()];
  let fields = [];
  let editing = false; // then another person's change must not wipe what is being typed

  function show(loop) {
    if (plantChanged(plantOf(loop))) {
      fields = signalsOf(loop).map(createField);
      byId("reference-fields").replaceChildren(...fields.map((field) => field.box));
      editing = false;
    }
    if (!referenceChanged([plantOf(loop), loop.reference, loop.reachable, loop.admissible, loop.w]))
      return;
    byId("admissible").dataset.tone = loop.admissible ? "good" : "warn";
    setText(byId("admissible"), loop.admissible ? "Reachable" : "Out of reach");
    setText(byId("reference-summary"), summary(loop));
    for (const field of fields) showSettled(field, loop);
    if (!editing) fill(fields, askedValues(loop));
  }

  async function aim(reference, type) {
    const typed = () => JSON.stringify(fields.map(({ input }) => input.value));
    const sent = typed();
    if (!(await changes.aim(reference, type)) || !feed.loop || typed() !== sent) return;
    editing = false;
    fill(fields, askedValues(feed.loop));
  }

  form.addEventListener("input", ({ target }) => (editing ||= target !== file));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const reference = read(fields);
    if (reference) aim(reference);
  });
  form.addEventListener("focusout", ({ relatedTarget }) => {
    if (relatedTarget && !form.contains(relatedTarget)) editing = false;
  });
  byId("reference-clear").addEventListener("click", () => {
    editing = true;
    fill(fields, []);
    fields[0].input.focus();
  });
  byId("reference-open").addEventListener("click", () => file.click());
  file.addEventListener("change", async () => {
    const [chosen] = file.files;
    if (chosen) await aim(chosen, /\.json$/i.test(chosen.name) ? "application/json" : "text/csv");
    file.value = "";
  });
  return show;
}

function createField(signal, i) {
  const input = element("input", { id: `asked-${i}`, autocomplete: "off", spellcheck: false });
  const label = element("label", { htmlFor: input.id, title: signal.name }, signal.name);
  const settled = element("small", { id: `settled-${i}` });
  input.setAttribute("aria-describedby", settled.id);
  return { signal, input, settled, box: element("div", {}, label, input, settled) };
}

function showSettled({ signal, settled }, loop) {
  const { outline } = reachableMotion(loop, signal);
  const [low, high] = [Math.min(...outline), Math.max(...outline)];
  const [from, to] = [number(low, 3), number(high, 3)];
  const range = from === `−${to}` ? `±${to}` : `${from} to ${to}`;
  settled.textContent = low === high ? `→ ${number(low, 5)}` : range;
}

function summary(loop) {
  const settles = "Under each field is where the loop will settle.";
  if (shapeOf(loop) === "setpoint")
    return `Fill in the signals that matter, and leave the rest empty. ${settles}`;
  const samples = loop.period ?? (2 * Math.PI) / Math.abs(loop.w);
  return `Following a ${shapeOf(loop)} reference with a period of ${duration(samples * loop.dt)}. Under each field is its range.`;
}

/** The operating point in full is nobody's wish, and would pin every other signal. */
function askedValues(loop) {
  if (shapeOf(loop) !== "setpoint") return [];
  const signals = signalsOf(loop);
  const values = signals.map((signal) => entry(loop.reference, signal));
  return signals.every((signal, i) => values[i] === operatingPoint(loop, signal)) ? [] : values;
}

function fill(fields, values) {
  fields.forEach(({ input }, i) =>
    Object.assign(input, { value: values[i] ?? "", ariaInvalid: null }),
  );
}

/** The set-point by name, or null after saying what is wrong. */
function read(fields) {
  const given = fields.filter(({ input }) => input.value.trim());
  const bad = given.find(({ input }) => Number.isNaN(parseNumber(input.value)));
  for (const field of fields) field.input.ariaInvalid = field === bad ? "true" : null;
  if (bad || !given.length) {
    const problem = bad
      ? `${bad.signal.name}: “${bad.input.value}” is not a number. Write it like 0.25 or 2e-3.`
      : "Give a value for at least one signal.";
    showOutcome("bad", "The change was not sent", problem);
    (bad ?? fields[0]).input.focus();
    return null;
  }
  const reference = {};
  for (const { signal, input } of given) {
    (reference[signal.group] ??= Object.create(null))[signal.name] = parseNumber(input.value);
  }
  return reference;
}
