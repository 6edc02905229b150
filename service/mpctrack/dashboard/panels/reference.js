// The reference form: a row for each signal, and where the loop will really settle.

import { byId, changeDetector, setChip, setText } from "../dom.js";
import { pathEditor } from "../editors/path.js";
import { Mistake } from "../fields.js";
import { entry, isSchedule, lengthOf, operatingPoint, secondsOfPath, shapeOf } from "../motion.js";
import { duration, number } from "../numbers.js";
import { signalsOf, wiringOf } from "../signals.js";
import { showFailure } from "./notices.js";
import { ReferenceRow } from "./reference-row.js";

export function createReference(feed, changes, edit) {
  const [form, file] = [byId("reference"), byId("reference-file")];
  const plantChanged = changeDetector();
  let rows = [];
  let described = null;
  let filled = null; // the target that the fields show
  let editing = false; // then another person's change must not wipe what is being typed

  function describe(loop) {
    const signals = signalsOf(loop);
    if (plantChanged([wiringOf(loop), loop.units])) {
      rows = signals.map((signal, i) => new ReferenceRow(signal, i));
      byId("reference-rows").replaceChildren(...rows.map((row) => row.node));
      [editing, filled] = [false, null];
    }
    rows.forEach((row, i) => (row.signal = signals[i]));
    const isShort = rows.filter((row) => row.showSettled(loop)).length > 0;
    setChip(byId("admissible"), ...verdict(loop, isShort));
    setText(byId("settles"), shapeOf(loop) === "setpoint" ? "Settles at" : "Range");
    if (!editing && filled !== loop.target) fillFrom(loop);
  }

  function fillFrom(loop) {
    filled = loop.target;
    const shown = isWorthShowing(loop) ? loop.reference : {};
    for (const row of rows) row.fill(shown);
  }

  async function aim(send) {
    const typed = () => JSON.stringify(rows.map((row) => row.typed));
    const sent = typed();
    if (!(await send()) || !feed.loop || typed() !== sent) return;
    editing = false;
    fillFrom(feed.loop);
  }

  function read() {
    const reference = {};
    for (const row of rows) row.write(reference);
    if (Object.keys(reference).length) return reference;
    rows[0].field.focus();
    throw new Mistake("Give a target, a zone or a price for at least one signal.");
  }

  form.addEventListener("input", ({ target }) => (editing ||= target !== file));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    try {
      const reference = read();
      aim(() => changes.aim(reference));
    } catch (error) {
      showFailure("The change", error);
    }
  });
  form.addEventListener("focusout", ({ relatedTarget }) => {
    if (relatedTarget && !form.contains(relatedTarget)) editing = false;
  });
  byId("reference-clear").addEventListener("click", () => {
    editing = true;
    for (const row of rows) row.fill({});
    rows[0].field.focus();
  });
  byId("reference-path").addEventListener("click", () =>
    edit(pathEditor(feed.loop, feed.trace.newest)),
  );
  byId("reference-open").addEventListener("click", () => file.click());
  file.addEventListener("change", async () => {
    const [chosen] = file.files;
    if (chosen) await aim(() => changes.load(chosen));
    file.value = "";
  });

  return ({ loop, trace }) => {
    if (loop !== described) describe(loop);
    described = loop;
    setText(byId("reference-summary"), summary(loop, trace.newest));
    for (const row of rows) row.showValue(trace.newest);
  };
}

/** `admissible` knows nothing of disturbances, which can put a target out of reach, or into it. */
function verdict(loop, isShort) {
  const isAlarmed = loop.alarms.some(({ code }) => code === "target_unreachable");
  const misses = shapeOf(loop) === "setpoint" ? isShort : !loop.admissible;
  if (misses || isAlarmed || loop.reachable_now === null) return ["warn", "Out of reach"];
  // A target on a limit is only nearly reachable, since the loop stays `sigma` inside it.
  return ["plain", loop.admissible || loop.reachable_now ? "Reachable" : "Nearly reachable"];
}

function summary(loop, newest) {
  if (loop.reachable_now === null)
    return "No input within the limits can balance the present disturbances.";
  const shape = shapeOf(loop);
  if (shape === "setpoint") {
    const cost =
      loop.cost == null
        ? ""
        : `At its prices, the steady state costs ${number(loop.cost)} with no disturbance. `;
    const under = loop.reachable_now ? "“Settles at” allows for the present disturbances." : "";
    return cost + under || "Fill in only the signals that matter.";
  }
  const noun = isSchedule(loop) ? "schedule" : shape === "path" ? shape : `${shape} reference`;
  if (shape !== "path")
    return `Following a ${noun} with a period of ${duration(lengthOf(loop) * loop.dt)}.`;
  const seconds = secondsOfPath(loop.reference, loop.dt);
  const done = ((newest?.k ?? -Infinity) - loop.target.start) * loop.dt;
  if (done < 0) return `A ${noun} of ${duration(seconds)} is about to begin.`;
  if (done >= seconds) return `A ${noun} of ${duration(seconds)} has ended, and its last value holds.`;
  return `Following a ${noun} of ${duration(seconds)}: ${Math.floor((100 * done) / seconds)}% done.`;
}

/** Every state at the operating point is nobody's wish, and would pin every other signal. */
function isWorthShowing(loop) {
  if (shapeOf(loop) !== "setpoint") return false;
  if (!Array.isArray(loop.reference.x)) return true;
  return signalsOf(loop).some((signal) => {
    const asked = entry(loop.reference, signal);
    return asked !== undefined && asked !== operatingPoint(loop.target, signal);
  });
}
