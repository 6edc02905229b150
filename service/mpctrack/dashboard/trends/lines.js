// The lines of one signal's chart. Each has a value, or null, for every time of the timeline.

import { askedMotion, priceMotion, reachableMotion, zoneMotions } from "../motion.js";
import { missesBy } from "../signals.js";

export function linesOf(signal, view) {
  const { steps, ahead } = view;
  const past = (of) => [
    ...steps.map((step) => (step && of ? of(step) : null)),
    ...ahead.map(() => null),
  ];
  const lines = { value: past(signal.value), measured: past(signal.measured) };
  if (!signal.places) return lines;
  return { ...lines, ...targetLines(signal, view), predicted: predicted(signal, view) };
}

/** `low` and `high` are a zone's ends, and infinite where it has none. */
function targetLines(signal, { loop, steps, ahead }) {
  const lines = { asked: [], low: [], high: [], price: [], reachable: [] };
  const reachableAt = reachableMotion(loop, signal);
  let [read, askedAt, zone, priceAt] = [null, null, null, null];
  [...steps, ...ahead.map((k) => ({ k, target: loop.target }))].forEach((step, i) => {
    const target = step?.target ?? null;
    if (target !== read)
      [askedAt, zone, priceAt] = [askedMotion, zoneMotions, priceMotion].map(
        (motionOf) => target && motionOf(target, signal),
      );
    read = target;
    lines.asked.push(askedAt ? askedAt(step.k) : null);
    lines.low.push(zone ? zone[0](step.k) : null);
    lines.high.push(zone ? zone[1](step.k) : null);
    lines.price.push(priceAt ? priceAt(step.k) : null);
    lines.reachable.push(askedAt && i >= steps.length ? reachableAt(step.k) : null);
  });
  const differs = (value, i) =>
    value !== null && missesBy(signal, value, Math.abs(value - lines.asked[i]));
  if (loop.reachable_now === null || !lines.reachable.some(differs)) lines.reachable.fill(null);
  return lines;
}

function predicted({ group, index, value }, { loop, newest, steps, ahead }) {
  const rows = newest?.prediction?.[group];
  const joined = steps.map((step, i) => (rows && i === steps.length - 1 ? value(step) : null));
  return [...joined, ...ahead.map((k) => rows?.[k - newest.k - loop.delay]?.[index] ?? null)];
}
