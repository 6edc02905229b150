// A loop's signals, each as {name, unit, role, low, high, value(step)}. A null bound is none.

import { element } from "./dom.js";
import { own } from "./motion.js";
import { number, reading } from "./numbers.js";

// A load's chart covers this share of its signal's span either side of zero:
// noise must not fill it.
const SLIGHT_LOAD = 0.05;
const NEAR = 1e-3; // of the limits' span, or else of the value

export const GROUPS = {
  y: { names: "outputs", role: "output", inStep: "outputs" },
  x: { names: "states", role: "state", inStep: "x" },
  u: { names: "inputs", role: "input", inStep: "u" },
};

export const unitOf = ({ units }, name) => (Object.hasOwn(units, name) ? units[name] : "");

/**
 * Outputs, states and inputs. An output and the state of the same name are one signal, so
 * `places` has its index in each group that holds it, and `group` is the first of those.
 */
export function signalsOf(loop) {
  const signals = new Map();
  for (const [group, { names, role, inStep }] of Object.entries(GROUPS)) {
    loop[names].forEach((name, index) => {
      const signal = signals.get(name) ?? {
        ...{ name, group, index, role, unit: unitOf(loop, name) },
        ...{ places: {}, low: null, high: null },
        value: (step) => step[inStep]?.[index] ?? null,
      };
      signal.places[group] = index;
      if (group === "u") signal.levels = own(loop.limits.levels, name);
      signal.low = tighter(Math.max, signal.low, loop.limits[`${group}_min`][index]);
      signal.high = tighter(Math.min, signal.high, loop.limits[`${group}_max`][index]);
      signals.set(name, signal);
    });
  }
  return [...signals.values()];
}

const tighter = (pick, a, b) => (a === null || b === null ? (a ?? b) : pick(a, b));

/** Equal for two descriptions of a loop that have the same signals. */
export const wiringOf = (loop) => [
  ...["name", "states", "inputs", "outputs", "measured", "sensors", "disturbances"].map(
    (key) => loop[key],
  ),
  Object.keys(loop.parameters),
];

/** All that has a chart. One that a sensor reads has that `sensor`'s name and `measured(step)`. */
export function chartedSignals(loop) {
  const signals = signalsOf(loop);
  const others = [];
  loop.sensors?.forEach((sensor, i) => {
    const name = readBy(loop, i);
    let signal = signals.find((each) => each.name === name && !each.sensor);
    if (!signal) others.push((signal = { name: sensor, role: "measurement" }));
    Object.assign(signal, { sensor, measured: (step) => step.y?.[i] ?? null });
  });
  const estimates = [...disturbances(loop, signals), ...parameters(loop)];
  return [...signals, ...others, ...coupledRows(loop), ...estimates];
}

/** The name of the signal that a sensor reads, if it reads just one, and as it is. */
function readBy({ config, states, outputs, sensors }, i) {
  const { C, y_op } = config.estimator ?? {};
  if (C == null && outputs[i] === sensors[i]) return outputs[i];
  if (y_op != null) return null;
  if (C == null) return states[i];
  const row = [C].flat(2).slice(i * states.length, (i + 1) * states.length);
  return row.filter(Boolean).length === 1 ? states[row.indexOf(1)] : null;
}

export const coupledName = (i) => `Coupled row ${i + 1}`;

function coupledRows({ limits: { E, F, lower, upper } }) {
  const dot = (row, values) => row.reduce((sum, weight, i) => sum + weight * values[i], 0);
  return lower.map((low, i) => ({
    name: coupledName(i),
    low,
    high: upper[i],
    value: (step) => dot(E[i], step.x) + dot(F[i], step.u),
  }));
}

function disturbances(loop, signals) {
  const measured = loop.measured.map((name, i) => ({
    name,
    unit: unitOf(loop, name),
    role: "measured disturbance",
    value: (step) => step.v?.[i] ?? null,
  }));
  const estimated = loop.disturbances.map((name, i) => {
    const loaded = signals.find((signal) => signal.name === name);
    return {
      name: loaded ? `Load on ${name}` : name,
      unit: loaded?.unit,
      role: "estimated disturbance",
      slight: loaded && SLIGHT_LOAD * spanOf(loaded),
      value: (step) => step.disturbance?.[i] ?? null,
    };
  });
  return [...measured, ...estimated];
}

const parameters = (loop) =>
  Object.keys(loop.parameters).map((name) => ({
    name,
    role: "estimated parameter",
    value: (step) => own(step.parameters, name) ?? null,
  }));

const spanOf = ({ low, high }) => (low === null || high === null ? 0 : high - low);

/** Whether a value misses its target by enough to show. */
export const missesBy = (signal, value, miss) =>
  miss > NEAR * (spanOf(signal) || Math.abs(value)) + 1e-9;

/** A value of a signal, with the digits that its limits call for. */
export function valueText(signal, value) {
  const span = spanOf(signal) || Math.max(Math.abs(value), 0.1);
  return value === 0 ? number(value) : reading(value, span);
}

/** A signal's name and unit, as the head of a table's row. */
export function rowHead({ name, unit }) {
  const words = name.split(/(?<=_)/).flatMap((word) => [word, element("wbr")]);
  const label = element("span", { className: "name" }, ...words);
  if (unit) label.append(" ", element("small", {}, unit));
  return label;
}
